"""The `simulator` section of the config."""

from typing import Literal

from pydantic import Field

from stlams_ros.inputs.settings import Settings

# Keys that change recorded traffic and its start, and mean nothing for a storyboard.
RECORDED_ONLY = (
    "vehicles",
    "start_position_sd",
    "start_offset_sd",
    "start_heading_sd",
    "start_speed_sd",
    "traffic_start_position_sd",
    "traffic_start_speed_sd",
    "traffic",
    "traffic_acceleration_sd",
)


class Adjustment(Settings):
    """A change to one recorded vehicle or static obstacle."""

    shift: float = Field(default=0.0, ge=-1000, le=1000, description="moves it along the road, m")
    speed_factor: float = Field(
        default=1.0, ge=0.1, le=10, description="scales its speed along the road"
    )


class SimulatorSettings(Settings):
    """The ego's limits, and the sources of chance besides perception. Each is off at 0."""

    steps: int | None = Field(
        default=None,
        ge=1,
        le=100_000,
        description="time steps to simulate; by default, from the scenario",
    )
    dt: float | None = Field(
        default=None, ge=0.005, le=1, description="OpenSCENARIO's time step, s; by default 0.1"
    )
    at_median: list[str] = Field(
        default=[],
        description="OpenSCENARIO parameters to put at their medians; the others keep their draws",
    )
    wheelbase: float = Field(default=2.578, ge=0.5, le=20, description="the ego's wheelbase, m")
    max_speed: float = Field(
        default=36.6, gt=0, le=150, description="the ego accelerates up to this, m/s"
    )
    max_acceleration: float = Field(
        default=11.5, gt=0, le=50, description="limit, braking too, m/s²"
    )
    max_yaw_rate: float = Field(default=0.5, gt=0, le=5, description="limit on the yaw rate, rad/s")
    max_steering_angle: float = Field(
        default=0.91, gt=0, le=1.5, description="limit at the wheels, rad"
    )
    vehicles: dict[int, Adjustment] = Field(
        default={},
        description="by id, a recorded vehicle's `shift` (m along the road) and `speed_factor`",
    )

    acceleration_sd: float = Field(
        default=0.0,
        ge=0,
        le=10,
        description="actuation noise: SD of the applied acceleration, m/s²",
    )
    yaw_rate_sd: float = Field(
        default=0.0, ge=0, le=1, description="actuation noise: SD of the applied yaw rate, rad/s"
    )

    start_position_sd: float = Field(
        default=0.0, ge=0, le=50, description="SD of the ego's start along the road, m"
    )
    start_offset_sd: float = Field(
        default=0.0, ge=0, le=2, description="SD of the ego's start across the road, m"
    )
    start_heading_sd: float = Field(
        default=0.0, ge=0, le=0.2, description="SD of its first heading, rad"
    )
    start_speed_sd: float = Field(
        default=0.0, ge=0, le=20, description="SD of its first speed, m/s"
    )
    traffic_start_position_sd: float = Field(
        default=0.0, ge=0, le=50, description="SD of each other vehicle's start along its path, m"
    )
    traffic_start_speed_sd: float = Field(
        default=0.0, ge=0, le=20, description="SD of each other vehicle's first speed, m/s"
    )

    traffic: Literal["recorded", "idm"] = Field(
        default="recorded",
        description="others keep their recorded speeds, or react by the intelligent driver model",
    )
    traffic_acceleration_sd: float = Field(
        default=0.0,
        ge=0,
        le=10,
        description="SD of a random acceleration of each other vehicle, m/s²",
    )
    idm_time_gap: float = Field(default=1.5, ge=0, le=10, description="IDM: desired time gap, s")
    idm_standstill_gap: float = Field(default=2.0, ge=0, le=50, description="IDM: gap at rest, m")
    idm_acceleration: float = Field(
        default=1.4, gt=0, le=20, description="IDM: most acceleration, m/s²"
    )
    idm_braking: float = Field(
        default=2.0, gt=0, le=20, description="IDM: comfortable braking, m/s²"
    )
    idm_max_braking: float = Field(
        default=9.0, gt=0, le=50, description="IDM: hardest braking, m/s²"
    )
