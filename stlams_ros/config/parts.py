"""The components that a config describes."""

import math
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from stlams_ros.config.schema import DEFAULT_RULE, Config
from stlams_ros.driving import columns as col
from stlams_ros.driving.loop import AnyPlanner, AnySimulator, DrivingLoop
from stlams_ros.driving.perception import Perception
from stlams_ros.driving.planner import Planner
from stlams_ros.driving.planner.acc import CruiseControl
from stlams_ros.driving.planner.mpc import horizon_steps
from stlams_ros.driving.planner.scripted import Scripted
from stlams_ros.driving.road import to_map
from stlams_ros.driving.rules import Rule, RuleSignals, compile_rule
from stlams_ros.driving.rules.caveats import caveats, reads_speed_limit
from stlams_ros.driving.rules.collision import GUIDE_SIGNAL, CollisionMonitor, is_no_collision
from stlams_ros.driving.scenario import Scenario, load_scenario
from stlams_ros.driving.scenario.openscenario import is_openscenario
from stlams_ros.driving.simulator import Simulator, SimulatorSettings
from stlams_ros.driving.tracker import Tracker
from stlams_ros.errors import InputError
from stlams_ros.sampling.methods.sweep import MAX_COMBINATIONS
from stlams_ros.shipped import config_folder
from stlams_ros.stl import BatchMonitor, signal_names

if TYPE_CHECKING:
    from stlams_ros.driving.scenario.openscenario.logical import LogicalScenario
    from stlams_ros.driving.scenario.openscenario.parameters import Grid
    from stlams_ros.driving.simulator.story import StorySimulator

_USUAL_DT = 0.1  # s
_TOP_SPEED, _HARDEST = 150.0, 50.0  # m/s and m/s², for an ego whose file gives it no limits


