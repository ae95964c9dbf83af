"""Reads an OpenDRIVE file as one chain of roads, and works out its reference line."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from stlams_ros.driving.scenario.openscenario.document import Files, Node
from stlams_ros.errors import InputError

MAX_LENGTH = 100_000.0  # m, of the chain
_LOOP_LENGTH = 20_000.0  # m for which a closed track is driven round
_FINE = 0.25  # m between the points at which a geometry is worked out
_MAX_GAP = 1.0  # m between the end of one geometry and the start of the next
_GEOMETRIES = ("line", "arc", "spiral", "poly3", "paramPoly3")


class Link(NamedTuple):
    """A road's place in the chain, whose s counts from the start of the first."""

    node: Node
    start: float
    length: float
    sign: int  # -1 if the road's own s runs against the chain's

    def s_of(self, own_s: np.ndarray) -> np.ndarray:
        return self.start + (own_s if self.sign > 0 else self.length - own_s)


class Chain(NamedTuple):
    path: Path
    links: list[Link]
    points: np.ndarray  # (4, K): s, x, y and the unwrapped yaw of the reference line

    @property
    def length(self) -> float:
        return self.links[-1].start + self.links[-1].length


def read_chain(files: Files, path: Path, road_id: str | None) -> Chain:
    """Return the roads that are linked to this one or, given none, the longest such chain."""
    root = files.open(path)
    if root.tag != "OpenDRIVE":
        raise root.error("the road network must be an OpenDRIVE file.")
    roads = {road.text("id"): road for road in root.all("road")}
    crossing = [road for road in roads.values() if road.text("junction", "-1") not in ("-1", "")]
    for junction in (*root.all("junction"), *crossing):
        raise InputError(
            f"{junction.place}: the road network has a junction. Junctions are out of scope: the "
            "planner and the rules are for highways. Use a road without one."
        )
    if not roads:
        raise root.error("it has no road.")
    if road_id in roads:
        links = _chain(roads, road_id)
    else:
        chains, left = [], dict(roads)
        while left:
            chains.append(_chain(roads, next(iter(left))))
            for link in chains[-1]:
                left.pop(link.node.text("id"), None)
        links = max(chains, key=lambda chain: chain[-1].start + chain[-1].length)
    if links[-1].start + links[-1].length > MAX_LENGTH:
        raise root.error(f"its road is longer than the limit of {MAX_LENGTH / 1000:.0f} km.")
    return Chain(path, links, _reference_line(links))


def _next(roads: dict[str, Node], road: Node, sign: int) -> tuple[Node, int] | None:
    """Return the road that follows when this one is driven with its s (1) or against it."""
    for link in road.below("link", "successor" if sign > 0 else "predecessor"):
        if link.text("elementId", "") in roads:
            usual = "start" if sign > 0 else "end"
            return roads[link.text("elementId")], link.code(
                "contactPoint", {"start": 1, "end": -1}, usual
            )
    return None


def _chain(roads: dict[str, Node], road_id: str) -> list[Link]:
    road, sign, passed = roads[road_id], 1, {roads[road_id].element}
    while (before := _next(roads, road, -sign)) and before[0].element not in passed:
        road, sign = before[0], -before[1]
        passed.add(road.element)
    if before:  # a closed track starts with the road that was asked for
        road, sign = roads[road_id], 1
    links, start, passed = [], 0.0, set()
    following: tuple[Node, int] | None = (road, sign)
    while following and (following[0].element not in passed or start < _LOOP_LENGTH):
        road, sign = following
        links.append(Link(road, start, road.number("length", least=0.0), sign))
        passed.add(road.element)
        start += max(links[-1].length, 1e-3)
        following = _next(roads, road, sign) if len(links) < len(roads) + 1000 else None
    return links


def _reference_line(links: list[Link]) -> np.ndarray:
    parts: list[np.ndarray] = []
    for link in links:
        geometries = sorted(
            link.node.below("planView", "geometry"), key=lambda one: one.number("s")
        )
        if not geometries:
            raise link.node.error("it needs a planView with a geometry.")
        for geometry in geometries[:: link.sign]:
            part = _geometry(geometry, link.length)[:, :: link.sign]
            part[0], part[3] = link.s_of(part[0]), part[3] + (0.0 if link.sign > 0 else math.pi)
            gap = math.dist(parts[-1][1:3, -1], part[1:3, 0]) if parts else 0.0
            if gap > _MAX_GAP:
                raise geometry.error(f"it begins {gap:.1f} m from where the road before it ends.")
            parts.append(part)
    points = np.hstack(parts)
    points[0], points[3] = np.maximum.accumulate(points[0]), np.unwrap(points[3])
    return points


def _geometry(node: Node, road_length: float) -> np.ndarray:
    """Return the road's own s, x, y and yaw at points along one geometry."""
    length, shape = node.number("length", least=0.0), node.child(*_GEOMETRIES)
    if node.number("s") + length > road_length + _MAX_GAP:
        raise node.error(f"it runs past the end of its road, which is {road_length:g} m long.")
    along = np.linspace(0.0, length, 2 if shape.tag == "line" else 2 + int(length / _FINE))
    if shape.tag in ("poly3", "paramPoly3"):
        along, local, turn = _polynomial(shape, along)
    else:
        local, turn = _clothoid(shape, along)
    yaw = node.number("hdg")
    place = complex(node.number("x"), node.number("y")) + local * np.exp(1j * yaw)
    return np.array([node.number("s") + along, place.real, place.imag, yaw + turn])


def _clothoid(shape: Node, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return points, as complex numbers, and directions. Lines and arcs are clothoids too."""
    first = last = shape.number("curvature") if shape.tag == "arc" else 0.0
    if shape.tag == "spiral":
        first, last = shape.number("curvStart"), shape.number("curvEnd")
    turn = Polynomial([0.0, first, 0.5 * (last - first) / max(along[-1], 1e-9)])
    ends, middles = np.exp(1j * turn(along)), np.exp(1j * turn(0.5 * (along[1:] + along[:-1])))
    steps = np.diff(along) * (ends[:-1] + 4.0 * middles + ends[1:]) / 6.0  # Simpson's rule
    return np.append(0.0, np.cumsum(steps)), turn(along)


def _polynomial(shape: Node, along: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    length = max(along[-1], 1e-9)
    if shape.tag == "poly3":
        curve = Polynomial([0.0, 1.0]) + 1j * Polynomial([shape.number(k) for k in "abcd"])
        p = along
    else:
        curve = Polynomial([complex(shape.number(f"{k}U"), shape.number(f"{k}V")) for k in "abcd"])
        p = along / shape.code("pRange", {"normalized": length, "arcLength": 1.0}, "normalized")
    arc = np.append(0.0, np.cumsum(np.abs(np.diff(curve(p)))))
    if shape.tag == "poly3":  # it ends where its length is used up
        p = np.interp(along, arc, p)
    else:
        along = arc * length / max(arc[-1], 1e-9)
    return along, curve(p), np.unwrap(np.angle(curve.deriv()(p)))
