"""The planning problem at one step: the paper's Eq. 7, in lane coordinates.

The state is (s, d, heading, speed, last acceleration) and the inputs are (acceleration, yaw rate).
The inputs' limits are hard. Those on the road's edges and on speed are stiff penalties, so that a
plan exists from any state. The road is read off where the ego would be at constant speed, which
leaves a problem in closed form that any solver can be given.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from stlams_ros.driving import columns as col
from stlams_ros.driving.planner.setpoint import SET_LANE, SET_SPEED, kept_lane
from stlams_ros.driving.road import Road, grid_index

S, D, HEADING, SPEED, LAST_ACCELERATION = range(5)
STATE_SIZE = 5
ACCELERATION, YAW_RATE = range(2)
# Columns of `course`. Lane centres follow, from right to left, and are inf where not drivable.
CURVATURE, STRETCH, RIGHT_BOUND, LEFT_BOUND, CENTRES = range(5)
# Columns of `aims`.
AIM_SPEED, GOAL_PULL, GOAL_S, YAW_RATE_LIMIT, GOAL_D, TOP_SPEED = range(6)
# Columns of `sharpness`. A field has a wide part, for the headway, and a core for the bodies.
WIDE, CORE, ACROSS = range(3)

# Without the core, rushing through a vehicle would cost less than a long stop close behind it.
PART_WEIGHTS = (1.0, 5.0)
_HEADWAY_RAMP = 10.0  # m ahead of the ego over which a vehicle's field takes on the headway
_IGNORED_BEYOND = 5.0  # reaches along the road; the field is below 1e-10 there


class Tuning(NamedTuple):
    """The figures that stay the same through a run. Weights bear their settings' names."""

    dt: float
    destination: float
    speed: float
    acceleration: float
    yaw_rate: float
    jerk: float
    heading: float
    lane_centre: float
    obstacle: float
    speed_reach: float
    headway: float
    margin_along: float
    margin_across: float
    max_speed: float
    max_acceleration: float
    max_yaw_rate: float
    max_curvature: float
    rear_axle: float  # m behind the box's centre
    goal_s: float
    goal_d: float  # NaN for the centre of the set lane
    limit_weight: float  # of the squared excess over a limit on the road (m²) or on speed (m²/s²)
    overspeed: float  # m/s above the set speed up to which the ego may speed up
    steering_speed: float  # m/s; a slower ego is planned as if it could turn as at this speed
    lane_changes: bool
    has_story: bool  # what only a storyboard's scenarios need is left out of CommonRoad's


class Problems(NamedTuple):
    """One problem for each rollout, on the first axis."""

    start: np.ndarray  # (n, STATE_SIZE)
    aims: np.ndarray  # (n, 6)
    course: np.ndarray  # (n, horizon + 1, CENTRES + lanes)
    paths: np.ndarray  # (n, others, horizon + 1, 2): predicted s and d
    sharpness: np.ndarray  # (n, others, 3): 1 / each reach of a vehicle's field; 0 if it is ignored


def pose_problems(
    road: Road, tuning: Tuning, setpoints: np.ndarray, vehicles: np.ndarray, predictions: np.ndarray
) -> Problems:
    n, others, points, _ = predictions.shape
    problems = Problems(
        np.empty((n, STATE_SIZE)),
        np.empty((n, 6)),
        np.empty((n, points, CENTRES + len(road.left))),
        predictions,
        np.zeros((n, others, 3)),
    )
    _pose_all(road, tuning, setpoints, vehicles, *problems)
    return problems


@njit(cache=True, nogil=True)
def extents(track: np.ndarray) -> tuple[float, float]:
    """Return the size of a turned box along the road and across it."""
    cos, sin = abs(math.cos(track[col.HEADING])), abs(math.sin(track[col.HEADING]))
    length, width = track[col.LENGTH], track[col.WIDTH]
    return length * cos + width * sin, length * sin + width * cos


