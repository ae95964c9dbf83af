"""The planner's model of the ego, and the cost of a plan with its slopes."""

import math

import numpy as np
from numba import njit

from stlams_ros.driving.planner.problem import (
    ACCELERATION,
    ACROSS,
    AIM_SPEED,
    CENTRES,
    CORE,
    CURVATURE,
    GOAL_D,
    GOAL_PULL,
    GOAL_S,
    HEADING,
    LAST_ACCELERATION,
    LEFT_BOUND,
    PART_WEIGHTS,
    RIGHT_BOUND,
    SPEED,
    TOP_SPEED,
    WIDE,
    YAW_RATE,
    D,
    S,
    Tuning,
)

# A plan has a row for each point of the horizon: the state, the inputs that leave it, and the
# first and (Gauss-Newton) second derivatives of the cost by the state.
INPUTS = 5
BY_S, BY_D, BY_HEADING, BY_SPEED, BY_S_S, BY_S_D, BY_D_D, BY_SPEED_SPEED = range(7, 15)
PLAN_WIDTH = 15
_NEGLIGIBLE_EXPONENT = 20.0


def next_state(
    s: float,
    d: float,
    heading: float,
    speed: float,
    acceleration: float,
    yaw_rate: float,
    curvature: float,
    stretch: float,
    dt: float,
    rear_axle: float,
) -> tuple[float, float, float, float]:
    """Take a midpoint step of the single-track model.

    Sine and cosine are their series, good to 0.3 % up to 0.5 rad. That is faster, and it lets
    Gurobi's variables pass through this same function.
    """
    turn = (yaw_rate - curvature * speed) * dt
    angle, way = heading + 0.5 * turn, (speed + 0.5 * dt * acceleration) * dt
    return (
        s + stretch * way * (1.0 - 0.5 * angle * angle),
        d + way * angle * (1.0 - angle * angle * (1.0 / 6.0)) + rear_axle * dt * yaw_rate,
        heading + turn,
        speed + dt * acceleration,
    )


compiled_next_state = njit(cache=True, nogil=True)(next_state)


@njit(cache=True, nogil=True, inline="always")
def nearest_lane(course: np.ndarray, k: int, d: float) -> int:
    """Return the column of `course` with the drivable lane centre nearest to `d`."""
    nearest = CENTRES
    for column in range(CENTRES + 1, course.shape[1]):
        if abs(d - course[k, column]) < abs(d - course[k, nearest]):
            nearest = column
    return nearest


@njit(cache=True, nogil=True)
def _own_cost(tuning: Tuning, aims: np.ndarray, course: np.ndarray, plan: np.ndarray) -> float:
    """Return every term but the obstacles', and set the plan's slopes."""
    cost = 0.0
    for k in range(1, plan.shape[0]):
        acceleration = plan[k - 1, INPUTS + ACCELERATION]
        jerk = (acceleration - plan[k - 1, LAST_ACCELERATION]) / tuning.dt
        turning = plan[k - 1, INPUTS + YAW_RATE] - course[k - 1, CURVATURE] * plan[0, SPEED]
        d, heading, speed = plan[k, D], plan[k, HEADING], plan[k, SPEED]
        off_goal, off_speed = d - aims[GOAL_D], speed - aims[AIM_SPEED]
        off_centre = d - course[k, nearest_lane(course, k, d)]
        off_road = d - min(max(d, course[k, RIGHT_BOUND]), course[k, LEFT_BOUND])
        past_limit = speed - min(max(speed, 0.0), aims[TOP_SPEED])
        cost += (
            tuning.destination * (aims[GOAL_PULL] * (aims[GOAL_S] - plan[k, S]) + off_goal**2)
            + tuning.speed * off_speed**2
            + tuning.acceleration * acceleration**2
            + tuning.yaw_rate * turning**2
            + tuning.jerk * jerk**2
            + tuning.heading * heading**2
            + tuning.lane_centre * off_centre**2
            + tuning.limit_weight * (off_road**2 + past_limit**2)
        )
        plan[k, BY_S] = -tuning.destination * aims[GOAL_PULL]
        plan[k, BY_D] = 2.0 * (
            tuning.destination * off_goal
            + tuning.lane_centre * off_centre
            + tuning.limit_weight * off_road
        )
        plan[k, BY_HEADING] = 2.0 * tuning.heading * heading
        plan[k, BY_SPEED] = 2.0 * (tuning.speed * off_speed + tuning.limit_weight * past_limit)
        plan[k, BY_S_S] = plan[k, BY_S_D] = 0.0
        plan[k, BY_D_D] = 2.0 * (
            tuning.destination + tuning.lane_centre + tuning.limit_weight * (off_road != 0.0)
        )
        plan[k, BY_SPEED_SPEED] = 2.0 * (tuning.speed + tuning.limit_weight * (past_limit != 0.0))
    return cost


@njit(cache=True, nogil=True)
def assess(
    tuning: Tuning,
    aims: np.ndarray,
    course: np.ndarray,
    paths: np.ndarray,
    sharpness: np.ndarray,
    plan: np.ndarray,
) -> float:
    """Return the plan's cost, and write its slopes into it.

    Each part of a field is exp(-u² - w⁴), with u and w the offsets along and across the road in
    units of its reach. The fourth power leaves the next lane free and the top flat, so that the
    ego follows a vehicle ahead and does not squeeze past it.
    """
    cost = _own_cost(tuning, aims, course, plan)
    for other in range(paths.shape[0]):
        if sharpness[other, WIDE] == 0.0:
            continue
        across = sharpness[other, ACROSS]
        for part in (WIDE, CORE):
            along, weight = sharpness[other, part], tuning.obstacle * PART_WEIGHTS[part]
            for k in range(1, plan.shape[0]):
                u = (plan[k, S] - paths[other, k, 0]) * along
                w = (plan[k, D] - paths[other, k, 1]) * across
                exponent = u * u + w * w * w * w
                if exponent > _NEGLIGIBLE_EXPONENT:
                    continue
                field = weight * math.exp(-exponent)
                by_s, by_d = 2.0 * u * along, 4.0 * w * w * w * across
                cost += field
                plan[k, BY_S] -= field * by_s
                plan[k, BY_D] -= field * by_d
                plan[k, BY_S_S] += field * by_s * by_s
                plan[k, BY_S_D] += field * by_s * by_d
                plan[k, BY_D_D] += field * by_d * by_d
    return cost
