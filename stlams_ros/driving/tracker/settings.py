"""The `tracker` section of the config."""

from typing import Literal

from pydantic import Field

from stlams_ros.inputs.settings import Settings


class TrackerSettings(Settings):
    lateral: Literal["lanes", "free"] | None = Field(
        None,
        description="whether tracks are pulled toward lanes' centres; "
        "by default `lanes` for CommonRoad and `free` for OpenSCENARIO",
    )
    position_sd: float = Field(
        0.4, ge=0.01, le=10, description="error that it assumes in a detection's position, m"
    )
    steady_acceleration_sd: float = Field(
        1.0, ge=0.01, le=50, description="process noise of the constant-speed mode, m/s²"
    )
    jerk_sd: float = Field(
        10.0, ge=0.01, le=500, description="process noise of the constant-acceleration mode, m/s³"
    )
    # As large as this because it works against the pull: it lets a car stray 0.3 m from a lane's
    # centre. With much less, the filter takes a slow lane change for noise.
    lateral_acceleration_sd: float = Field(
        8.0, ge=0.01, le=50, description="process noise of the lateral modes, m/s²"
    )
    stiffness: float = Field(
        7.0, ge=0.1, le=30, description="pull of a lateral mode toward its lane's centre, 1/s²"
    )
    least_damping: float = Field(
        3.0, ge=0.1, le=20, description="lowest of each lane's three damping gains, 1/s"
    )
    most_damping: float = Field(5.0, ge=0.1, le=20, description="highest of them, 1/s")
    persistence: float = Field(
        0.95, ge=0.5, le=0.9999, description="chance that a mode lasts for 0.1 s"
    )
    acceleration_fade: float = Field(
        1.0, ge=0.01, le=100, description="time constant of a predicted acceleration, s"
    )
    drop_after: float = Field(
        2.0, ge=0, le=1000, description="time without a detection after which a track ends, s"
    )