@njit(cache=True, nogil=True)
def _read_road(
    road: Road, tuning: Tuning, set_lane: int, ego: np.ndarray, course: np.ndarray
) -> None:
    for k in range(course.shape[0]):
        i = grid_index(road, ego[col.S] + ego[col.SPEED] * k * tuning.dt)
        stretch = 1.0 / max(1.0 - road.curvature[i] * ego[col.D], 0.5)
        course[k, STRETCH], course[k, CURVATURE] = stretch, road.curvature[i] * stretch
        right, left = road.drivable_right[i], road.drivable_left[i]
        if not tuning.lane_changes:
            right, left = kept_lane(road, set_lane, i)
        room = max(0.0, 0.5 * (left - right - ego[col.WIDTH]))
        course[k, RIGHT_BOUND] = 0.5 * (left + right) - room
        course[k, LEFT_BOUND] = 0.5 * (left + right) + room
        any_lane = False
        for lane in range(road.left.shape[0]):
            centre = 0.5 * (road.left[lane, i] + road.right[lane, i])
            drivable = road.exists[lane, i] and right < centre < left
            course[k, CENTRES + lane] = centre if drivable else math.inf
            any_lane = any_lane or drivable
        if not any_lane:
            course[k, CENTRES] = 0.5 * (left + right)


@njit(cache=True, nogil=True)
def _pose_all(
    road: Road,
    tuning: Tuning,
    setpoints: np.ndarray,
    vehicles: np.ndarray,
    start: np.ndarray,
    aims: np.ndarray,
    course: np.ndarray,
    paths: np.ndarray,
    sharpness: np.ndarray,
) -> None:
    horizon = course.shape[1] - 1
    for row in range(vehicles.shape[0]):
        ego = vehicles[row, col.EGO]
        s, speed = ego[col.S], ego[col.SPEED]
        start[row, S], start[row, D], start[row, HEADING] = s, ego[col.D], ego[col.HEADING]
        start[row, SPEED], start[row, LAST_ACCELERATION] = speed, ego[col.ACCELERATION]
        farthest = s + max(speed, tuning.max_speed) * horizon * tuning.dt
        # Uncapped, the pull of the reference speed would press a standing ego into a queue.
        set_speed, set_lane = setpoints[row, SET_SPEED], int(setpoints[row, SET_LANE])
        aims[row, AIM_SPEED] = min(set_speed, tuning.max_speed, speed + tuning.speed_reach)
        aims[row, TOP_SPEED] = min(max(set_speed + tuning.overspeed, speed), tuning.max_speed)
        right, left = kept_lane(road, set_lane, grid_index(road, s))
        aims[row, GOAL_D] = 0.5 * (left + right) if math.isnan(tuning.goal_d) else tuning.goal_d
        aims[row, GOAL_PULL] = 1.0 if s < tuning.goal_s else 0.0
        aims[row, GOAL_S] = farthest  # only an offset, which keeps the cost positive
        steerable = max(speed, tuning.steering_speed) * tuning.max_curvature
        aims[row, YAW_RATE_LIMIT] = min(tuning.max_yaw_rate, steerable)
        _read_road(road, tuning, set_lane, ego, course[row])
        for other in range(paths.shape[1]):
            track = vehicles[row, other + 1]
            if track[col.PRESENT] == 0.0:
                continue
            ahead = min(max((track[col.S] - s) / _HEADWAY_RAMP, 0.0), 1.0)
            length, width = track[col.LENGTH], track[col.WIDTH]
            if tuning.has_story:
                length, width = extents(track)
            bodies = 0.5 * (ego[col.LENGTH] + length)
            along = bodies + tuning.margin_along + ahead * tuning.headway * speed
            now, later = paths[row, other, 0, 0], paths[row, other, horizon, 0]
            if max(min(now, later) - farthest, s - max(now, later)) < _IGNORED_BEYOND * along:
                across = 0.5 * (ego[col.WIDTH] + width) + tuning.margin_across
                sharpness[row, other, WIDE], sharpness[row, other, CORE] = 1.0 / along, 1.0 / bodies
                sharpness[row, other, ACROSS] = 1.0 / across
