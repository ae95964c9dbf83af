"""Reads CommonRoad XML, 2018b and 2020a.

Elements go to commonroad-io's factories one at a time. Its whole-file reader stops at a broken
link or an unknown label that does not matter here, and cannot say which element is at fault.
"""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from commonroad.common.common_lanelet import LaneletType
from commonroad.common.reader import file_reader_xml as factories
from commonroad.common.reader.xml_factories.point_factory import PointListFactory
from commonroad.scenario.obstacle import ObstacleType

from stlams_ros.driving.scenario.commonroad import convert
from stlams_ros.driving.scenario.commonroad.convert import reading
from stlams_ros.driving.scenario.commonroad.recording import MAX_BYTES, Problem, Recording
from stlams_ros.driving.scenario.commonroad.signs import Signs, parse_speed, signed_limit
from stlams_ros.driving.scenario.model import Lanelet
from stlams_ros.errors import InputError
from stlams_ros.inputs.text import read_text

_VERSIONS = ("2018b", "2020a")
_OBSTACLE_TAGS = ("obstacle", "staticObstacle", "dynamicObstacle")
_OBSTACLE_TYPES = {kind.value.lower(): kind.value for kind in ObstacleType}
_LANELET_TYPES = {kind.value.lower(): kind.value for kind in LaneletType}


def read_xml(path: Path) -> Recording:
    """Return what the file holds, or raise InputError."""
    return read_tree(path, _parse(path))


def read_tree(path: Path, root: Element) -> Recording:
    """Return what a <commonRoad> element holds. `path` is for messages."""
    with reading(path, "timeStepSize"):
        dt = convert.checked_dt(float(root.attrib["timeStepSize"]))
    obstacles = [node for node in root if node.tag in _OBSTACLE_TAGS]
    convert.check_counts(path, len(root.findall("lanelet")), len(obstacles))
    signs = _read_signs(path, root)
    notes = (
        *_unknown(root.findall("lanelet"), "laneletType", _LANELET_TYPES),
        *_unknown(obstacles, "type", _OBSTACLE_TYPES),
    )
    lanelets = _read_lanelets(path, root, signs)
    tracks = convert.to_tracks(path, (_read_obstacle(path, node) for node in obstacles), dt)
    problems = [_read_problem(path, node, lanelets, dt) for node in root.findall("planningProblem")]
    lost = signs.lost_limits(lanelets)
    return Recording(path, dt, lanelets, tracks, tuple(problems), lost_limits=lost, notes=notes)


def _parse(path: Path) -> Element:
    # Only numbers and ASCII names are read, so a code page makes no difference.
    text = read_text(path, MAX_BYTES, fallback="latin-1")
    if text.startswith("version https://git-lfs"):
        raise InputError(f"{path}: this is only a Git LFS pointer. Run `git lfs pull` to get it.")
    if "<!ENTITY" in text:
        raise InputError(
            f"{path}: it declares XML entities, which CommonRoad does not use and which can "
            "expand without bound. Remove its <!DOCTYPE ...>."
        )
    # The text is decoded already, so a declared encoding is at best redundant.
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", text)
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path}: this is not well-formed XML: {error}.") from error
    if root.tag.startswith("{"):
        for node in root.iter():
            node.tag = node.tag.rpartition("}")[2]
    if root.tag != "commonRoad":
        raise InputError(
            f"{path}: this is not a CommonRoad scenario: its root is <{root.tag[:40]}>, not "
            "<commonRoad>. CommonRoad's tools convert OpenDRIVE and OpenSCENARIO files."
        )
    version = root.get("commonRoadVersion")
    if version not in _VERSIONS:
        raise InputError(
            f"{path}: its commonRoadVersion is {version!r}; XML can be read in versions "
            f"{' and '.join(_VERSIONS)}. Save it as 2020a."
        )
    return root


def _read_signs(path: Path, root: Element) -> Signs:
    limits = {}
    for sign in root.findall("trafficSign"):
        with reading(path, f"trafficSign {sign.get('id')}"):
            limits[sign.get("id", "").strip()] = signed_limit(
                (
                    element.findtext("trafficSignID", ""),
                    [value.text or "" for value in element.findall("additionalValue")],
                )
                for element in sign.findall("trafficSignElement")
            )
    return Signs(limits)


