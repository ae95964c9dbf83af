"""The adaptive cruise control of Xiao, Wang and van Arem (2017), with a simple lane keeper."""

import math

import numpy as np
from numba import njit

from stlams_ros.driving import columns as col
from stlams_ros.driving.planner.mpc import Plan
from stlams_ros.driving.planner.problem import extents
from stlams_ros.driving.planner.setpoint import SET_LANE, SET_SPEED, Setpoints, kept_lane
from stlams_ros.driving.planner.settings import PlannerSettings
from stlams_ros.driving.road import Road, grid_index
from stlams_ros.driving.scenario import Scenario
from stlams_ros.driving.simulator import SimulatorSettings
from stlams_ros.driving.tracker import Tracks
from stlams_ros.sampling.system import State

_SPEED_GAIN, _GAP_GAIN, _CLOSING_GAIN = 0.4, 0.23, 0.07  # 1/s, 1/s² and 1/s
_TIME_GAP = 1.1  # s
_RANGE = 150.0  # m
_MAX_BRAKING = 6.0  # m/s²
# These are not theirs. A leader reaches this far into the lane, now or soon.
_INTRUSION, _SOON = 0.3, 1.0  # m and s
_STEERING_RATE = 1.5  # 1/s, of a critically damped approach to the lane's centre
_MIN_STEERING_SPEED = 3.0  # m/s


class CruiseControl:
    """a = min(0.4 (v₀ - v), 0.23 (gap - d - 1.1 v) + 0.07 (v_leader - v)), and at least -6.

    v₀ is the set speed, and d is 75 / v, held between 5 and 7 m.
    """

    def __init__(
        self, scenario: Scenario, vehicle: SimulatorSettings, settings: PlannerSettings
    ) -> None:
        self._road, self._dt, self._rear_axle = scenario.road, scenario.dt, vehicle.wheelbase / 2
        self._setpoints = Setpoints(scenario, settings.reference_speed)

    def reset(self, n: int) -> State:
        return self._setpoints.reset(n)

    def step(self, state: State, t: int, tracks: Tracks) -> tuple[State, Plan]:
        state, setpoints = self._setpoints.step(state, t, tracks.vehicles)
        n = len(setpoints)
        plan = Plan(np.zeros((n, col.COMMAND_WIDTH)), np.zeros((n, col.WAYPOINTS, 3)))
        _control_all(self._road, self._dt, self._rear_axle, setpoints, *tracks, plan.commands)
        return state, plan


@njit(cache=True, nogil=True)
def _leader(
    road: Road, lane: int, soon: int, vehicles: np.ndarray, paths: np.ndarray
) -> tuple[float, float]:
    """Return the gap to the nearest track ahead that is in the lane or entering, and its speed."""
    ego = vehicles[col.EGO]
    nearest, speed = math.inf, 0.0
    for other in range(paths.shape[0]):
        track = vehicles[other + 1]
        if track[col.PRESENT] == 0.0 or track[col.S] <= ego[col.S]:
            continue
        length, width = extents(track)
        right, left = kept_lane(road, lane, grid_index(road, track[col.S]))
        reach = 0.5 * (max(left - right - 2.0 * _INTRUSION, ego[col.WIDTH]) + width)
        now, later = paths[other, 0, 1], paths[other, min(soon, paths.shape[1] - 1), 1]
        centre = 0.5 * (left + right)
        gap = track[col.S] - ego[col.S] - 0.5 * (ego[col.LENGTH] + length)
        if min(now, later) - reach < centre < max(now, later) + reach and gap < nearest:
            nearest, speed = gap, track[col.SPEED] * math.cos(track[col.HEADING])
    return nearest, speed


@njit(cache=True, nogil=True)
def _steer(road: Road, dt: float, rear_axle: float, lane: int, ego: np.ndarray) -> float:
    """Return the yaw rate that follows the road and makes for the lane's centre."""
    speed = ego[col.SPEED]
    i = grid_index(road, ego[col.S] + 0.5 * speed * dt)
    right, left = kept_lane(road, lane, i)
    curvature = road.curvature[i] / max(1.0 - road.curvature[i] * ego[col.D], 0.5)
    # In a bend the box's centre moves at an angle to the body, as it lies ahead of the rear axle.
    course = ego[col.HEADING] + rear_axle * curvature
    off_centre = (ego[col.D] - 0.5 * (left + right)) / max(speed, _MIN_STEERING_SPEED)
    rate = min(_STEERING_RATE, 0.5 / dt)
    return curvature * speed - rate * (rate * off_centre + 2.0 * course)


@njit(cache=True, nogil=True)
def _control_all(
    road: Road,
    dt: float,
    rear_axle: float,
    setpoints: np.ndarray,
    vehicles: np.ndarray,
    paths: np.ndarray,
    commands: np.ndarray,
) -> None:
    for row in range(vehicles.shape[0]):
        ego, lane = vehicles[row, col.EGO], int(setpoints[row, SET_LANE])
        speed = ego[col.SPEED]
        acceleration = _SPEED_GAIN * (setpoints[row, SET_SPEED] - speed)
        gap, leader_speed = _leader(road, lane, round(_SOON / dt), vehicles[row], paths[row])
        if gap < _RANGE:
            margin = min(max(75.0 / max(speed, 1.0), 5.0), 7.0)
            spare = gap - margin - _TIME_GAP * speed
            following = _GAP_GAIN * spare + _CLOSING_GAIN * (leader_speed - speed)
            acceleration = min(acceleration, following)
        commands[row, col.COMMAND_ACCELERATION] = max(acceleration, -_MAX_BRAKING)
        commands[row, col.COMMAND_YAW_RATE] = _steer(road, dt, rear_axle, lane, ego)
