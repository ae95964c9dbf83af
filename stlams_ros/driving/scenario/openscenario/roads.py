"""The roads of a scenario: as the storyboard sees them, and as the ego's stack does."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stlams_ros.driving.road import (
    GRID_SPACING,
    MAIN_LANE,
    MAX_ROADS,
    ROAD_SPACING,
    RUN_OFF,
    ReferenceLine,
    Road,
)
from stlams_ros.driving.scenario.band import with_band
from stlams_ros.driving.scenario.model import Lanelet
from stlams_ros.driving.scenario.openscenario.document import Node
from stlams_ros.driving.scenario.openscenario.lane_table import NOT_FOR_CARS, tabulate_lanes
from stlams_ros.driving.scenario.openscenario.opendrive import Chain, read_chain
from stlams_ros.driving.scenario.openscenario.values import Choice, to_text, varies
from stlams_ros.driving.storyboard.player import Map
from stlams_ros.driving.storyboard.records import CARRIAGEWAY, LANE
from stlams_ros.errors import InputError

_NARROWEST = 0.5  # m; a lane that is narrower is not there yet
_LANELET_LENGTH = 100.0  # m
_LANELET_POINTS = 21
_LANELET_TYPES = ("mainCarriageWay", "accessRamp", "exitRamp", "shoulder")


class Roads:
    """One chain for each file that `LogicFile` may name. Chain k lies at k * ROAD_SPACING in s."""

    def __init__(self, root: Node) -> None:
        node = logic_file(root)
        named = node.value("filepath")
        texts = named.options if isinstance(named, Choice) else [node.text("filepath")]
        if len(texts) > MAX_ROADS:
            raise node.error(f"it names {len(texts)} files; the limit is {MAX_ROADS}.")
        self.numbers = {text.strip(): number for number, text in enumerate(texts)}
        for text in texts:
            if not node.file(text).is_file():
                raise node.error(f"there is no file {node.file(text)}.")
        road_id = _first_road(root)
        self.chains = [read_chain(root.files, node.file(text), road_id) for text in texts]
        self._tables = [tabulate_lanes(chain) for chain in self.chains]
        for chain, table in zip(self.chains, self._tables, strict=True):
            if not table.lanes["driving"].any():
                raise InputError(f"{chain.path}: the road has no lane of the type 'driving'.")
        # Outside a bend, the ego's road is longer than the reference line.
        longest = max(chain.length + 30.0 * np.ptp(chain.points[3]) for chain in self.chains)
        self._grid = GRID_SPACING * np.arange(-RUN_OFF, math.ceil(longest / GRID_SPACING) + RUN_OFF)

    def map(self, carriageways: np.ndarray | None = None) -> Map:
        """Without `carriageways`, the world's lane coordinates come out as NaN."""
        if carriageways is None:
            carriageways = np.full(4 * len(self.chains), math.nan, CARRIAGEWAY)
        x, y, yaw, curvature = np.hstack([_line(chain, self._grid) for chain in self.chains])
        line = ReferenceLine(self._grid[0], GRID_SPACING, x, y, yaw, curvature, len(self.chains))
        width, parts = max(table.lanes.shape[1] for table in self._tables), []
        for number, table in enumerate(self._tables):
            part = np.zeros((1 + len(table.lanes), width), LANE)
            part[:, : table.lanes.shape[1]] = np.concatenate([table.lanes[:1], table.lanes])
            part["start"] = number * ROAD_SPACING + part["start"][:, :1]
            part["start"][0] -= ROAD_SPACING / 4
            part["centre_slope"][0] = part["width_slope"][0] = 0.0
            parts.append(part)
        return Map(line, np.concatenate(parts), carriageways)

    def for_ego(self, keys: Sequence[int]) -> tuple[Road, Map, tuple[Lanelet, ...]]:
        """Return the ego's road with these of `Clock.carriageway` on it, and all that they show."""
        if len(keys) > MAX_ROADS:
            raise InputError(f"The ego starts on more carriageways than the limit of {MAX_ROADS}.")
        carriageways = np.full(4 * len(self.chains), math.nan, CARRIAGEWAY)
        roads, lanelets = [], list[Lanelet]()
        for place, key in enumerate(keys):
            road, origin, direction, centre = self._carriageway(key)
            origin += ROAD_SPACING * (place - direction * (key // 4))
            carriageways[key] = origin, direction, centre
            roads.append(road)
            lanelets += self._lanelets(key // 4, place, len(lanelets))
        return _side_by_side(roads), self.map(carriageways), tuple(lanelets)

    def _carriageway(self, key: int) -> tuple[Road, float, float, float]:
        """Return one side of a chain, along the middle of its main lanes and in one direction."""
        chain, table = self.chains[key // 4], self._tables[key // 4]
        side, direction = (1 if key & 2 else -1), (-1.0 if key & 1 else 1.0)
        usable = (table.lanes["id"] * side > 0) & (table.kinds != NOT_FOR_CARS)
        main = usable & (table.kinds == MAIN_LANE)
        centre = float(table.lanes["centre"][main if main.any() else usable].mean())
        ends = np.array([-ROAD_SPACING, *chain.points[0], ROAD_SPACING])
        along = ends - centre * np.interp(ends, chain.points[0], chain.points[3])
        if np.any(np.diff(along) < -0.5):
            raise InputError(f"{chain.path}: the road bends too sharply for its lanes' widths.")
        origin = -direction * along[1 if direction > 0 else -2]
        s = np.interp(direction * (self._grid - origin), np.maximum.accumulate(along), ends)
        x, y, yaw, _ = _line(chain, s)
        piece, centres, widths = table.at(s)
        exists = usable[piece] & (widths > _NARROWEST)
        d = direction * (centres - centre)
        order = sorted(np.flatnonzero(exists.any(axis=0)), key=lambda k: d[exists[:, k], k].mean())
        tables = (d + widths / 2, d - widths / 2, exists, table.kinds[piece], table.limits[piece])
        left, right, exists, kind, limits = (np.ascontiguousarray(t.T[order]) for t in tables)
        for lane, there in enumerate(map(np.flatnonzero, exists)):
            for border in (left, right):
                border[lane] = np.interp(np.arange(len(s)), there, border[lane, there])
        road = Road(
            self._grid[0], GRID_SPACING, x - centre * np.sin(yaw), y + centre * np.cos(yaw),
            yaw + (0.0 if direction > 0 else math.pi), np.gradient(yaw, GRID_SPACING),
            left, right, exists, np.maximum(kind, MAIN_LANE), limits, d[:, 0], d[:, 0],
        )  # fmt: skip
        return with_band(road, None), origin, direction, centre

    def _lanelets(self, number: int, place: int, first_id: int) -> list[Lanelet]:
        chain, table, found = self.chains[number], self._tables[number], list[Lanelet]()
        cuts = np.linspace(0.0, chain.length, 1 + math.ceil(chain.length / _LANELET_LENGTH))
        for s in np.linspace(cuts[:-1], cuts[1:], _LANELET_POINTS, axis=1):
            (x, y, yaw, _), (piece, centres, widths) = _line(chain, s), table.at(s)
            there = (table.kinds[piece] != NOT_FOR_CARS) & (table.lanes["id"][piece] != 0)
            for lane in np.flatnonzero(there.sum(axis=0) > 1):
                at = np.flatnonzero(there[:, lane])
                way, row = table.lanes["traffic"][piece[at[0]], lane], piece[at[0]]
                left, right = (
                    np.column_stack([x - t * np.sin(yaw), y + t * np.cos(yaw)])[at[::way]]
                    for t in centres[:, lane] + np.outer([way, -way], widths[:, lane] / 2)
                )
                types = frozenset([_LANELET_TYPES[table.kinds[row, lane]]])
                limit, lanelet_id = float(table.limits[row, lane]), first_id + len(found) + 1
                found.append(Lanelet(lanelet_id, left, right, (), types, limit, False, place))
        return found


def logic_file(root: Node) -> Node:
    found = root.child("RoadNetwork").find("LogicFile")
    if found is None or not found.element.get("filepath", "").strip():
        raise root.child("RoadNetwork").error("it needs a LogicFile that names an OpenDRIVE road.")
    return found


def _first_road(root: Node) -> str | None:
    """Return the road of the first position that names one, and the same in all rollouts."""
    for element in root.element.iterfind("Storyboard/Init//*[@roadId]"):
        value: Any = Node(element, root.path, root.files, root.scope).value("roadId")
        if not varies(value):
            return to_text(value)
    return None


def _line(chain: Chain, s: np.ndarray) -> np.ndarray:
    """Return x, y, yaw and curvature. Beyond its ends the line runs straight on."""
    known = chain.points[0]
    x, y, yaw = (np.interp(s, known, values) for values in chain.points[1:])
    beyond = s - np.clip(s, known[0], known[-1])
    curvature = np.diff(np.interp([s - 0.5, s + 0.5], known, chain.points[3]), axis=0)[0]
    return np.array([x + beyond * np.cos(yaw), y + beyond * np.sin(yaw), yaw, curvature])


def _side_by_side(roads: list[Road]) -> Road:
    """Join the roads' grids. One with fewer lanes repeats its leftmost, as an absent lane."""
    lanes, joined = max(len(road.left) for road in roads), dict[str, Any]()
    for name, value in roads[0]._asdict().items():
        if isinstance(value, np.ndarray):
            parts = [getattr(road, name) for road in roads]
            if value.ndim == 2:
                mode: Any = "constant" if name == "exists" else "edge"
                parts = [np.pad(part, ((0, lanes - len(part)), (0, 0)), mode) for part in parts]
            joined[name] = np.concatenate(parts, axis=-1)
    return roads[0]._replace(roads=len(roads), **joined)