def _read_lanelets(path: Path, root: Element, signs: Signs) -> tuple[Lanelet, ...]:
    entering_junctions = {
        incoming.get("ref")
        for junction in root.findall("intersection")
        if len(junction.findall("incoming")) >= convert.JUNCTION_ARMS
        for incoming in junction.iter("incomingLanelet")
    }
    lanelets = []
    for node in root.findall("lanelet"):
        with reading(path, f"lanelet {node.get('id')}"):
            number = int(node.attrib["id"])
            refs = [ref.get("ref", "").strip() for ref in node.findall("trafficSignRef")]
            speeds = [parse_speed(limit.text or "") for limit in node.findall("speedLimit")]
            lanelet = Lanelet(
                id=number,
                left=PointListFactory.create_from_xml_node(node.find("leftBound")),
                right=PointListFactory.create_from_xml_node(node.find("rightBound")),
                successors=_references(node.findall("successor")),
                types=frozenset(
                    _label(kind, _LANELET_TYPES) for kind in node.findall("laneletType")
                ),
                speed_limit=min([signs.limit_of(number, refs), *speeds]),
                at_junction=node.get("id") in entering_junctions
                or node.find("trafficLightRef") is not None,
            )
            lanelets.append(convert.to_lanelet(lanelet))
    return tuple(lanelets)


def _label(node: Element, known: dict[str, str]) -> str:
    return known.get((node.text or "").strip().lower(), "unknown")


def _unknown(nodes: list[Element], tag: str, known: dict[str, str]) -> list[str]:
    """Some rules depend on a type, so a misspelt one must not pass unnoticed."""
    found = [
        f"The <{tag}> {text[:40]!r} of {node.tag} {node.get('id')} is not one of CommonRoad's."
        for node in nodes
        for kind in node.findall(tag)
        if (text := (kind.text or "").strip()) and text.lower() not in known
    ]
    count = f"All {len(found)} such types count" if len(found) > 1 else "It counts"
    return [f"{first} {count} as unknown." for first in found[:1]]


def _references(nodes: list[Element]) -> tuple[int, ...]:
    return tuple(int(ref) for node in nodes if (ref := node.get("ref", "").strip()).isdecimal())


def _read_obstacle(path: Path, node: Element) -> Any:
    with reading(path, f"obstacle {node.get('id')}"):
        if node.find("occupancySet") is not None and node.find("trajectory") is None:
            raise InputError(convert.SET_BASED)
        kind = node.find("type")
        if kind is None:
            kind = ElementTree.SubElement(node, "type")
        kind.text = _label(kind, _OBSTACLE_TYPES)
        for trajectory in node.findall("trajectory"):
            if not len(trajectory):
                node.remove(trajectory)
        _check_initial_state(node)
        _outline_shape(node)
        static = node.tag == "staticObstacle" or node.findtext("role", "").strip() == "static"
        factory = factories.StaticObstacleFactory if static else factories.DynamicObstacleFactory
        return factory.create_from_xml_node(node, None, False)


def _check_initial_state(node: Element) -> None:
    """Refuse what commonroad-io would silently take to be at the origin, or at rest."""
    needed = ["time", "position"]
    if node.find("initialState/velocity") is not None:
        needed.append("orientation")
    for tag in needed:
        if node.find(f"initialState/{tag}") is None:
            raise InputError(f"its initialState has no <{tag}>.")


def _outline_shape(node: Element) -> None:
    """Replace shapes that are offset, turned or grouped by their convex outline.

    commonroad-io drops a shape's own centre and orientation, and refuses a group.
    """
    shape = node.find("shape")
    if shape is None or not len(shape):
        raise InputError("it has no shape.")
    placed = [*shape.findall("*/orientation"), *shape.findall("*/center/*")]
    if len(shape) == 1 and not any(float(value.text or "") for value in placed):
        return
    outline = factories.OccupancyFactory.create_from_xml_node(shape).shapely_object.convex_hull
    shape.clear()
    polygon = ElementTree.SubElement(shape, "polygon")
    for corner in outline.exterior.coords:
        point = ElementTree.SubElement(polygon, "point")
        for axis, value in zip("xy", corner, strict=True):
            ElementTree.SubElement(point, axis).text = repr(float(value))


def _read_problem(path: Path, node: Element, lanelets: tuple[Lanelet, ...], dt: float) -> Problem:
    with reading(path, f"planningProblem {node.get('id')}"):
        _check_initial_state(node)
        goal_lanelets = _references(node.findall("goalState[1]/position/lanelet"))
        for goal in node.findall("goalState"):
            for position in goal.findall("position[lanelet]"):
                goal.remove(position)
        problem = factories.PlanningProblemFactory.create_from_xml_node(node, None)
        return convert.to_problem(problem, [one for one in lanelets if one.id in goal_lanelets], dt)
