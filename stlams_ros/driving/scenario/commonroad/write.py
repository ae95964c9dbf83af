"""Writes drives as CommonRoad 2020a XML, through commonroad-io."""

import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from commonroad.common.common_lanelet import LaneletType
from commonroad.common.common_scenario import ScenarioID
from commonroad.common.file_writer import CommonRoadFileWriter, OverwriteExistingFile
from commonroad.common.util import FileFormat, Interval
from commonroad.geometry.obstacle_shapes.rect_obstacle_shape import RectObstacleShape
from commonroad.geometry.occupancy.circle_occupancy import CircleOccupancy
from commonroad.planning.goal import GoalRegion
from commonroad.planning.planning_problem import PlanningProblem, PlanningProblemSet
from commonroad.prediction.prediction import TrajectoryPrediction
from commonroad.scenario import lanelet as commonroad_lanelet
from commonroad.scenario import scenario as commonroad_scenario
from commonroad.scenario.obstacle import DynamicObstacle, ObstacleType, StaticObstacle
from commonroad.scenario.state import CustomState, InitialState
from commonroad.scenario.traffic_sign import TrafficSign, TrafficSignElement, TrafficSignIDZamunda
from commonroad.scenario.trajectory import Trajectory

from stlams_ros.driving import columns as c
from stlams_ros.driving.scenario import polyline
from stlams_ros.driving.scenario.commonroad.recording import Problem, Recording, Track
from stlams_ros.driving.scenario.model import Lanelet, Scenario

_DECIMALS = 8
_GOAL_RADIUS = 1.75  # m
_LANELET_TYPES = {kind.value: kind for kind in LaneletType}


def write_scenario(scenario: Scenario, vehicles: np.ndarray, path: str | Path) -> int:
    """Write a drive, (samples, slots, VEHICLE_WIDTH), from time step 0. Return the ego's id.

    The ego becomes a recorded vehicle. It keeps its id, unless another vehicle has that too.
    """
    ego, *others = scenario.vehicle_ids
    ids = (max(others) + 1 if ego in others else ego, *others)
    lanelets = _numbered_apart(scenario.lanelets, ids)
    tracks = []
    for slot, static in enumerate(scenario.static):
        samples = np.flatnonzero(vehicles[:, slot, c.PRESENT])
        if len(samples):
            rows = vehicles[samples[:1] if static else samples, slot]
            kind = scenario.vehicle_types[slot]
            tracks.append(Track(ids[slot], kind, int(samples[0]), rows, static))
    # The format demands a planning problem. This one poses the same drive again.
    start = replace(tracks[c.EGO], id=max(*ids, *(one.id for one in lanelets)) + 1)
    speeds = (scenario.reference_speed, scenario.reference_speed)
    problem = Problem(start, None, speeds, max(len(vehicles) - 1, 1))
    recording = Recording(Path(path), scenario.dt, lanelets, tuple(tracks), (problem,))
    write_recording(recording, "SimulatedDrive")
    return ids[c.EGO]


def write_recording(recording: Recording, name: str) -> None:
    """Write a recording to its path. `name` is the map's, in letters and digits."""
    logging.getLogger("commonroad").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        writer = _writer(recording, name)
        # The writer announces on stdout that it replaces a file.
        recording.path.unlink(missing_ok=True)
        writer.write_to_file(str(recording.path), OverwriteExistingFile.ALWAYS)


def _numbered_apart(lanelets: tuple[Lanelet, ...], taken: Sequence[int]) -> tuple[Lanelet, ...]:
    """Renumber the lanelets if an id is used twice: we read such files, commonroad-io does not."""
    if len({*taken, *(one.id for one in lanelets)}) == len(taken) + len(lanelets):
        return lanelets
    numbered = list(enumerate(lanelets, max(taken) + 1))
    new_ids = {one.id: new_id for new_id, one in numbered}
    return tuple(
        replace(
            one, id=new_id, successors=tuple(new_ids[i] for i in one.successors if i in new_ids)
        )
        for new_id, one in numbered
    )


