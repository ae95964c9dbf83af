"""The `perception` section of the config file."""

from pydantic import Field

from stlams_ros.inputs.settings import Settings

FITTED_KINDS = ("gaussian", "heavy-tailed", "persistent")
MODEL_NAMES = (*FITTED_KINDS, "simple", "perfect")


class PerceptionSettings(Settings):
    """How the ego sees the other vehicles."""

    model: str = Field(
        "gaussian",
        min_length=1,
        description="gaussian, heavy-tailed, persistent, simple, perfect, "
        "or a file from `stlams pem fit`",
    )
    max_range: float | None = Field(
        None,
        gt=0,
        le=10_000,
        description="nothing farther is detected, in m; "
        "a fitted model also stops at the farthest detection in its log",
    )
    latency: float = Field(
        0.0, ge=0, le=2, description="age of a detection on arrival, in s, rounded up to a step"
    )
    misses: bool = Field(
        True, description="if false, every vehicle in range is detected, also a hidden one"
    )
    position_errors: bool = Field(
        True, description="if false, what is detected has its true position and yaw"
    )
    miss_rate: float = Field(
        0.1, ge=0, le=1, description="simple model: chance of missing a vehicle at a step"
    )
    position_sd: float = Field(
        0.3, ge=0, le=100, description="simple model: standard deviation of x and of y, in m"
    )
    yaw_sd: float = Field(
        0.05, ge=0, le=1, description="simple model: standard deviation of yaw, in rad"
    )
    mean_dropout: float | None = Field(
        None,
        gt=0,
        le=1000,
        description="simple model: mean length of a run of misses, in s; else they are independent",
    )
    error_time_constant: float | None = Field(
        None,
        gt=0,
        le=1000,
        description="simple model: time over which the errors' correlation falls to 1/e, in s; "
        "else they are independent",
    )
