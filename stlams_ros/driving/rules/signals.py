"""The signals that rules read, from the true world."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

import numpy as np

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import ROAD_SPACING, Road, road_number
from stlams_ros.driving.rules import kernels
from stlams_ros.driving.rules.boxes import MOTION_WIDTH
from stlams_ros.driving.rules.kernels import Row
from stlams_ros.driving.rules.settings import RuleSettings
from stlams_ros.sampling.system import State

_EGO_ONLY = {Row.NEAREST_FRONT}
_OTHERS_ONLY = {Row.PRESENT, Row.GAP, Row.LANE_OVERLAP, Row.SEPARATION, Row.TTC, Row.TIME_GAP}
_BY_TYPE, _ALONG = {Row.TYPE_SPEED_LIMIT, Row.FREE_SPEED}, {Row.S, Row.FRONT, Row.REAR}
_ROWS = {
    **{row.name.lower(): row for row in Row if row not in _OTHERS_ONLY},
    **{f"{row.name.lower()}(o)": row for row in Row if row not in _EGO_ONLY},
}
SIGNAL_NAMES = tuple(_ROWS)
_NO_ORDER = np.zeros((0, 0), np.int64)
_NO_WORLD = np.zeros((0, 0, 0))
_BEFORE = "world_before"


class Surroundings(Protocol):
    """What the signals need to know of a scenario."""

    @property
    def road(self) -> Road: ...

    @property
    def dt(self) -> float: ...

    @property
    def vehicle_types(self) -> Sequence[str]: ...


class RuleSignals:
    """Computes the named signals, and `present(o)` if any is about the other vehicles.

    `separation(o)` also looks at the way from the sample before, so a state holds `memory` of it.
    """

    def __init__(
        self,
        scenario: Surroundings,
        settings: RuleSettings,
        names: Iterable[str],
        types_in: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        """`types_in` gives the vehicles' types in a world, where they differ between rollouts."""
        wanted = {name: _ROWS[name] for name in names}
        if any(name.endswith("(o)") for name in wanted):
            wanted["present(o)"] = Row.PRESENT
        rows = sorted(set(wanted.values()))
        self._road = scenario.road
        self._rows = np.array(rows, dtype=np.int64)
        self._views = [
            (name, (rows.index(row), ..., slice(1, None) if name.endswith("(o)") else c.EGO))
            for name, row in wanted.items()
        ]
        self._type_limits = np.array(
            [
                settings.truck_speed_limit if kind == "truck" and not types_in else math.inf
                for kind in scenario.vehicle_types
            ]
        )
        self._types_in, self._truck_limit = types_in, settings.truck_speed_limit
        self._by_type = [i for i, row in enumerate(rows) if row in _BY_TYPE]
        self._along = [i for i, row in enumerate(rows) if row in _ALONG and self._road.roads > 1]
        self._parameters = (
            settings.advisory_speed,
            settings.rule_range,
            settings.traffic_count,
            float(scenario.dt),
        )
        self._sorts = Row.TRAFFIC_SPEED in rows
        self._remembers = Row.SEPARATION in rows

    def memory(self, world: np.ndarray) -> State:
        """Return what the next sample needs of this one. For most rules that is nothing."""
        return {_BEFORE: world[..., :MOTION_WIDTH].copy()} if self._remembers else {}

    def of_drive(self, worlds: np.ndarray) -> dict[str, np.ndarray]:
        """Return the signals of one drive, whose samples take the place of the rollouts."""
        return self(worlds, self.memory(np.concatenate([np.zeros_like(worlds[:1]), worlds[:-1]])))

    def __call__(self, world: np.ndarray, state: State | None = None) -> dict[str, np.ndarray]:
        """Map (n, slots, VEHICLE_WIDTH) to (n,) for a `name`, (n, slots - 1) for a `name(o)`.

        `state` includes the `memory` of the sample before, if there was one.
        """
        world = np.require(world, np.float64, ("C", "W"))
        before = np.require((state or {}).get(_BEFORE, _NO_WORLD), np.float64, ("C", "W"))
        order = _NO_ORDER
        if self._sorts:
            order = np.ascontiguousarray(np.argsort(-world[:, :, c.S], kind="stable"))
        values = np.empty((len(self._rows), *world.shape[:2]))
        kernels.compute_signals(
            self._road,
            world,
            before,
            order,
            self._type_limits,
            self._parameters,
            self._rows,
            values,
        )
        if self._types_in and self._by_type:
            limits = np.where(self._types_in(world) == "truck", self._truck_limit, math.inf)
            values[self._by_type] = np.minimum(values[self._by_type], limits)
        if self._along:
            values[self._along] -= ROAD_SPACING * road_number(world[:, :, c.S])
        return {name: values[view] for name, view in self._views}