def _writer(recording: Recording, name: str) -> CommonRoadFileWriter:
    """Return commonroad-io's writer, loaded with the recording."""
    scenario_id = ScenarioID(
        map_name=name, configuration_id=1, obstacle_behavior="T", prediction_id=1
    )
    scenario = commonroad_scenario.Scenario(recording.dt, scenario_id)
    scenario.add_objects(list(_lanelets(recording.lanelets)))
    scenario.add_objects([_obstacle(track) for track in recording.tracks])
    starts = [problem.start for problem in recording.problems]
    free_id = max(
        one.id for group in (recording.lanelets, recording.tracks, starts) for one in group
    )
    for lanelet in recording.lanelets:
        if math.isfinite(lanelet.speed_limit):
            free_id += 1
            element = TrafficSignElement(TrafficSignIDZamunda.MAX_SPEED, [str(lanelet.speed_limit)])
            sign = TrafficSign(free_id, [element], {lanelet.id}, lanelet.right[0])
            scenario.add_objects(sign, {lanelet.id})
    return CommonRoadFileWriter(
        scenario,
        PlanningProblemSet([_problem(problem) for problem in recording.problems]),
        author="stlams_ros",
        affiliation="stlams_ros",
        source="simulation",
        tags={commonroad_scenario.Tag.SIMULATED},
        decimal_precision=_DECIMALS,
        file_format=FileFormat.XML,
    )


def _lanelets(lanelets: Sequence[Lanelet]) -> Iterator[Any]:
    """Yield commonroad-io's lanelets. Those that share a bound are adjacent; broken links go."""

    def ends(bound: np.ndarray) -> tuple[float, ...]:
        return tuple(bound[[0, -1]].round(1).ravel())

    by_left = {ends(one.left): one.id for one in lanelets}
    by_right = {ends(one.right): one.id for one in lanelets}
    predecessors: dict[int, list[int]] = {one.id: [] for one in lanelets}
    successors = {
        one.id: sorted({*one.successors} & predecessors.keys() - {one.id}) for one in lanelets
    }
    for before, following in successors.items():
        for after in following:
            predecessors[after].append(before)
    for one in lanelets:
        left, right = by_right.get(ends(one.left)), by_left.get(ends(one.right))
        types = {_LANELET_TYPES[kind] for kind in one.types if kind in _LANELET_TYPES}
        yield commonroad_lanelet.Lanelet(
            one.left,
            one.centre,
            one.right,
            one.id,
            predecessor=predecessors[one.id],
            successor=successors[one.id],
            adjacent_left=left,
            adjacent_left_same_direction=None if left is None else True,
            adjacent_right=right,
            adjacent_right_same_direction=None if right is None else True,
            lanelet_type=types or {LaneletType.UNKNOWN},
        )


def _state(track: Track, index: int) -> dict[str, Any]:
    row = track.rows[index]
    return {
        "time_step": track.first_step + index,
        "position": row[[c.X, c.Y]],
        "orientation": float(polyline.turn(0.0, row[c.YAW])),
        "velocity": float(row[c.SPEED]),
        "acceleration": float(row[c.ACCELERATION]),
    }


def _initial_state(track: Track) -> InitialState:
    return InitialState(
        **_state(track, 0), yaw_rate=float(track.rows[0, c.YAW_RATE]), slip_angle=0.0
    )


def _obstacle(track: Track) -> Any:
    first = track.rows[0]
    shape = RectObstacleShape(width=float(first[c.WIDTH]), length=float(first[c.LENGTH]))
    common = track.id, ObstacleType(track.type), shape, _initial_state(track)
    if track.static:
        return StaticObstacle(*common)
    states = [CustomState(**_state(track, index)) for index in range(1, len(track.rows))]
    if not states:
        return DynamicObstacle(*common)
    trajectory = Trajectory(track.first_step + 1, states)
    return DynamicObstacle(*common, TrajectoryPrediction(trajectory, shape))


def _problem(problem: Problem) -> PlanningProblem:
    goal = CustomState(time_step=Interval(problem.start.first_step, problem.goal_step))
    if problem.goal_speeds is not None:
        goal.velocity = Interval(*problem.goal_speeds)
    if problem.goal_position is not None:
        centre = shapely.Point(problem.goal_position)
        goal.position = CircleOccupancy(radius=_GOAL_RADIUS, circle_center=centre)
    return PlanningProblem(problem.start.id, _initial_state(problem.start), GoalRegion([goal]))
