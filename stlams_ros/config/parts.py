"""The components that a config describes."""

from functools import cached_property
from pathlib import Path

from stlams_ros.config.schema import DEFAULT_RULE, Config
from stlams_ros.driving import columns as col
from stlams_ros.driving.loop import DrivingLoop
from stlams_ros.driving.perception import Perception
from stlams_ros.driving.planner import Planner
from stlams_ros.driving.planner.mpc import horizon_steps
from stlams_ros.driving.road import to_map
from stlams_ros.driving.rules import Rule, RuleSignals, compile_rule
from stlams_ros.driving.rules.caveats import caveats, reads_speed_limit
from stlams_ros.driving.scenario import Scenario, load_scenario
from stlams_ros.driving.simulator import Simulator
from stlams_ros.driving.tracker import Tracker
from stlams_ros.errors import InputError
from stlams_ros.shipped import config_folder
from stlams_ros.stl import BatchMonitor, signal_names


class Parts:
    """Each part is built when first asked for, so that a node pays for its own alone."""

    def __init__(self, config: Config) -> None:
        self.config = config

    @cached_property
    def scenario(self) -> Scenario:
        path = Path(self.config.scenario or config_folder() / "lane_change.xml")
        return load_scenario(path, self.config.ego, self.config.simulator.steps)

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.scenario, self.config.simulator)

    @cached_property
    def perception(self) -> Perception:
        scenario = self.scenario
        return Perception(self.config.perception, scenario.dt, len(scenario.vehicle_ids))

    @cached_property
    def tracker(self) -> Tracker:
        scenario = self.scenario
        horizon = horizon_steps(self.config.planner, scenario.dt)
        slots = len(scenario.vehicle_ids)
        return Tracker(scenario.road, scenario.dt, slots, horizon, self.config.tracker)

    @cached_property
    def planner(self) -> Planner:
        return Planner(self.scenario, self.config.simulator, self.config.planner)

    @cached_property
    def rule(self) -> Rule:
        config = self.config
        name = None if config.spec is not None else config.rule or DEFAULT_RULE
        return compile_rule(name, config.spec, config.rules, config.rule_parameters)

    @cached_property
    def signals(self) -> RuleSignals:
        names = signal_names(self.rule.formula)
        if self.scenario.lost_limits and reads_speed_limit(self.rule):
            raise InputError(
                f"{self.scenario.path}: the rule needs the speed limit, and "
                f"{self.scenario.lost_limits}. Mend the file's signs."
            )
        return RuleSignals(self.scenario, self.config.rule_parameters, names)

    @cached_property
    def monitor(self) -> BatchMonitor:
        formula, scenario = self.rule.formula, self.scenario
        return BatchMonitor(formula, scenario.dt, scenario.steps + 1, len(scenario.vehicle_ids) - 1)

    def loop(self) -> DrivingLoop:
        """Return the components as one `System`."""
        return DrivingLoop(
            self.simulator, self.perception, self.tracker, self.planner, self.signals
        )

    def input_warnings(self) -> list[str]:
        """Return what was assumed about the inputs, and where the perception model is stretched."""
        scenario = self.scenario
        # Where the ego will drive is not known yet: take it to keep its speed and its lane.
        worlds = scenario.recorded.copy()
        start, road = scenario.ego_start, scenario.road
        for t, ego in enumerate(worlds[:, col.EGO]):
            s = start[col.S] + start[col.SPEED] * t * scenario.dt
            ego[col.X], ego[col.Y], ego[col.YAW] = to_map(road, s, start[col.D])
        others = len(scenario.vehicle_ids) - 1
        lost = (
            [f"A speed limit may be lost: {scenario.lost_limits}."] if scenario.lost_limits else []
        )
        return [
            *scenario.notes,
            *lost,
            *caveats(self.rule, road, scenario.steps * scenario.dt, others),
            *self.monitor.notes,
            *self.perception.coverage_warnings(worlds),
        ]
