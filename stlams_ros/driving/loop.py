"""The driving components as one `System`."""

from typing import Protocol

import numpy as np

from stlams_ros.driving import columns as col
from stlams_ros.driving.features import (
    before_first_step,
    event_counts,
    expectations,
    last_step,
    score_features,
)
from stlams_ros.driving.perception import Perception
from stlams_ros.driving.planner.mpc import Plan
from stlams_ros.driving.planner.scripted import Scripted
from stlams_ros.driving.rules import RuleSignals
from stlams_ros.driving.tracker import Tracker, Tracks
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.system import State

_SIMULATOR = "simulator."


class AnySimulator(Protocol):
    """Its state holds `vehicles`, the true world."""

    dt: float
    steps: int

    def reset(self, n: int, noise: Noise) -> State: ...

    def step(self, state: State, t: int, commands: np.ndarray, noise: Noise) -> State: ...

    def terminated(self, state: State) -> np.ndarray: ...

    def counts(self, state: State) -> dict[str, np.ndarray]: ...


class AnyPlanner(Protocol):
    def reset(self, n: int) -> State: ...

    def step(self, state: State, t: int, tracks: Tracks) -> tuple[State, Plan]: ...


class DrivingLoop:
    """Simulator, perception, tracker and planner in one process.

    The state is their states side by side, each name prefixed with its component's, what the
    score reads of the last step, and after a step the signals' memory.
    """

    def __init__(
        self,
        simulator: AnySimulator,
        perception: Perception,
        tracker: Tracker,
        planner: AnyPlanner,
        signals: RuleSignals,
    ) -> None:
        self.dt, self.steps = simulator.dt, simulator.steps
        self._simulator, self._perception, self._tracker = simulator, perception, tracker
        self._planner, self._signals = planner, signals

    def reset(self, n: int, noise: Noise) -> State:
        return before_first_step(n) | _join(
            simulator=self._simulator.reset(n, noise.stream("simulator")),
            perception=self._perception.reset(n),
            tracker=self._tracker.reset(n),
            planner=self._planner.reset(n),
        )

    def step(self, state: State, t: int, noise: Noise) -> State:
        if not isinstance(self._planner, Scripted):
            return self.observed_step(state, t, noise)[0]
        # Nothing would read the detections or the tracks.
        own = self.simulator_state(state)
        after = self._simulator.step(own, t, state["commands"], noise.stream("simulator"))
        return state | _join(simulator=after) | self._signals.memory(own["vehicles"])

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
        waypoints = None
        if commands is None:
            own["planner"], (commands, waypoints) = self._planner.step(own["planner"], t, tracks)
        own["simulator"] = self._simulator.step(
            own["simulator"], t, commands, noise.stream("simulator")
        )
        last = {
            "commands": commands[:, : col.COMMAND_WIDTH],
            "expected": expectations(*tracks, waypoints),
        }
        return _join(**own) | last | self._signals.memory(world), detections, tracks

    def detections(self, state: State, t: int, noise: Noise) -> np.ndarray:
        """Return what a step from this state would detect."""
        own = _split(state)["perception"]
        return self._perception.step(own, t, self.world(state), noise.stream("perception"))[1]

    def world(self, state: State) -> np.ndarray:
        return state["simulator.vehicles"]

    def simulator_state(self, state: State) -> State:
        return {
            key[len(_SIMULATOR) :]: one for key, one in state.items() if key.startswith(_SIMULATOR)
        }

    def terminated(self, state: State) -> np.ndarray:
        return self._simulator.terminated(self.simulator_state(state))

    def command(self, state: State) -> np.ndarray:
        """Return the command that led to this state."""
        return last_step(state, "simulator.command")[0]

    def signals(self, state: State) -> dict[str, np.ndarray]:
        return self._signals(self.world(state), state)

    def features(self, state: State) -> np.ndarray:
        return score_features(self.world(state), *last_step(state, "simulator.command"))

    def counts(self, state: State) -> dict[str, np.ndarray]:
        happened = self._simulator.counts(self.simulator_state(state))
        return event_counts(self.command(state)) | happened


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
        if component in states:
            states[component][name] = array
    return states
