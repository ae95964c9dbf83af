"""Plays a storyboard for a batch of rollouts."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import ReferenceLine
from stlams_ros.driving.storyboard import records as r
from stlams_ros.driving.storyboard.step import Rollouts, Tables, advance
from stlams_ros.sampling.system import State

_TABLES = {
    "setup": r.SETUP,
    "bodies": r.BODY,
    "elements": r.ELEMENT,
    "conditions": r.CONDITION,
    "subjects": r.SUBJECT,
    "actions": r.ACTION,
    "positions": r.POSITION,
    "segments": r.SEGMENT,
    "variables": r.VARIABLE,
}
_STATE = {"clocks": r.CLOCK, "entities": r.ENTITY, "statuses": r.STATUS, "memories": r.MEMORY}
_CHANGING = (*_STATE, "queues", "variables", "vehicles")
# What a field holds unless it is given. All others hold 0.
_BLANK: dict[str, float] = {
    **dict.fromkeys(("action", "actor", "other", "which", "queue", "start", "end"), r.NONE),
    **dict.fromkeys(("speed_action", "path_action", "last_sample", "first_sample"), r.NONE),
    **dict.fromkeys(("started", "ended", "stopped", "skipped"), r.NEVER),
    **dict.fromkeys(("still_since", "off_road_since"), r.NEVER),
}

Row = dict[str, Any]  # a table's fields: each a number, or an array with one for each rollout


class Program(NamedTuple):
    """The tables of a batch, packed into words of eight bytes."""

    words: np.ndarray
    sizes: tuple[int, ...]  # the rows of each table
    cells: np.ndarray  # the words that differ between rollouts
    values: np.ndarray  # (rollouts, cells)


class Map(NamedTuple):
    """The roads that a storyboard plays on."""

    line: ReferenceLine
    lanes: np.ndarray  # (pieces, lanes) of LANE
    carriageways: np.ndarray  # of CARRIAGEWAY


def pack(tables: Mapping[str, Sequence[Row]], rollouts: int) -> Program:
    """Return the program whose tables, named as in `Tables`, have these rows."""
    words: list[np.ndarray] = []
    cells, columns, offset = [], [], 0
    for name, dtype in _TABLES.items():
        table, fields = _blank(dtype, len(tables[name])), dtype.names or ()
        for index, row in enumerate(tables[name]):
            for field, value in row.items():
                if isinstance(value, np.ndarray):
                    cells.append(offset + index * len(fields) + fields.index(field))
                    columns.append(value.astype(dtype[field]).view(np.int64))
                else:
                    table[field][index] = value
        words.append(table.view(np.int64))
        offset += len(words[-1])
    values = np.stack(columns, axis=1) if columns else np.zeros((rollouts, 0), np.int64)
    sizes = tuple(len(tables[name]) for name in _TABLES)
    return Program(np.concatenate(words), sizes, np.array(cells, np.int64), values)


def records_of(state: State, name: str) -> np.ndarray:
    """Return a part of the state, such as `clocks`, as (rollouts, rows) records."""
    return np.ascontiguousarray(state[name]).view(_STATE[name])


class Player:
    """The state is the fields of `Rollouts`, as plain arrays, and `vehicles`, the world.

    A `scripted` player never hands the ego to the planner.
    """

    def __init__(
        self, roads: Map, program: Program, dt: float, max_yaw_rate: float, scripted: bool
    ) -> None:
        self._map, self._dt, self._max_yaw_rate = roads, float(dt), float(max_yaw_rate)
        self._program = program._replace(words=program.words.copy(), values=program.values[:0])
        self._tables().setup["scripted"] = scripted

    def begin(self, values: np.ndarray) -> State:
        """Run Init for the rollouts whose words of the tables are `values`."""
        tables, n = self._tables(), len(values)
        rows = (1, len(tables.bodies), len(tables.elements), len(tables.conditions))
        state: State = {
            name: np.tile(_blank(dtype, count).view(np.int64), (n, 1))
            for (name, dtype), count in zip(_STATE.items(), rows, strict=True)
        }
        queues = tables.conditions["queue"].max(initial=r.NONE) + 1
        state["queues"] = np.zeros((n, queues, r.MAX_PENDING))
        state["variables"] = np.zeros((n, len(tables.variables)))
        state["vehicles"] = np.zeros((n, len(tables.bodies), c.VEHICLE_WIDTH))
        return self.advance({"values": values, **state}, 0, np.zeros((n, 2)))

    def advance(self, state: State, sample: int, inputs: np.ndarray) -> State:
        """Return the state at `sample`, given that before it and the ego's inputs."""
        new = {name: np.array(state[name], order="C") for name in _CHANGING}
        new["values"] = np.require(state["values"], requirements=("C", "W"))
        parts = (
            records_of(new, name) if name in _STATE else new[name] for name in Rollouts._fields
        )
        tables = self._tables(self._program.words.copy())  # a copy, as threads may share a player
        advance(
            *self._map,
            tables,
            self._program.cells,
            self._max_yaw_rate,
            Rollouts(*parts),
            int(sample),
            self._dt,
            np.array(inputs, np.float64, order="C"),
            np.empty(len(tables.bodies), r.ENTITY),
            new["vehicles"],
        )
        return new

    def _tables(self, words: np.ndarray | None = None) -> Tables:
        words = self._program.words if words is None else words
        views, start = [], 0
        for dtype, size in zip(_TABLES.values(), self._program.sizes, strict=True):
            views.append(np.ndarray(size, dtype, words, start))
            start += size * dtype.itemsize
        return Tables(words, *views)


def _blank(dtype: np.dtype, rows: int) -> np.ndarray:
    table = np.zeros(rows, dtype)
    for field in dtype.names or ():
        table[field] = _BLANK.get(field, 0)
    return table
