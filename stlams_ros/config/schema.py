"""The config: every parameter of an estimate, typed and checked."""

from typing import Any

from pydantic import Field, StrictInt, field_validator, model_validator

from stlams_ros.config.evidence import EvidenceSettings
from stlams_ros.config.ros import RosSettings
from stlams_ros.config.stack import StackSettings
from stlams_ros.driving.perception import PerceptionSettings
from stlams_ros.driving.planner import PlannerSettings
from stlams_ros.driving.rules import RuleSettings
from stlams_ros.driving.scenario.openscenario.settings import ParameterSettings
from stlams_ros.driving.simulator import SimulatorSettings
from stlams_ros.driving.tracker import TrackerSettings
from stlams_ros.inputs.settings import Settings
from stlams_ros.sampling.parallel.settings import DaskSettings
from stlams_ros.sampling.settings import SamplingSettings

FORMAT = 1
DEFAULT_RULE = "safe_distance"


class Config(Settings):
    format: int = Field(FORMAT, ge=1, description="version of the config's format")
    scenario: str | None = Field(
        None,
        min_length=1,
        description="an OpenSCENARIO or CommonRoad file; by default the shipped lane change",
    )
    ego: StrictInt | str | None = Field(
        None,
        description="an entity's name, or the id of a recorded vehicle or planning problem",
    )
    parameters: dict[str, ParameterSettings] = Field(
        {}, description="a value or a distribution for any of an OpenSCENARIO file's parameters"
    )
    rule: str | None = Field(
        None, min_length=1, description=f"the rule to test, by name; by default `{DEFAULT_RULE}`"
    )
    spec: str | None = Field(None, min_length=1, description="a formula to test in place of `rule`")
    rules: dict[str, str] = Field({}, description="your own rules: a formula for each name")
    rule_parameters: RuleSettings = RuleSettings()
    sampling: SamplingSettings = SamplingSettings()
    simulator: SimulatorSettings = SimulatorSettings()
    perception: PerceptionSettings = PerceptionSettings()
    tracker: TrackerSettings = TrackerSettings()
    planner: PlannerSettings = PlannerSettings()
    evidence: EvidenceSettings = EvidenceSettings()
    ros: RosSettings = RosSettings()
    dask: DaskSettings = DaskSettings()
    stack: StackSettings = StackSettings()

    @field_validator("format")
    @classmethod
    def _known_format(cls, version: Any) -> Any:
        if version > FORMAT:
            raise ValueError(f"{version} is from a newer release; this one reads up to {FORMAT}.")
        return version

    @model_validator(mode="after")
    def _one_rule(self) -> "Config":
        if self.rule is not None and self.spec is not None:
            raise ValueError("give `rule` or `spec`, not both.")
        return self
