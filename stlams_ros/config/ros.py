"""The `ros` section of the config. It imports no ROS, so that every install can read it."""

from pydantic import Field

from stlams_ros.inputs.settings import Settings


class RosSettings(Settings):
    """How the nodes of `--engine ros` and of the launch file run. No value changes the estimate."""

    namespace: str | None = Field(
        default=None,
        pattern=r"^(/[A-Za-z][A-Za-z0-9_]*)+$",
        max_length=100,
        description="namespace of the nodes, such as /stlams; by default a new one for each run",
    )
    batch_size: int = Field(
        default=250, ge=1, le=10_000, description="most rollouts in one message"
    )
    timeout: float = Field(
        default=15.0,
        ge=1.0,
        le=86_400.0,
        description="a node with no heartbeat for this long has hung, s",
    )
    startup_timeout: float = Field(
        default=60.0,
        ge=1.0,
        le=86_400.0,
        description="longest wait for a node's first heartbeat, s",
    )
    busy_timeout: float = Field(
        default=300.0,
        ge=1.0,
        le=86_400.0,
        description="a node that works on one message for this long has hung, s",
    )
