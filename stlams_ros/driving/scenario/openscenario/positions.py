"""Reads positions and trajectories."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from stlams_ros.driving.road import ROAD_SPACING
from stlams_ros.driving.scenario.openscenario.document import Node
from stlams_ros.driving.scenario.openscenario.expressions import Number
from stlams_ros.driving.scenario.openscenario.tables import Tables
from stlams_ros.driving.scenario.openscenario.values import each
from stlams_ros.driving.storyboard.player import Row
from stlams_ros.driving.storyboard.records import NONE, Place

_PAST_THE_END = 0.01  # m that a position may lie beyond its road
_INSIDE = 1e-5  # m; exactly at a road's end, a position would be on the next road


def add_position(tables: Tables, holder: Node, in_trajectory: bool = False) -> int:
    """Add the position that an element such as `Position` holds, and return its row."""
    node = holder.child()
    if node.tag == "WorldPosition":
        place = {"along": node.number("x"), "across": node.number("y")}
        turn = {"heading": node.number("h", 0.0), "absolute": 1, "oriented": node.has("h")}
        return tables.add("positions", node, kind=Place.WORLD, **place, **turn)
    if node.tag == "TrajectoryPosition":
        first, last, other = add_trajectory(tables, node.child("TrajectoryRef").child(), False)
        if in_trajectory:
            raise node.unsupported("One trajectory cannot be laid along another.")
        row = {"kind": Place.TRAJECTORY, "first": first, "last": last, "other": other}
        row |= {"along": node.number("s", least=0.0), "across": node.number("t", 0.0)}
    elif node.tag in ("RoadPosition", "LanePosition"):
        row = {"kind": Place.ROAD, "along": _chain_s(tables, node)}
        if node.tag == "LanePosition":
            row |= {"kind": Place.LANE, "lane": node.number("laneId")}
        row["across"] = (
            node.number("t") if node.tag == "RoadPosition" else node.number("offset", 0.0)
        )
    else:
        row = _relative(node) | {"other": tables.entity(node)}
    if orientation := node.find("Orientation"):
        usual = "relative" if tables.version >= (1, 3) else "absolute"
        row["absolute"] = orientation.code("type", {"absolute": 1, "relative": 0}, usual)
        row |= {"heading": orientation.number("h", 0.0), "oriented": 1}
    return tables.add("positions", node, **row)


def _relative(node: Node) -> Row:
    if node.tag in ("RelativeWorldPosition", "RelativeObjectPosition"):
        kind = Place.RELATIVE_WORLD if "World" in node.tag else Place.RELATIVE_OBJECT
        return {"kind": kind, "along": node.number("dx"), "across": node.number("dy")}
    if node.tag == "RelativeRoadPosition":
        return {
            "kind": Place.RELATIVE_ROAD,
            "along": node.number("ds"),
            "across": node.number("dt"),
        }
    if node.tag != "RelativeLanePosition":
        raise node.unsupported("Use a world, road, lane or relative position here.")
    kind, along = (
        (Place.RELATIVE_ALONG_LANE, "dsLane") if node.has("dsLane") else (Place.RELATIVE_LANE, "ds")
    )
    lane, offset = node.number("dLane"), node.number("offset", 0.0)
    return {"kind": kind, "along": node.number(along), "lane": lane, "across": offset}


def _chain_s(tables: Tables, node: Node) -> Number:
    """Return the storyboard's s for a road's id and its own s, on each rollout's chain."""
    s, road_id = node.number("s"), node.value("roadId")
    found: Number = 0.0
    for number, chain in enumerate(tables.roads.chains):
        links = {link.node.text("id"): link[1:] for link in reversed(chain.links)}
        start, length, sign = each(road_id, functools.partial(_link_of, links))
        is_here = tables.road_number == number
        if np.any(is_here & np.isnan(length)):
            raise node.error(
                f"its road is not in {chain.path.name}, or is not linked to the road that the "
                f"scenario starts on. Linked roads: {', '.join(sorted(links)[:20])}."
            )
        outside = np.ravel(is_here & ((s < -_PAST_THE_END) | (s > length + _PAST_THE_END)))
        if outside.any():
            own, end = (np.broadcast_to(one, outside.shape)[outside][0] for one in (s, length))
            raise node.error(
                f"s is {own:g}, but its road in {chain.path.name} runs from 0 to {end:g}."
            )
        own = np.clip(s, _INSIDE, length - _INSIDE)
        along = number * ROAD_SPACING + start + np.where(sign > 0, own, length - own)
        found = np.where(is_here, along, found)[()]
    return found


