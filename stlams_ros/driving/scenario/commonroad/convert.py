"""Turns commonroad-io's objects into plain arrays, filling in what a file leaves out."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from commonroad.common.util import Interval
from commonroad.prediction.prediction import SetBasedPrediction
from commonroad.scenario.obstacle import StaticObstacle
from commonroad.scenario.state import InitialState

from stlams_ros.driving import columns as c
from stlams_ros.driving.scenario import polyline
from stlams_ros.driving.scenario.commonroad.recording import (
    LARGEST_NUMBER,
    LONGEST_DT,
    MAX_LANELETS,
    MAX_RECORDED_STATES,
    MAX_RECORDED_VEHICLES,
    MAX_ROAD_LENGTH,
    SHORTEST_DT,
    Problem,
    Track,
)
from stlams_ros.driving.scenario.model import Lanelet
from stlams_ros.driving.scenario.polyline import rate
from stlams_ros.errors import InputError

# CommonRoad gives a planning problem no size and nothing a height.
EGO_LENGTH, EGO_WIDTH = 4.298, 1.674
_CAR_HEIGHT = 1.6
_HEIGHTS = {"truck": 3.5, "bus": 3.2, "pedestrian": 1.7, "bicycle": 1.7}
SET_BASED = (
    "it has a set-based prediction (an occupancy set), which does not say where the vehicle "
    "drives. Use a scenario with trajectories: a CommonRoad name then ends in T-1, not S-1."
)
JUNCTION_ARMS = 3  # a merge, which some files also call an intersection, has two
_CREEPING = 0.1  # m/s; slower motion does not show which way a vehicle faces


@contextmanager
def reading(path: Path, place: str) -> Iterator[None]:
    """Name the file and the element in whatever goes wrong while the element is read."""
    try:
        yield
    except (ValueError, AssertionError) as error:
        raise InputError(f"{path}: {place}: {' '.join(str(error).split())[:400]}") from error
    except Exception as error:  # commonroad-io meets a missing element with any exception
        raise InputError(f"{path}: {place}: a required element is missing or malformed.") from error


def check_counts(path: Path, lanelets: int, vehicles: int) -> None:
    """Refuse a file with too many elements, before time is spent on them."""
    for count, most, what in (
        (lanelets, MAX_LANELETS, "lanelets"),
        (vehicles, MAX_RECORDED_VEHICLES, "obstacles"),
    ):
        if count > most:
            raise InputError(
                f"{path}: it has {count:,} {what}; the limit is {most:,}. Split the scenario."
            )


def checked_dt(dt: float) -> float:
    """Return the time step if it is usable."""
    if not SHORTEST_DT <= dt <= LONGEST_DT:
        raise InputError(f"it is {dt} s; it must be from {SHORTEST_DT} to {LONGEST_DT} s.")
    return dt


def to_lanelet(lanelet: Lanelet) -> Lanelet:
    """Check a lanelet as it was read, and give its two bounds the same number of points."""
    for bound in (lanelet.left, lanelet.right):
        if len(bound) < 2:
            raise InputError("each bound needs at least two points.")
        _check_numbers(bound, "a point of its bounds")
        if polyline.distances(bound)[-1] > MAX_ROAD_LENGTH:
            raise InputError(f"it is longer than the limit of {MAX_ROAD_LENGTH:,.0f} m.")
    if not lanelet.speed_limit > 0:
        raise InputError(f"its speed limit must be above 0, not {lanelet.speed_limit}.")
    left, right = lanelet.left[:, :2], lanelet.right[:, :2]
    if len(left) != len(right):
        count = 4 * max(len(left), len(right))
        left, right = polyline.resample(left, count), polyline.resample(right, count)
    return replace(lanelet, left=left, right=right)


def to_tracks(path: Path, obstacles: Iterable[Any], dt: float) -> tuple[Track, ...]:
    """Return the obstacles' tracks, in the order of their ids."""
    tracks: dict[int, Track] = {}
    room = MAX_RECORDED_STATES
    for obstacle in obstacles:
        with reading(path, f"obstacle {obstacle.obstacle_id}"):
            if obstacle.obstacle_id in tracks:
                raise InputError("two obstacles have this id.")
            tracks[obstacle.obstacle_id] = _to_track(obstacle, dt, room)
            room -= len(tracks[obstacle.obstacle_id].rows)
    return tuple(tracks[key] for key in sorted(tracks))


def to_problem(problem: Any, goal_lanelets: list[Lanelet], dt: float) -> Problem:
    """Return a planning problem's start and its first goal."""
    state = problem.initial_state
    rows = _to_rows([state], dt, 1)
    rows[0, c.ACCELERATION] = _value(state, "acceleration")
    rows[0, [c.LENGTH, c.WIDTH, c.HEIGHT]] = EGO_LENGTH, EGO_WIDTH, _CAR_HEIGHT
    _check_numbers(rows, "its initial state")
    start = Track(problem.planning_problem_id, "car", _step(state), rows)
    if not problem.goal.state_list:
        return Problem(start)
    goal = problem.goal.state_list[0]
    position, speeds = getattr(goal, "position", None), getattr(goal, "velocity", None)
    if goal_lanelets:
        position = np.mean([polyline.resample(one.centre, 3)[1] for one in goal_lanelets], axis=0)
    return Problem(
        start,
        None if position is None else np.array(_point(position)),
        None if speeds is None else (float(speeds.start), float(speeds.end)),
        int(goal.time_step.end),
    )


