"""The simulator of an OpenSCENARIO file: it draws the parameters and plays the storyboard."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stlams_ros.driving import columns as c
from stlams_ros.driving.scenario import Scenario
from stlams_ros.driving.scenario.openscenario.logical import LogicalScenario
from stlams_ros.driving.scenario.projection import distance_off_road
from stlams_ros.driving.simulator.settings import RECORDED_ONLY, SimulatorSettings
from stlams_ros.driving.storyboard import records as r
from stlams_ros.driving.storyboard.player import Player, records_of
from stlams_ros.errors import InputError, RunError
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.system import State

_CUT_OFF, _PAST_THE_ROAD, _ASTRAY = "rollouts_cut_off", "ego_past_the_road", "seconds_off_the_lanes"
_FAR_OFF = 1.0  # m from the nearest lane to the ego's centre
_EVENT = "event "


class StorySimulator:
    """The state is the player's, and `parameters`, each rollout's draw."""

    def __init__(
        self,
        logical: LogicalScenario,
        scenario: Scenario,
        settings: SimulatorSettings,
        scripted: bool,
    ) -> None:
        for key in RECORDED_ONLY:
            if getattr(settings, key) != SimulatorSettings.model_fields[key].default:
                raise InputError(
                    f"simulator.{key} is for CommonRoad scenarios. In {scenario.path.name}, "
                    "`parameters` make the start and the traffic vary."
                )
        self.logical, self.steps, self.dt = logical, scenario.steps, scenario.dt
        self._scripted, self._steps_guessed = scripted, scenario.steps_guessed
        self._player = Player(
            logical.map, logical.program, self.dt, settings.max_yaw_rate, scripted
        )
        self._medians = logical.parameters.medians(settings.at_median)
        self._actuation_sd = np.array([settings.acceleration_sd, settings.yaw_rate_sd])
        self._events = np.array([event.element for event in logical.events], np.int64)

    def reset(self, n: int, noise: Noise) -> State:
        """Return the world at sample 0."""
        draws = self.logical.parameters.draw(noise.stream("parameters"))
        if self._medians:
            draws = self.logical.parameters.held(draws, self._medians)
        state = self._player.begin(self.logical.values_of(draws))
        self.logical.check(state, draws)
        if np.isnan(state["vehicles"][:, c.EGO, c.S]).any():
            raise InputError(
                f"{self.logical.path}: the ego starts on a carriageway that is too rare to have "
                "been foreseen. Estimate that case by itself, with --param."
            )
        return state | {"parameters": draws}

    def step(self, state: State, t: int, commands: np.ndarray, noise: Noise) -> State:
        """Return the world at sample t + 1."""
        inputs = commands[:, :2]
        if self._actuation_sd.any():
            inputs = inputs + noise.normal(2) * self._actuation_sd
        if not np.isfinite(inputs).all():
            raise RunError(f"The planner's command at step {t} is not a finite number.")
        if (shift := commands[:, c.COMMAND_SHIFT]).any():
            state = _shifted(state, shift)
        new = self._player.advance(state, t + 1, inputs)
        self.logical.check(new, state["parameters"])
        return new | {"parameters": state["parameters"]}

    def terminated(self, state: State) -> np.ndarray:
        """Return where the stop trigger has fired."""
        return np.asarray(records_of(state, "clocks")["terminated"][:, 0] != 0)

    def counts(self, state: State) -> dict[str, np.ndarray]:
        """Return what has happened for the first time, in the step that led here."""
        clocks = records_of(state, "clocks")[:, 0]
        sample = clocks["sample"][0]
        started = records_of(state, "statuses")["first_sample"][:, self._events] == sample
        counts = {
            _EVENT + self.logical.events[index].name: started[:, index]
            for index in started.any(axis=0).nonzero()[0]
        }
        past = records_of(state, "entities")["off_road_since"][:, r.EGO]
        if past.max() != r.NEVER:
            counts[_PAST_THE_ROAD] = past > max(sample - 1, 0) * self.dt
        if not self._scripted and sample % max(round(1 / self.dt), 1) == 0:
            ego = state["vehicles"][:, c.EGO]
            if (astray := distance_off_road(self.logical.road, ego) > _FAR_OFF).any():
                counts[_ASTRAY] = astray
        if sample == self.steps:
            counts[_CUT_OFF] = clocks["terminated"] == 0
        return counts

    def parameters(self, state: State, row: int) -> dict[str, Any]:
        """Return all of the scenario's parameters in one rollout."""
        return self.logical.parameters.of_rollout(state["parameters"][row])

    def places(self, state: State) -> np.ndarray:
        """Return x and y of each entity's reference point."""
        entities = records_of(state, "entities")
        return np.stack([entities["x"], entities["y"]], axis=-1)

    def starts(self, state: State, row: int) -> list[tuple[float, str]]:
        """Return when each event that has started did so last, with its name."""
        times = records_of(state, "statuses")["started"][row, self._events].round(3).tolist()
        pairs = zip(times, self.logical.events, strict=True)
        return [(time, event.name) for time, event in pairs if time != r.NEVER]

    def doubts(self, counts: Mapping[str, int]) -> tuple[list[str], bool]:
        """Return warnings about a run with these summed `counts`, and whether it can be trusted."""
        silent = [event for event in self.logical.events if not counts.get(_EVENT + event.name)]
        warnings, reliable = [], not any(event.moves and not event.optional for event in silent)
        if silent:
            warnings.append(
                f"These events fired in no rollout: {', '.join(event.name for event in silent)}. "
                "What they do has not been tested: their triggers were never met, or the rule was "
                "decided before. `stlams simulate` shows which."
            )
        if counts.get(_CUT_OFF):
            reliable &= not self._steps_guessed
            warnings.append(
                f"{counts[_CUT_OFF]:,} rollout(s) had not met a stop trigger after "
                f"{self.steps * self.dt:g} s, and were cut off. `simulator.steps` sets that limit."
            )
        if counts.get(_PAST_THE_ROAD):
            reliable = False
            warnings.append(
                f"In {counts[_PAST_THE_ROAD]:,} rollout(s) the ego drove past the end of the map, "
                "where the road is taken to run straight on. Check that it starts the right way "
                "round, and that the road is long enough."
            )
        if counts.get(_ASTRAY):
            warnings.append(
                f"The ego spent about {counts[_ASTRAY]:,} s off its carriageway, in all rollouts "
                "together. There it misses the traffic. The signal `road_clearance` shows it."
            )
        return warnings, reliable

    def notes(self) -> list[str]:
        """Return what was left out of the scenario."""
        tables = self.logical.tables
        notes = list(tables.notes)
        if self._medians:
            notes.append(f"Put at their medians: {', '.join(self._medians)}.")
        if tables.ignored:
            notes.append(f"Ignored, as changing no motion: {', '.join(tables.ignored)}.")
        if not self._scripted and (
            overruled := [e.name for e in self.logical.events if e.moves_ego]
        ):
            notes.append(
                f"Once the planner drives, these cannot move the ego: {', '.join(overruled)}."
            )
        return notes


def _shifted(state: State, shift: np.ndarray) -> State:
    """Move the egos that the planner both drives and steers."""
    state = state | {"entities": state["entities"].copy()}
    ego, clocks = records_of(state, "entities")[:, r.EGO], records_of(state, "clocks")[:, 0]
    is_planned = (clocks["planned_speed"] != 0) & (clocks["planned_path"] != 0)
    ego["x"] += shift[:, 0] * is_planned
    ego["y"] += shift[:, 1] * is_planned
    return state
