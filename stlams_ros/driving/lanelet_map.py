"""The ego's road as a Lanelet2 map, in the OSM form that the library and Autoware read.

The road is cut across all its lanes into sections. Lanelet2 has no table of links: neighbours
share a border, and a lanelet starts on the points at which its predecessor ends.
"""

import math
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import shapely

from stlams_ros.driving.road import ROAD_SPACING, SHOULDER, Road, points_to_map
from stlams_ros.errors import InputError

_SECTION_LENGTH = 100.0  # m, at most
_SAME_BORDER = 0.2  # m between two lanes, up to which they share a border
_SIMPLIFY = 0.01  # m by which a border may cut a bend
_POINT_SPACING = 10.0  # m, at most, since planners look for the nearest point
# Without the tag, Lanelet2 would assume a country road's limit.
_NO_LIMIT = 250 / 3.6  # m/s
_EQUATOR, _POLE = 6_378_137.0, 6_356_752.314245  # WGS 84's radii, m
_PROJECTOR = "projector_type: Local\n"  # Autoware then reads local_x and local_y


class Section(NamedTuple):
    """The lanelets that lie side by side between two grid points."""

    first: int
    last: int
    ids: dict[int, int]  # by lane, from right to left


def one_road(road: Road, number: int) -> Road:
    """Return one of a scenario's roads by itself, at the same s."""
    size = len(road.x) // road.roads
    part = slice(number * size, (number + 1) * size)
    arrays = {
        name: np.ascontiguousarray(value[..., part])
        for name, value in road._asdict().items()
        if isinstance(value, np.ndarray)
    }
    return road._replace(s0=road.s0 + number * ROAD_SPACING, roads=1, **arrays)  # type: ignore[arg-type]


def sections(road: Road) -> list[Section]:
    """Cut a single road wherever a lane starts, ends or changes, and number its lanelets from 1."""
    traits = np.where(road.exists, [road.kind, road.speed_limit], -1)
    changes = 1 + np.flatnonzero((traits[..., 1:] != traits[..., :-1]).any(axis=(0, 1)))
    found, count = [], 0
    for start, end in pairwise(sorted({0, *changes.tolist(), len(road.x) - 1})):
        pieces = math.ceil((end - start) * road.ds / _SECTION_LENGTH)
        lanes = np.flatnonzero(road.exists[:, start]).tolist()
        for first, last in pairwise(np.linspace(start, end, pieces + 1).astype(int).tolist()):
            found.append(Section(first, last, {k: count + 1 + i for i, k in enumerate(lanes)}))
            count += len(lanes)
    return found


def write_map(road: Road, folder: Path) -> Path:
    """Write a folder that Autoware takes as its `map_path`, and return the map's file."""
    if road.roads > 1:
        raise InputError(
            f"The rollouts of this scenario drive on {road.roads} different roads or carriageways, "
            "and a map holds one. Fix the parameter that chooses, with --param NAME=VALUE."
        )
    path = folder / "lanelet2_map.osm"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(_Osm(road).text())
        (folder / "map_projector_info.yaml").write_text(_PROJECTOR)
    except OSError as error:
        raise InputError(f"{folder}: cannot write the map there: {error.strerror}.") from None
    return path


class _Osm:
    def __init__(self, road: Road) -> None:
        self._road, self._sections = road, sections(road)
        self._right = _joined_right_borders(road)
        self._last_id = sum(len(section.ids) for section in self._sections)
        self._points: dict[tuple[float, float], Element] = {}
        self._ways: dict[bytes, Element] = {}
        self._driving_lanes = Counter[Element]()  # how many each border has beside it

    def text(self) -> bytes:
        lanelets = [self._lanelet(one, lane) for one in self._sections for lane in one.ids]
        for way in self._ways.values():
            _tag(
                way, type="line_thin", subtype="dashed" if self._driving_lanes[way] > 1 else "solid"
            )
        root = Element("osm", version="0.6", generator="stlams_ros")
        SubElement(root, "MetaInfo", format_version="1", map_version="1")
        root.extend([*self._points.values(), *self._ways.values(), *lanelets])
        indent(root)
        return bytes(tostring(root, "utf-8", xml_declaration=True))

    def _lanelet(self, section: Section, lane: int) -> Element:
        road, relation = self._road, Element("relation", id=str(section.ids[lane]), version="1")
        shoulder = bool(road.kind[lane, section.first] == SHOULDER)
        for role, borders in (("left", road.left), ("right", self._right)):
            way = self._way(section, borders[lane, section.first : section.last + 1])
            self._driving_lanes[way] += not shoulder
            SubElement(relation, "member", type="way", role=role, ref=way.attrib["id"])
        limit = min(road.speed_limit[lane, section.first], _NO_LIMIT)
        _tag(
            relation,
            type="lanelet",
            subtype="road_shoulder" if shoulder else "road",  # Autoware ignores a `highway`
            location="nonurban",
            one_way="yes",
            speed_limit=f"{3.6 * limit:.6g}",
        )
        return relation

    def _way(self, section: Section, d: np.ndarray) -> Element:
        s = self._road.s0 + self._road.ds * np.arange(section.first, section.last + 1)
        line = points_to_map(self._road, np.stack([s, d], axis=-1))
        if (key := line.tobytes()) not in self._ways:
            way = self._ways[key] = Element("way", id=self._new_id(), version="1")
            thinned = shapely.LineString(line).simplify(_SIMPLIFY).segmentize(_POINT_SPACING)
            for x, y in thinned.coords:
                SubElement(way, "nd", ref=self._point(x, y).attrib["id"])
        return self._ways[key]

    def _point(self, x: float, y: float) -> Element:
        if (x, y) not in self._points:
            lat, lon = (f"{math.degrees(angle):.11f}" for angle in _on_earth(x, y))
            node = Element("node", id=self._new_id(), version="1", lat=lat, lon=lon)
            _tag(node, local_x=f"{x:.4f}", local_y=f"{y:.4f}", ele="0")
            self._points[x, y] = node
        return self._points[x, y]

    def _new_id(self) -> str:
        self._last_id += 1
        return str(self._last_id)


def _joined_right_borders(road: Road) -> np.ndarray:
    """Move each lane's right border onto its neighbour's left one, where they all but meet."""
    right, neighbour = road.right.copy(), np.full(len(road.x), np.inf)
    for lane, exists in enumerate(road.exists):
        right[lane] = np.where(abs(right[lane] - neighbour) < _SAME_BORDER, neighbour, right[lane])
        # A lanelet reaches one point past the last at which its lane exists.
        neighbour = np.where(exists | np.roll(exists, 1), road.left[lane], neighbour)
    return right


def _on_earth(x: float, y: float) -> tuple[float, float]:
    """Return the latitude and longitude that lie x east and y north of 0° 0°, seen from above."""
    up = _EQUATOR * math.sqrt(max(0.0, 1 - (x / _EQUATOR) ** 2 - (y / _POLE) ** 2))
    return math.atan2(y * (_EQUATOR / _POLE) ** 2, math.hypot(up, x)), math.atan2(x, up)


def _tag(element: Element, **tags: str) -> None:
    for key, value in tags.items():
        SubElement(element, "tag", k=key, v=value)