def _to_track(obstacle: Any, dt: float, room: int) -> Track:
    prediction = getattr(obstacle, "prediction", None)
    if isinstance(prediction, SetBasedPrediction):
        raise InputError(SET_BASED)
    states = [obstacle.initial_state, *(prediction.trajectory.state_list if prediction else ())]
    rows = _to_rows(states, dt, room)
    static = isinstance(obstacle, StaticObstacle)
    if static:
        rows[:, c.SPEED] = 0.0
    kind = obstacle.obstacle_type.value
    _set_box(rows, obstacle.obstacle_shape)
    rows[:, c.HEIGHT] = _HEIGHTS.get(kind, _CAR_HEIGHT)
    _check_numbers(rows, "a state or its shape")
    return Track(obstacle.obstacle_id, kind, min(map(_step, states)), rows, static)


def _to_rows(states: list[Any], dt: float, room: int) -> np.ndarray:
    """Return a row for every step from the first state to the last; gaps are interpolated."""
    by_step = {_step(state): state for state in states}
    steps = sorted(by_step)
    if steps[-1] - steps[0] >= room or abs(steps[0]) > LARGEST_NUMBER:
        raise InputError(f"its time steps pass the limit of {MAX_RECORDED_STATES:,} in a file.")
    every_step = np.arange(steps[0], steps[-1] + 1)
    given = np.array([_read_state(by_step[step]) for step in steps])
    known = ~np.isnan(given)
    given[known[:, 2], 2] = np.unwrap(given[known[:, 2], 2])

    def column(index: int) -> np.ndarray | None:
        # commonroad-io writes 0 for what the initial state lacks, so that one proves nothing.
        if not known[min(1, len(steps) - 1) :, index].any():
            return None
        rows = known[:, index]
        return np.interp(every_step, np.array(steps)[rows], given[rows, index])

    rows = np.zeros((len(every_step), c.VEHICLE_WIDTH))
    rows[:, c.PRESENT] = 1.0
    rows[:, c.X], rows[:, c.Y] = column(0), column(1)
    yaw, speed, acceleration = column(2), column(3), column(4)
    if yaw is None or speed is None:
        vx, vy = np.asarray(np.gradient(rows[:, [c.X, c.Y]], dt, axis=0)).T
        yaw = _yaw_of_motion(vx, vy, given[0, 2]) if yaw is None else yaw
        speed = vx * np.cos(yaw) + vy * np.sin(yaw) if speed is None else speed
    rows[:, c.YAW], rows[:, c.SPEED] = yaw, speed
    rows[:, c.YAW_RATE] = rate(yaw, dt)
    if acceleration is None:
        acceleration = np.gradient(speed, dt) if len(speed) > 1 else np.zeros(1)
    rows[:, c.ACCELERATION] = acceleration
    return rows


def _read_state(state: Any) -> tuple[float, ...]:
    """Return x, y, yaw, speed and acceleration, with NaN for what is not given."""
    if getattr(state, "position", None) is None:
        raise InputError(f"its state at step {_step(state)} has no position.")
    x, y = _point(state.position)
    yaw, speed = _value(state, "orientation"), _value(state, "velocity")
    acceleration = _value(state, "acceleration")
    if vars(state).get("orientation") is None and vars(state).get("velocity_y") is not None:
        # A point mass: its velocity and acceleration are given along the map's axes.
        vy = _value(state, "velocity_y")
        yaw, speed, acceleration = math.atan2(vy, speed), math.hypot(speed, vy), math.nan
    return x, y, yaw, speed, acceleration


def _value(state: Any, name: str) -> float:
    """Return an exact value, an interval's middle, or NaN if the state has none."""
    value = vars(state).get(name)
    if value is None:
        return math.nan
    number = 0.5 * (value.start + value.end) if isinstance(value, Interval) else float(value)
    if not abs(number) < LARGEST_NUMBER:
        raise InputError(f"its {name} at step {_step(state)} is {number}.")
    return number


def _point(position: Any) -> tuple[float, float]:
    """Return an exact position, or the centre of an uncertain one."""
    x, y = position[:2] if isinstance(position, np.ndarray) else position.center.coords[0][:2]
    if not abs(x) + abs(y) < LARGEST_NUMBER:
        raise InputError(f"it has the position ({x}, {y}).")
    return float(x), float(y)


def _step(state: Any) -> int:
    step = state.time_step
    return int(step.start if isinstance(step, Interval) else step)


def _yaw_of_motion(vx: np.ndarray, vy: np.ndarray, standing_yaw: float) -> np.ndarray:
    moving = np.flatnonzero(np.hypot(vx, vy) > _CREEPING)
    if not len(moving):
        return np.full(len(vx), standing_yaw)
    return np.interp(np.arange(len(vx)), moving, np.unwrap(np.arctan2(vy, vx)[moving]))


def _set_box(rows: np.ndarray, shape: Any) -> None:
    """Give the rows the box that encloses the shape, and move them to that box's centre."""
    if hasattr(shape, "radius"):
        low, high = np.full(2, -shape.radius), np.full(2, shape.radius)
    else:
        origin = InitialState(position=np.zeros(2), orientation=0.0, time_step=0)
        origin.hitch_angle = 0.0
        low, high = np.reshape(shape.compute_occupancy(origin).shapely_object.bounds, (2, 2))
    if not np.all(high > low):
        raise InputError("its shape needs a length and a width above 0.")
    ahead, left = 0.5 * (low + high)
    cos, sin = np.cos(rows[:, c.YAW]), np.sin(rows[:, c.YAW])
    rows[:, c.X] += ahead * cos - left * sin
    rows[:, c.Y] += ahead * sin + left * cos
    rows[:, [c.LENGTH, c.WIDTH]] = high - low


def _check_numbers(values: np.ndarray, what: str) -> None:
    if not np.all(np.abs(values) < LARGEST_NUMBER):
        raise InputError(f"{what} holds a number that is not finite, or is absurdly large.")
