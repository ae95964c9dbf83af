"""The `evidence` section of the config."""

from pydantic import Field

from stlams_ros.inputs.settings import Settings


class EvidenceSettings(Settings):
    """What a run leaves in its folder. No value changes the estimate."""

    record: bool = Field(
        False, description="write each drive as a rosbag and a CommonRoad file, as `--record` does"
    )
    drives: int = Field(
        20,
        ge=0,
        le=1000,
        description="failures that are kept as whole drives; with 0, none are grouped either",
    )
    reruns: int = Field(
        12,
        ge=0,
        le=10_000,
        description="failures of each group that are run again without each source of chance",
    )
    graph: bool = Field(
        False, description="record all messages between the nodes as a rosbag; `ros` engine only"
    )
    checkpoint_interval: float | None = Field(
        None,
        ge=0,
        le=86_400,
        description="least time between two checkpoints, s; by default they take 3 % of the time",
    )
