"""The lanes of a chain of roads, as a table that is linear in s between its rows."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stlams_ros.driving.road import ACCESS_RAMP, EXIT_RAMP, MAIN_LANE, SHOULDER
from stlams_ros.driving.scenario.openscenario.document import Node
from stlams_ros.driving.scenario.openscenario.opendrive import Chain, Link
from stlams_ros.driving.storyboard.records import LANE

MAX_LANES = 200  # that begin anywhere along the chain
NOT_FOR_CARS = -1
_STRIDE = 1.0  # m between rows where a border is curved
_SAME_PLACE = 1e-6  # m
_KINDS = {
    **dict.fromkeys(("driving", "bidirectional", "slipLane", "connectingRamp"), MAIN_LANE),
    **dict.fromkeys(("entry", "onRamp", "mwyEntry"), ACCESS_RAMP),
    **dict.fromkeys(("exit", "offRamp", "mwyExit"), EXIT_RAMP),
    **dict.fromkeys(("stop", "shoulder"), SHOULDER),
}
_SPEED_UNITS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704}
_LIMIT_SIGNS = {"274": "km/h", "R2-1": "mph"}  # the German and the US catalogs
_END_OF_LIMIT_SIGNS = ("278", "282")


class LaneTable(NamedTuple):
    """Column 0 is the centre lane. A lane keeps its column from one section to the next."""

    lanes: np.ndarray  # (pieces, lanes) of LANE
    kinds: np.ndarray  # (pieces, lanes) a `Road`'s kind of lane, or NOT_FOR_CARS
    limits: np.ndarray  # (pieces, lanes) m/s

    def at(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the piece at each s, and there each lane's centre and width."""
        piece = np.maximum(np.searchsorted(self.lanes["start"][:, 0], s, side="right") - 1, 0)
        rows = self.lanes[piece]
        along = np.maximum(s[:, None] - rows["start"], 0.0)
        centres = rows["centre"] + rows["centre_slope"] * along
        return piece, centres, rows["width"] + rows["width_slope"] * along


def tabulate_lanes(chain: Chain) -> LaneTable:
    """Before the first piece and in the last, which begins at the road's end, nothing changes."""
    sections, columns, before = [], 1, dict[int, tuple[int, int | None]]()
    for link in chain.links:
        for section, begin, end in _sections(link):
            lanes = {
                int(lane.number("id")): lane
                for side in ("left", "right")
                for lane in section.below(side, "lane")
            }
            continued = _continued(before, lanes, link.sign)
            for number in lanes:
                if number not in continued:
                    continued[number], columns = columns, columns + 1
            if columns > MAX_LANES:
                raise section.error(f"the road has more lanes than the limit of {MAX_LANES}.")
            before = {
                link.sign * n: (continued[n], _onward(lane, link.sign)) for n, lane in lanes.items()
            }
            sections.append((link, lanes, continued, begin, end))
    if not sections:
        raise chain.links[0].node.error("it needs lanes with a laneSection.")
    parts = [_tabulate(*section, columns) for section in sections]
    table = LaneTable(
        *(np.concatenate([*each, each[-1][-1:]]) for each in zip(*parts, strict=True))
    )
    last = table.lanes[-1]
    for name in ("centre", "width"):
        last[name] += last[f"{name}_slope"] * (chain.length - last["start"])
        last[f"{name}_slope"] = 0.0
    last["start"] = chain.length
    _hold_ended_lanes(table.lanes)
    return table


def _sections(link: Link) -> Iterator[tuple[Node, float, float]]:
    sections = sorted(link.node.below("lanes", "laneSection"), key=lambda one: one.number("s"))
    ends = [*(section.number("s") for section in sections), link.length]
    spans = zip(sections, itertools.pairwise(ends), strict=True)
    for section, (begin, end) in list(spans)[:: link.sign]:
        if end - begin > _SAME_PLACE:
            yield section, begin, end


def _onward(lane: Node, sign: int) -> int | None:
    """Return the id of the lane's successor (1) or predecessor (-1)."""
    links = lane.below("link", "successor" if sign > 0 else "predecessor")
    return int(links[0].number("id")) if links else None


def _continued(
    before: dict[int, tuple[int, int | None]], lanes: dict[int, Node], sign: int
) -> dict[int, int]:
    """Return the columns that lanes take over: by their links, or else by their ids."""
    by_link = [(onward, column) for column, onward in before.values() if onward in lanes]
    for number, lane in lanes.items():
        if (back := _onward(lane, -sign)) is not None:
            same_side = int(math.copysign(back, sign * number))
            by_link += [(number, before[same_side][0])] if same_side in before else []
    by_id = [(n, before[sign * n][0]) for n in lanes if sign * n in before]
    found: dict[int, int] = {}
    for number, column in by_link + by_id:
        if number is not None and number not in found and column not in found.values():
            found[number] = column
    return found


