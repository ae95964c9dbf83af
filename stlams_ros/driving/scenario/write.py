"""Writes drives as CommonRoad 2020a XML, through commonroad-io."""

import logging
import math
import warnings
from collections.abc import Sequence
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
from stlams_ros.driving.scenario.load import Scenario
from stlams_ros.driving.scenario.recording import Lanelet, Problem, Recording, Track

_DECIMALS = 8
_GOAL_RADIUS = 1.75  # m
_LANELET_TYPES = {kind.value: kind for kind in LaneletType}
_SHARED_BOUND = 0.1  # m


def write_scenario(scenario: Scenario, vehicles: np.ndarray, path: str | Path) -> int:
    """Write a drive, (samples, slots, VEHICLE_WIDTH), from time step 0. Return the ego's id.

    The ego becomes a recorded vehicle. It keeps its id, unless the map uses that too.
    """
    taken = {*scenario.vehicle_ids[1:], *(lanelet.id for lanelet in scenario.lanelets)}
    ego = scenario.vehicle_ids[c.EGO]
    ids = (max(taken) + 1 if ego in taken else ego, *scenario.vehicle_ids[1:])
    tracks = []
    for slot, static in enumerate(scenario.static):
        samples = np.flatnonzero(vehicles[:, slot, c.PRESENT])
        if len(samples):
            rows = vehicles[samples[:1] if static else samples, slot]
            kind = scenario.vehicle_types[slot]
            tracks.append(Track(ids[slot], kind, int(samples[0]), rows, static))
    # The format demands a planning problem. This one poses the same drive again.
    start = replace(tracks[c.EGO], id=max(*taken, *ids) + 1)
    speeds = (scenario.reference_speed, scenario.reference_speed)
    problem = Problem(start, None, speeds, max(len(vehicles) - 1, 1))
    recording = Recording(Path(path), scenario.dt, scenario.lanelets, tuple(tracks), (problem,))
    write_recording(recording, "SimulatedDrive")
    return ids[c.EGO]


def write_recording(recording: Recording, name: str) -> None:
    """Write a recording to its path. `name` is the map's, in letters and digits."""
    logging.getLogger("commonroad").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        writer = to_writer(recording, name, FileFormat.XML)
        # The writer announces on stdout that it replaces a file.
        recording.path.unlink(missing_ok=True)
        writer.write_to_file(str(recording.path), OverwriteExistingFile.ALWAYS)


def to_writer(recording: Recording, name: str, file_format: FileFormat) -> CommonRoadFileWriter:
    """Return commonroad-io's writer, loaded with the recording."""
    scenario_id = ScenarioID(
        map_name=name, configuration_id=1, obstacle_behavior="T", prediction_id=1
    )
    scenario = commonroad_scenario.Scenario(recording.dt, scenario_id)
    scenario.add_objects([_lanelet(one, recording.lanelets) for one in recording.lanelets])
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
        file_format=file_format,
    )


def _lanelet(lanelet: Lanelet, everyone: Sequence[Lanelet]) -> Any:
    def sharing(bound: np.ndarray, side: str) -> int | None:
        for other in everyone:
            theirs = getattr(other, side)
            if max(math.dist(bound[end], theirs[end]) for end in (0, -1)) < _SHARED_BOUND:
                return other.id
        return None

    left, right = sharing(lanelet.left, "right"), sharing(lanelet.right, "left")
    others = [other for other in everyone if other is not lanelet]
    return commonroad_lanelet.Lanelet(
        lanelet.left,
        lanelet.centre,
        lanelet.right,
        lanelet.id,
        predecessor=[other.id for other in others if lanelet.id in other.successors],
        successor=[other.id for other in others if other.id in lanelet.successors],
        adjacent_left=left,
        adjacent_left_same_direction=None if left is None else True,
        adjacent_right=right,
        adjacent_right_same_direction=None if right is None else True,
        lanelet_type={_LANELET_TYPES.get(kind, LaneletType.UNKNOWN) for kind in lanelet.types}
        or {LaneletType.UNKNOWN},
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