def _link_of(links: dict[str, Any], road_id: str) -> Any:
    return links.get(road_id.strip(), (0.0, math.nan, 0))


def add_trajectory(tables: Tables, node: Node, timed: bool) -> tuple[Number, Number, Number]:
    """Return the range of its segments, and the entity that its positions are relative to."""

    def read(trajectory: Node) -> tuple[Number, Number, Number]:
        if trajectory.tag != "Trajectory":
            raise node.error(f"it must lead to a Trajectory, not to a {trajectory.tag}.")
        if np.any(trajectory.flag("closed", False)):
            raise trajectory.error("a closed trajectory is not supported.")
        shape, positions = trajectory.child("Shape").child(), len(tables.rows["positions"])
        if shape.tag not in _SHAPES:
            raise shape.unsupported("Use a Polyline, a Clothoid or a ClothoidSpline.")
        segments, first = _SHAPES[shape.tag](tables, shape, timed), len(tables.rows["segments"])
        if not segments:
            raise shape.error("it needs two vertices, or a segment.")
        for segment in segments:
            if np.any(segment["time_end"] < segment["time_start"]):
                raise shape.error("its times must not decrease.")
            tables.add("segments", shape, **segment)
        others = [row["other"] for row in tables.rows["positions"][positions:] if "other" in row]
        if any(np.any(other != others[0]) for other in others):
            raise shape.error("positions relative to different entities are not supported.")
        return first, first + len(segments), others[0] if others else NONE

    found: tuple[Number, Number, Number] = tables.resolved(node, "TrajectoryCatalog", read)
    return found


def _time(node: Node, name: str, timed: bool) -> Number:
    return node.number(name, None if timed else 0.0)


def _polyline(tables: Tables, shape: Node, timed: bool) -> list[Row]:
    vertices = [
        (add_position(tables, vertex.child("Position"), True), _time(vertex, "time", timed) * timed)
        for vertex in shape.all("Vertex")
    ]
    return [
        {"start": start, "end": end, "time_start": began, "time_end": ended}
        for (start, began), (end, ended) in itertools.pairwise(vertices)
    ]


def _clothoid(tables: Tables, shape: Node, timed: bool) -> list[Row]:
    curvature, length = shape.number("curvature"), shape.number("length", least=0.0)
    change = shape.number("curvatureDot" if shape.has("curvatureDot") else "curvaturePrime", 0.0)
    row = {"start": add_position(tables, shape.child("Position"), True), "length": length}
    row |= {"curvature_start": curvature, "curvature_end": curvature + change * length}
    began, ended = (_time(shape, name, timed) * timed for name in ("startTime", "stopTime"))
    return [row | {"time_start": began, "time_end": ended}]


def _clothoid_spline(tables: Tables, shape: Node, timed: bool) -> list[Row]:
    nodes, rows = shape.all("ClothoidSplineSegment"), []
    times = [*(_time(node, "timeStart", timed) for node in nodes), _time(shape, "timeEnd", timed)]
    for node, (began, ended) in zip(nodes, itertools.pairwise(times), strict=True):
        row = {"length": node.number("length", least=0.0), "turn": node.number("hOffset", 0.0)}
        row |= {
            "curvature_start": node.number("curvatureStart"),
            "curvature_end": node.number("curvatureEnd"),
        }
        if start := node.find("PositionStart"):
            row["start"] = add_position(tables, start, True)
        rows.append(row | {"time_start": began * timed, "time_end": ended * timed})
    return rows


_SHAPES: dict[str, Any] = {
    "Polyline": _polyline,
    "Clothoid": _clothoid,
    "ClothoidSpline": _clothoid_spline,
}
