"""Judges recorded traffic: each vehicle in turn is the ego, over all the steps that it has."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import Road
from stlams_ros.driving.rules.caveats import caveats
from stlams_ros.driving.rules.library import Rule
from stlams_ros.driving.rules.settings import RuleSettings
from stlams_ros.driving.rules.signals import RuleSignals
from stlams_ros.driving.scenario.commonroad.carriageways import Carriageways
from stlams_ros.driving.scenario.commonroad.load import shares_road, tabulate
from stlams_ros.driving.scenario.commonroad.recording import MAX_PAIRED_STATES, Recording, Track
from stlams_ros.driving.scenario.projection import distance_off_road, on_road
from stlams_ros.errors import InputError
from stlams_ros.stl import BatchMonitor, body_of, signal_names

_BESIDE = 15.0  # m across the road between two centres, beyond which no boxes touch
_ASTRAY = 8.0  # m outside the lanes; an oncoming lane is nearer


class LeftOutError(InputError):
    """One vehicle cannot be judged, though others may. The message goes on from its name."""


@dataclass(frozen=True)
class Judgement:
    """One vehicle under one rule. The arrays hold the rule's body, from `first_step` on."""

    first_step: int
    robustness: np.ndarray
    holds: np.ndarray
    satisfied: bool
    signals: dict[str, np.ndarray]
    """Those that the rule names, of the vehicle itself."""


class _Surroundings(NamedTuple):
    road: Road
    dt: float
    vehicle_types: list[str]


class _Traffic:
    """The tracks on one road, in its lane coordinates, and where and when each is."""

    def __init__(self, road: Road, tracks: Sequence[Track]) -> None:
        self.road = road
        self.placed = {one.id: replace(one, rows=on_road(road, one.rows)) for one in tracks}
        self._tracks = list(self.placed.values())
        self._on_road = np.array([shares_road(road, one.rows) for one in self._tracks], bool)
        extents = [
            (
                -np.inf if one.static else one.first_step,
                np.inf if one.static else one.last_step,
                one.rows[:, c.S].min(),
                one.rows[:, c.S].max(),
                one.rows[:, c.D].min(),
                one.rows[:, c.D].max(),
            )
            for one in self._tracks
        ]
        self._first, self._last, self._rear, self._front, self._right, self._left = np.reshape(
            extents, (-1, 6)
        ).T

    def around(self, ego: Track, distance: float) -> list[Track]:
        """Return the others that may come within `distance` of the ego while it is there."""
        s = ego.rows[:, c.S]
        meets = (self._first <= ego.last_step) & (self._last >= ego.first_step)
        meets &= (self._front >= s.min() - distance) & (self._rear <= s.max() + distance)
        # An ego that leaves its lanes can hit what never comes near them.
        d = ego.rows[distance_off_road(self.road, ego.rows) > 0, c.D]
        low, high = d.min(initial=np.inf) - _BESIDE, d.max(initial=-np.inf) + _BESIDE
        meets &= self._on_road | ((self._left >= low) & (self._right <= high))
        return [self._tracks[i] for i in np.flatnonzero(meets) if self._tracks[i] is not ego]


class Checker:
    """Judges a recording's vehicles. `notes` gathers what the user should know."""

    def __init__(self, recording: Recording, rules: Sequence[Rule], settings: RuleSettings) -> None:
        self.notes: dict[str, None] = {}
        self._recording, self._rules, self._settings = recording, rules, settings
        self._carriageways = Carriageways(recording)
        self._names = {name for rule in rules for name in signal_names(rule.formula)}
        self._traffic: dict[int, _Traffic] = {}
        self._monitors: dict[tuple[str, int], BatchMonitor] = {}

    def judge(self, vehicle: Track) -> dict[str, Judgement]:
        """Return the vehicle's judgement under each rule, or raise LeftOutError."""
        if junction := self._carriageways.junction_near(vehicle.rows[:, [c.X, c.Y]]):
            raise LeftOutError(
                f"comes near an intersection, at lanelet {junction.id}, and the rules are for "
                "highways."
            )
        road = self._carriageways.road_of(vehicle)
        if id(road) not in self._traffic:
            self._traffic[id(road)] = _Traffic(road, self._recording.tracks)
        traffic = self._traffic[id(road)]
        ego = traffic.placed[vehicle.id]
        others = traffic.around(ego, self._settings.rule_range)
        if len(others) * len(ego.rows) > MAX_PAIRED_STATES:
            raise LeftOutError(
                f"meets {len(others):,} others in {len(ego.rows):,} steps; the limit on the "
                f"product is {MAX_PAIRED_STATES:,}. Split the scenario, or lower "
                "rule_parameters.rule_range in a --config."
            )
        self._take_notes(road, ego)
        members = _rounded_up(len(others))
        world = tabulate([ego, *others], ego.first_step, len(ego.rows), 1 + members)
        types = [track.type for track in (ego, *others)] + [""] * (members - len(others))
        surroundings = _Surroundings(road, self._recording.dt, types)
        signals = RuleSignals(surroundings, self._settings, self._names).of_drive(world)
        signals.setdefault("present(o)", world[:, 1:, c.PRESENT])
        return {rule.name: self._apply(rule, ego, signals, members) for rule in self._rules}

    def _take_notes(self, road: Road, ego: Track) -> None:
        for rule in self._rules:
            duration = (len(ego.rows) - 1) * self._recording.dt
            self.notes |= dict.fromkeys(caveats(rule, road, duration))
        if (astray := distance_off_road(road, ego.rows) > _ASTRAY).any():
            self.notes[
                f"At step {ego.first_step + astray.argmax()}, vehicle {ego.id} is far off the road "
                "that it is judged on, where rules about lanes mean little."
            ] = None

    def _apply(
        self, rule: Rule, ego: Track, signals: dict[str, np.ndarray], members: int
    ) -> Judgement:
        body = body_of(rule.formula)
        if (rule.name, members) not in self._monitors:
            monitor = BatchMonitor(body, self._recording.dt, members=members)
            self._monitors[rule.name, members] = monitor
            self.notes |= dict.fromkeys(monitor.notes)
        monitor = self._monitors[rule.name, members]
        try:
            both = np.stack(monitor.margins(signals, len(ego.rows)))
        except InputError as error:
            place = f"{self._recording.path}: vehicle {ego.id}, rule '{rule.name}'"
            raise InputError(f"{place}: {error}") from error
        robustness, truth = monitor.evaluate(both)
        holds = truth > 0
        satisfied = holds[0] if body is rule.formula else holds.all()
        own = {name: signals[name] for name in signal_names(body) if not name.endswith("(o)")}
        return Judgement(ego.first_step, robustness, holds, bool(satisfied), own)


def _rounded_up(members: int) -> int:
    """Round up to one of few sizes: building a monitor costs more than some absent members."""
    granule = 1 << max(members.bit_length() - 3, 2)
    return max(-(-members // granule), 1) * granule