class Parts:
    """Each part is built when first asked for, so that a node pays for its own alone."""

    def __init__(self, config: Config) -> None:
        self.config = config

    @cached_property
    def logical(self) -> "LogicalScenario | None":
        """The OpenSCENARIO file, if the scenario is one."""
        config = self.config
        if config.scenario is None or not is_openscenario(config.scenario):
            return None
        # Imported here because SciPy's distributions are slow to load.
        from stlams_ros.driving.scenario.openscenario.logical import LogicalScenario

        return LogicalScenario(Path(config.scenario), config.ego, config.parameters)

    @cached_property
    def grid(self) -> "Grid":
        """The combinations that a sweep runs."""
        if self.logical is None:
            raise InputError(f"A sweep needs an OpenSCENARIO file, not {self.scenario.path}.")
        return self.logical.parameters.grid(MAX_COMBINATIONS)

    @cached_property
    def scenario(self) -> Scenario:
        config = self.config
        if self.logical is not None:
            from stlams_ros.driving.scenario.openscenario.outline import outline_of

            return outline_of(
                self.logical, config.simulator.dt or _USUAL_DT, config.simulator.steps
            )
        path = Path(config.scenario or config_folder() / "lane_change.xml")
        for key, is_set in (
            ("parameters", config.parameters),
            ("simulator.dt", config.simulator.dt),
            ("simulator.at_median", config.simulator.at_median),
            ("planner.kind: scripted", config.planner.kind == "scripted"),
        ):
            if is_set:
                raise InputError(f"`{key}` needs an OpenSCENARIO file, and {path} is not one.")
        return load_scenario(path, config.ego, config.simulator.steps)

    @cached_property
    def vehicle(self) -> SimulatorSettings:
        """The `simulator` section, with the ego's limits from the scenario if that has them."""
        if not self.scenario.ego_limits:
            return self.config.simulator
        wheelbase, speed, braking, curvature = self.scenario.ego_limits
        limits = {"wheelbase": wheelbase, "max_steering_angle": math.atan(curvature * wheelbase)}
        limits |= {"max_speed": min(speed, _TOP_SPEED), "max_acceleration": min(braking, _HARDEST)}
        return self.config.simulator.model_copy(update=limits)

    @cached_property
    def story(self) -> "StorySimulator | None":
        """The simulator, if the scenario is an OpenSCENARIO file."""
        if self.logical is None:
            return None
        from stlams_ros.driving.simulator.story import StorySimulator

        scripted = self.config.planner.kind == "scripted"
        return StorySimulator(self.logical, self.scenario, self.config.simulator, scripted)

    @cached_property
    def simulator(self) -> AnySimulator:
        return self.story or Simulator(self.scenario, self.config.simulator)

    @cached_property
    def perception(self) -> Perception:
        scenario = self.scenario
        return Perception(self.config.perception, scenario.dt, len(scenario.vehicle_ids))

    @cached_property
    def tracker(self) -> Tracker:
        scenario = self.scenario
        horizon = horizon_steps(self.config.planner, scenario.dt)
        seconds = self.config.stack.prediction_horizon
        if seconds and self.config.planner.kind == "external":
            horizon = max(math.ceil(round(seconds / scenario.dt, 6)), 1)
        slots = len(scenario.vehicle_ids)
        settings = self.config.tracker
        if self.logical is not None and settings.lateral is None:
            settings = settings.model_copy(update={"lateral": "free"})
        return Tracker(scenario.road, scenario.dt, slots, horizon, settings)

    @cached_property
    def planner(self) -> AnyPlanner:
        if self.config.planner.kind == "scripted":
            return Scripted()
        kind = CruiseControl if self.config.planner.kind == "acc" else Planner
        return kind(self.scenario, self.vehicle, self.config.planner)

    @cached_property
    def rule(self) -> Rule:
        config = self.config
        name = None if config.spec is not None else config.rule or DEFAULT_RULE
        return compile_rule(name, config.spec, config.rules, config.rule_parameters)

    @cached_property
    def _seeks_collisions(self) -> bool:
        return is_no_collision(self.rule) and self.config.sampling.threshold == 0

    @property
    def monitored_signals(self) -> list[str]:
        return [*signal_names(self.rule.formula), *[GUIDE_SIGNAL] * self._seeks_collisions]

    @cached_property
    def signals(self) -> RuleSignals:
        names = self.monitored_signals
        if self.scenario.lost_limits and reads_speed_limit(self.rule):
            raise InputError(
                f"{self.scenario.path}: the rule needs the speed limit, and "
                f"{self.scenario.lost_limits}. Mend the file's signs."
            )
        types_in = self.scenario.types_in if self.scenario.types_by_length else None
        return RuleSignals(self.scenario, self.config.rule_parameters, names, types_in)

    @cached_property
    def monitor(self) -> BatchMonitor:
        formula, scenario = self.rule.formula, self.scenario
        kind = CollisionMonitor if self._seeks_collisions else BatchMonitor
        return kind(formula, scenario.dt, scenario.steps + 1, len(scenario.vehicle_ids) - 1)

    def loop(self) -> DrivingLoop:
        """Return the components as one `System`."""
        return DrivingLoop(
            self.simulator, self.perception, self.tracker, self.planner, self.signals
        )

    def input_warnings(self) -> list[str]:
        """Return what was assumed about the inputs, and where the perception model is stretched."""
        scenario = self.scenario
        others = len(scenario.vehicle_ids) - 1
        lost = (
            [f"A speed limit may be lost: {scenario.lost_limits}."] if scenario.lost_limits else []
        )
        return [
            *scenario.notes,
            *lost,
            *caveats(self.rule, scenario.road, scenario.steps * scenario.dt, others),
            *self.monitor.notes,
            *([] if self.logical else self.perception.coverage_warnings(self._likely_worlds())),
        ]

    def _likely_worlds(self) -> np.ndarray:
        """Where the ego will drive is not known yet: take it to keep its speed and its lane."""
        scenario = self.scenario
        worlds, start = scenario.recorded.copy(), scenario.ego_start
        for t, ego in enumerate(worlds[:, col.EGO]):
            s = start[col.S] + start[col.SPEED] * t * scenario.dt
            ego[col.X], ego[col.Y], ego[col.YAW] = to_map(scenario.road, s, start[col.D])
        return worlds