def _tabulate(
    link: Link,
    lanes: dict[int, Node],
    columns: dict[int, int],
    begin: float,
    end: float,
    count: int,
) -> LaneTable:
    offset = _Cubics(link.node.below("lanes", "laneOffset"), "s", 0.0)
    widths = {
        n: _Cubics(lane.all("width") or lane.all("border"), "sOffset", begin)
        for n, lane in lanes.items()
    }
    limits = {n: _speed_limits(link.node, lane, begin) for n, lane in lanes.items()}
    signs = {with_s: _signs(link.node, with_s) for with_s in (True, False)}
    cuts = [begin, end, *(s for each in (*limits.values(), *signs.values()) for s, _ in each)]
    for cubics in (offset, *widths.values()):
        cuts += cubics.cuts(begin, end)
    s = np.unique(np.clip(cuts, begin, end).round(6))
    ends = np.array([s[:-1], s[1:]])[:: link.sign, :: link.sign]  # (2, pieces) in the chain's order
    middle, length = ends.mean(axis=0), np.abs(ends[1] - ends[0])
    table = LaneTable(
        np.zeros((len(middle), count), LANE),
        np.full((len(middle), count), NOT_FOR_CARS),
        np.full((len(middle), count), math.inf),
    )
    table.lanes["start"], table.lanes["sign"] = link.s_of(ends[0])[:, None], link.sign

    def write(column: int, inner: np.ndarray, outer: np.ndarray) -> None:
        for name, values in (
            ("centre", link.sign * (inner + outer) / 2),
            ("width", abs(outer - inner)),
        ):
            table.lanes[name][:, column] = values[0]
            table.lanes[f"{name}_slope"][:, column] = (values[1] - values[0]) / length

    centre = offset.at(ends, middle)
    write(0, centre, centre)
    table.lanes["traffic"][:, 0] = link.sign
    keeps_right = link.node.code("rule", {"RHT": 1, "LHT": -1}, "RHT")
    for side in (1, -1):
        inner = centre
        for number in sorted((n for n in lanes if n * side > 0), key=abs):
            column, kind = columns[number], _KINDS.get(lanes[number].text("type", ""), NOT_FOR_CARS)
            values = widths[number].at(ends, middle)
            outer = inner + side * values if lanes[number].all("width") else centre + values
            write(column, inner, outer)
            rows, inner = table.lanes[:, column], outer
            rows["id"], rows["traffic"] = link.sign * number, -side * keeps_right * link.sign
            rows["driving"], table.kinds[:, column] = kind not in (NOT_FOR_CARS, SHOULDER), kind
            with_s = side != keeps_right
            for place, limit in limits[number]:
                table.limits[middle > place, column] = limit
            for place, limit in signs[with_s]:
                table.limits[middle > place if with_s else middle < place, column] = limit
    return table


class _Cubics:
    """OpenDRIVE's piecewise cubics in s. Before the first piece the value is 0."""

    def __init__(self, nodes: list[Node], attribute: str, origin: float) -> None:
        rows = [[origin + one.number(attribute), *(one.number(k) for k in "abcd")] for one in nodes]
        self._rows = np.array(sorted([[-1.0, 0, 0, 0, 0], *rows], key=lambda row: row[0]))

    def cuts(self, begin: float, end: float) -> list[float]:
        starts, cuts = np.clip([*self._rows[:, 0], end], begin, end), list[float]()
        for row, (low, high) in zip(self._rows, itertools.pairwise(starts), strict=True):
            cuts += np.arange(low, high, _STRIDE).tolist() if row[3:].any() else [low]
        return cuts

    def at(self, ends: np.ndarray, middle: np.ndarray) -> np.ndarray:
        start, a, b, c, d = self._rows[np.searchsorted(self._rows[:, 0], middle) - 1].T
        u = ends - start
        return np.asarray(a + u * (b + u * (c + u * d)))


def _speed_limits(road: Node, lane: Node, begin: float) -> list[tuple[float, float]]:
    """Return where each limit starts. A lane's own come last, and so replace the road's."""
    found = [(kind.number("s"), _speed(kind.find("speed"))) for kind in road.all("type")]
    return found + [(begin + speed.number("sOffset"), _speed(speed)) for speed in lane.all("speed")]


def _speed(node: Node | None) -> float:
    if node is None or node.text("max") in ("no limit", "undefined"):
        return math.inf
    return float(node.number("max", least=0.0) * node.code("unit", _SPEED_UNITS, "m/s"))


def _signs(road: Node, with_s: bool) -> list[tuple[float, float]]:
    """Return the speed signs that traffic in one direction passes, in that order."""
    found = []
    for sign in road.below("signals", "signal"):
        kind = sign.text("type", "")
        if sign.text("orientation", "none") == ("-" if with_s else "+"):
            continue
        if kind in _END_OF_LIMIT_SIGNS:
            found.append((sign.number("s"), math.inf))
        elif kind in _LIMIT_SIGNS and sign.number("value", 0.0) > 0:
            unit = _SPEED_UNITS.get(sign.text("unit", ""), _SPEED_UNITS[_LIMIT_SIGNS[kind]])
            found.append((sign.number("s"), sign.number("value") * unit))
    return sorted(found, reverse=not with_s)


def _hold_ended_lanes(lanes: np.ndarray) -> None:
    """Where a lane is not there, an entity that was in it goes straight on."""
    for column in lanes.T[1:]:
        there = np.flatnonzero(column["id"])
        nearest = there[np.maximum(np.searchsorted(there, np.arange(len(column)), "right") - 1, 0)]
        absent = column["id"] == 0
        lengths = np.append(np.diff(column["start"]), 0.0)
        ends = column["centre"] + column["centre_slope"] * lengths
        held = np.where(np.arange(len(column)) > nearest, ends[nearest], column["centre"][nearest])
        column["centre"][absent] = held[absent]
        column["traffic"][absent] = column["traffic"][nearest][absent]
