"""Reads CommonRoad's protobuf format, in which a scenario is three files in one folder.

The map is `ZAM_Name-1.pb`, the traffic `ZAM_Name-1_1_T-1.pb` and the planning problems
`ZAM_Name-1_1_T-1-SC.pb`. Under other names they are found by the ids inside them.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from commonroad.common.protobuf.dynamic.commonroad_dynamic_pb2 import CommonRoadDynamic
from commonroad.common.protobuf.map.commonroad_map_pb2 import CommonRoadMap
from commonroad.common.protobuf.scenario.commonroad_scenario_pb2 import CommonRoadScenario
from commonroad.common.reader import file_reader_protobuf as factories
from google.protobuf.message import DecodeError

from stlams_ros.driving.scenario.commonroad import convert
from stlams_ros.driving.scenario.commonroad.convert import reading
from stlams_ros.driving.scenario.commonroad.recording import MAX_BYTES, Recording
from stlams_ros.driving.scenario.commonroad.signs import Signs, signed_limit
from stlams_ros.driving.scenario.commonroad.single_protobuf import to_tree
from stlams_ros.driving.scenario.commonroad.xml_file import read_tree
from stlams_ros.driving.scenario.model import Lanelet
from stlams_ros.errors import InputError

_MAX_FILES_SEARCHED = 50


def read_protobuf(path: Path) -> Recording:
    """Return the scenario that the file is a part of, or raise InputError."""
    data = _read_bytes(path)
    if (tree := to_tree(data)) is not None:
        return read_tree(path, tree)
    task = _as_task(data)
    if task is not None:
        other, traffic = _need(path, "traffic", task.dynamic_id, _as_traffic, _traffic_id)
    elif (traffic := _as_traffic(data)) is not None:
        with reading(path, "its benchmark id"):
            name = _traffic_id(traffic)
        other, task = _find(path, name, "-SC", _as_task, lambda found: found.dynamic_id)
    elif _as_map(data) is not None:
        raise InputError(
            f"{path}: this is only a map. Name the scenario's file, which ends in -SC.pb, or its "
            "traffic's."
        )
    else:
        raise InputError(f"{path}: this is not a CommonRoad protobuf file, or it is damaged.")
    with reading(path, "its header"):
        header = traffic.dynamic_meta_information
        dt, map_name = convert.checked_dt(header.time_step_size), _map_id(header.benchmark_id)
    map_file, road_map = _need(
        path, "map", map_name, _as_map, lambda one: _map_id(one.map_meta_information)
    )
    count = len(traffic.static_obstacles) + len(traffic.dynamic_obstacles)
    convert.check_counts(path, len(road_map.lanelets), count)
    with reading(path, "its traffic"):
        dynamic = factories.CommonRoadDynamicFactory.create_from_message(traffic)
    with reading(path, f"its map, {map_name}"):
        network, _ = factories.CommonRoadMapFactory.create_from_message(road_map)
        # The traffic's file may give a sign other values than the map does.
        signs = _signs([*network.traffic_signs, *dynamic.traffic_sign_value])
        lanelets = _lanelets(network, signs)
    tracks = convert.to_tracks(path, [*dynamic.static_obstacles, *dynamic.dynamic_obstacles], dt)
    problems = []
    for message in task.planning_problems if task is not None else ():
        with reading(path, f"planning problem {message.planning_problem_id}"):
            problem = factories.PlanningProblemFactory.create_from_message(message)
            goal_lanelets = (problem.goal.lanelets_of_goal_position or {}).get(0, ())
            goal = [lanelet for lanelet in lanelets if lanelet.id in goal_lanelets]
            problems.append(convert.to_problem(problem, goal, dt))
    other_files = tuple(file for file in (map_file, other) if file is not None)
    lost = signs.lost_limits(lanelets)
    return Recording(path, dt, lanelets, tracks, tuple(problems), other_files, lost)


def _read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: the file is larger than the limit of {MAX_BYTES:,} bytes.")
        with path.open("rb") as file:
            return file.read(MAX_BYTES)
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read: {error.strerror}.") from error


def _parsed(message: Any, data: bytes) -> Any:
    """Return the filled message, or None. A file does not say which of the three it is."""
    with suppress(DecodeError, ValueError):
        message.ParseFromString(data)
        if message.IsInitialized():
            return message
    return None


def _as_task(data: bytes) -> Any:
    task = _parsed(CommonRoadScenario(), data)
    names = [] if task is None else [task.map_id, task.dynamic_id]
    named = all(isinstance(name, str) and name.isprintable() and name for name in names)
    return task if named else None


def _as_traffic(data: bytes) -> Any:
    return _parsed(CommonRoadDynamic(), data)


def _as_map(data: bytes) -> Any:
    return _parsed(CommonRoadMap(), data)


def _traffic_id(traffic: Any) -> str:
    benchmark = traffic.dynamic_meta_information.benchmark_id
    return str(factories.ScenarioIDFactory.create_from_message(benchmark))


def _map_id(holder: Any) -> str:
    return f"{holder.map_id.country_id}_{holder.map_id.map_name}-{holder.map_id.map_id}"


def _find(
    path: Path, name: str, suffix: str, parse: Callable[[bytes], Any], id_of: Callable[[Any], str]
) -> tuple[Path | None, Any]:
    """Return the file and the content of the part called `name`, or twice None."""
    others = sorted(other for other in path.parent.glob("*.pb") if other.name != path.name)
    usual = [other for other in others if other.stem == name + suffix]
    found = {}
    for other in usual or islice(others, _MAX_FILES_SEARCHED):
        with suppress(ValueError, AssertionError):
            part = parse(_read_bytes(other))
            if part is not None and (usual or id_of(part) == name):
                found[other] = part
    if len(found) > 1:
        both = " and ".join(file.name for file in found)
        raise InputError(
            f"{path}: {both} both have the id {name}. Name the right one {name}{suffix}.pb."
        )
    return next(iter(found.items()), (None, None))


def _need(
    path: Path, what: str, name: str, parse: Callable[[bytes], Any], id_of: Callable[[Any], str]
) -> tuple[Path | None, Any]:
    file, part = _find(path, name, "", parse, id_of)
    if part is None:
        raise InputError(
            f"{path}: its {what}, {name}.pb, is missing or damaged. In protobuf a scenario is "
            "three files (map, traffic and planning problems); keep them in one folder."
        )
    return file, part


def _signs(signs: list[Any]) -> Signs:
    limits = {
        str(sign.traffic_sign_id): signed_limit(
            (element.traffic_sign_element_id.value, element.additional_values)
            for element in sign.traffic_sign_elements
        )
        for sign in signs
    }
    return Signs(limits)


def _lanelets(network: Any, signs: Signs) -> tuple[Lanelet, ...]:
    entering_junctions = {
        lanelet
        for junction in network.intersections
        if len(junction.incomings) >= convert.JUNCTION_ARMS
        for incoming in junction.incomings
        for lanelet in incoming.incoming_lanelets
    }
    lanelets = []
    for one in network.lanelets:
        lanelet = Lanelet(
            id=one.lanelet_id,
            left=one.left_vertices,
            right=one.right_vertices,
            successors=tuple(one.successor),
            types=frozenset(kind.value for kind in one.lanelet_type),
            speed_limit=signs.limit_of(one.lanelet_id, map(str, sorted(one.traffic_signs))),
            at_junction=one.lanelet_id in entering_junctions or bool(one.traffic_lights),
        )
        lanelets.append(convert.to_lanelet(lanelet))
    return tuple(lanelets)
