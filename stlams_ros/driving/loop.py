"""The components that a config describes, and their loop as a `System`."""

from functools import cached_property
from pathlib import Path

import numpy as np

from stlams_ros.driving import columns as col
from stlams_ros.driving.config import DEFAULT_RULE, Config
from stlams_ros.driving.outlook import event_counts, score_features
from stlams_ros.driving.perception import Perception
from stlams_ros.driving.planner import Planner
from stlams_ros.driving.planner.mpc import horizon_steps
from stlams_ros.driving.road import to_map
from stlams_ros.driving.rules import Rule, RuleSignals, compile_rule
from stlams_ros.driving.scenario import Scenario, load_scenario
from stlams_ros.driving.simulator import Simulator
from stlams_ros.driving.tracker import Tracker, Tracks
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.system import State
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
        return Perception(self.config.perception)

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
        return RuleSignals(self.scenario, self.config.rule_parameters, names)

    @cached_property
    def monitor(self) -> BatchMonitor:
        formula, scenario = self.rule.formula, self.scenario
        return BatchMonitor(formula, scenario.dt, scenario.steps + 1, len(scenario.vehicle_ids) - 1)

    def input_warnings(self) -> list[str]:
        """Return what was assumed about the inputs, and where the perception model is stretched."""
        scenario = self.scenario
        # Where the ego will drive is not known yet: take it to keep its speed and its lane.
        worlds = scenario.recorded.copy()
        start, road = scenario.ego_start, scenario.road
        for t, ego in enumerate(worlds[:, col.EGO]):
            s = start[col.S] + start[col.SPEED] * t * scenario.dt
            ego[col.X], ego[col.Y], ego[col.YAW] = to_map(road, s, start[col.D])
        return [*scenario.notes, *self.monitor.notes, *self.perception.coverage_warnings(worlds)]


class DrivingLoop:
    """Simulator, perception, tracker and planner in one process.

    The state is their states side by side, each name prefixed with its component's.
    """

    def __init__(self, parts: Parts) -> None:
        self.dt, self.steps = parts.simulator.dt, parts.simulator.steps
        self._simulator, self._perception = parts.simulator, parts.perception
        self._tracker, self._planner, self._signals = parts.tracker, parts.planner, parts.signals

    def reset(self, n: int, noise: Noise) -> State:
        return _join(
            simulator=self._simulator.reset(n, noise.stream("simulator")),
            perception=self._perception.reset(n),
            tracker=self._tracker.reset(n),
            planner=self._planner.reset(n),
        )

    def step(self, state: State, t: int, noise: Noise) -> State:
        return self.observed_step(state, t, noise)[0]

    def observed_step(
        self, state: State, t: int, noise: Noise, commands: np.ndarray | None = None
    ) -> tuple[State, np.ndarray, Tracks]:
        """Step, and also return the detections and tracks. Given `commands` replace the planner."""
        own = _split(state)
        world = own["simulator"]["vehicles"]
        own["perception"], detections = self._perception.step(
            own["perception"], t, world, noise.stream("perception")
        )
        own["tracker"], tracks = self._tracker.step(own["tracker"], t, detections)
        if commands is None:
            own["planner"], commands = self._planner.step(own["planner"], t, tracks)
        own["simulator"] = self._simulator.step(
            own["simulator"], t, commands, noise.stream("simulator")
        )
        return _join(**own), detections, tracks

    def world(self, state: State) -> np.ndarray:
        return state["simulator.vehicles"]

    def command(self, state: State) -> np.ndarray:
        """Return the command that led to this state."""
        return state["simulator.command"]

    def signals(self, state: State) -> dict[str, np.ndarray]:
        return self._signals(self.world(state))

    def features(self, state: State) -> np.ndarray:
        return score_features(self.world(state), self.command(state))

    def counts(self, state: State) -> dict[str, np.ndarray]:
        return event_counts(self.command(state))


def _join(**states: State) -> State:
    return {
        f"{component}.{name}": array
        for component, state in states.items()
        for name, array in state.items()
    }


def _split(state: State) -> dict[str, State]:
    states: dict[str, State] = {"simulator": {}, "perception": {}, "tracker": {}, "planner": {}}
    for key, array in state.items():
        component, _, name = key.partition(".")
        states[component][name] = array
    return states
