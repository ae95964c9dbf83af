"""The default solver: iterative LQR from the last plan, and from a change to the next lane.

A vehicle's field has a flat top, so descent alone never leaves the lane behind it. At each step a
challenger that steers for a neighbouring lane gets a few iterations, and takes over if it is
cheaper. Where a plan costs as much as a collision, full braking challenges it too.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from stlams_ros.driving.planner.cost import (
    INPUTS,
    PLAN_WIDTH,
    assess,
    compiled_next_state,
    nearest_lane,
)
from stlams_ros.driving.planner.problem import (
    ACCELERATION,
    ACROSS,
    CENTRES,
    CORE,
    CURVATURE,
    HEADING,
    LAST_ACCELERATION,
    PART_WEIGHTS,
    SPEED,
    STATE_SIZE,
    STRETCH,
    YAW_RATE,
    YAW_RATE_LIMIT,
    D,
    Problems,
    S,
    Tuning,
)
from stlams_ros.driving.planner.riccati import CHANGE, MODEL_SHAPE, improve_policy

_MAX_ITERATIONS = 30
_TOLERANCE = 1e-6  # stop once an iteration promises to save less than this share of the cost
_SHORTEST_STEP = 0.01
# A challenger is given up once this many iterations at its present rate would not draw level.
_PATIENCE = 3.0
# The lead that it must hope for. Most challengers merely slide back into the plan they challenge.
_WORTHWHILE_LEAD = 0.005
# The first guess of a lane change is a critically damped approach to the lane's centre.
_APPROACH_RATE = 2.5  # 1/s
_APPROACH_LEAD = 0.5  # s before the lane is clear: about what the car takes to reach its border
_MIN_APPROACH_SPEED = 5.0  # m/s

# A NumPy integer, since Numba would compile `roll_out` once more for a literal.
NO_LANE: Any = np.int64(-1)

# One rollout's row of each array in `Problems`.
_Problem = tuple[np.ndarray, ...]


class CompiledSolver:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning

    def solve(self, problems: Problems, guesses: np.ndarray, t: int) -> tuple[np.ndarray, ...]:
        """Return the plans and their costs, NaN where there is none. `guesses` are inputs."""
        n, horizon, _ = guesses.shape
        plans, costs = np.empty((n, horizon + 1, PLAN_WIDTH)), np.empty(n)
        _solve_all(self._tuning, *problems, guesses, t, plans, costs)
        return plans, costs


@njit(cache=True, nogil=True, inline="always")
def _apply(
    tuning: Tuning,
    aims: np.ndarray,
    course: np.ndarray,
    plan: np.ndarray,
    k: int,
    acceleration: float,
    yaw_rate: float,
) -> None:
    acceleration = min(max(acceleration, -tuning.max_acceleration), tuning.max_acceleration)
    yaw_rate = min(max(yaw_rate, -aims[YAW_RATE_LIMIT]), aims[YAW_RATE_LIMIT])
    plan[k, INPUTS + ACCELERATION] = plan[k + 1, LAST_ACCELERATION] = acceleration
    plan[k, INPUTS + YAW_RATE] = yaw_rate
    plan[k + 1, S], plan[k + 1, D], plan[k + 1, HEADING], plan[k + 1, SPEED] = compiled_next_state(
        plan[k, S],
        plan[k, D],
        plan[k, HEADING],
        plan[k, SPEED],
        acceleration,
        yaw_rate,
        course[k, CURVATURE],
        course[k, STRETCH],
        tuning.dt,
        tuning.rear_axle,
    )


@njit(cache=True, nogil=True)
def lane_clear_from(dt: float, problem: _Problem, centre: float) -> int:
    """Return the last step with a vehicle beside the coasting ego in a lane, or 0 if none is."""
    start, _, _, paths, sharpness = problem
    last = 0
    for other in range(paths.shape[0]):
        for k in range(paths.shape[1] if sharpness[other, CORE] else 0):
            along = (paths[other, k, 0] - start[S] - start[SPEED] * k * dt) * sharpness[other, CORE]
            across = (paths[other, k, 1] - centre) * sharpness[other, ACROSS]
            if abs(along) < 1.0 and abs(across) < 1.0:
                last = max(last, k)
    return last


@njit(cache=True, nogil=True)
def roll_out(
    tuning: Tuning, problem: _Problem, inputs: np.ndarray, lane: int, plan: np.ndarray
) -> float:
    """Fill `plan` from `inputs`, and return its cost.

    Where `lane` is a column of the course, steer for that lane once it is clear.
    """
    start, aims, course, paths, sharpness = problem
    horizon = inputs.shape[0]
    steer_from = horizon
    if lane >= CENTRES:
        steer_from = lane_clear_from(tuning.dt, problem, course[horizon, lane])
        steer_from -= round(_APPROACH_LEAD / tuning.dt)
    for i in range(STATE_SIZE):
        plan[0, i] = start[i]
    for k in range(horizon):
        yaw_rate, speed = inputs[k, YAW_RATE], plan[k, SPEED]
        if k >= steer_from:
            off_centre = (plan[k, D] - course[horizon, lane]) / max(speed, _MIN_APPROACH_SPEED)
            rate = min(_APPROACH_RATE, 0.5 / tuning.dt)
            yaw_rate = course[k, CURVATURE] * speed - rate * (
                rate * off_centre + 2 * plan[k, HEADING]
            )
        _apply(tuning, aims, course, plan, k, inputs[k, ACCELERATION], yaw_rate)
    return assess(tuning, aims, course, paths, sharpness, plan)


@njit(cache=True, nogil=True, fastmath={"contract"})
def _follow(
    tuning: Tuning,
    problem: _Problem,
    plan: np.ndarray,
    policy: np.ndarray,
    step: float,
    trial: np.ndarray,
) -> float:
    """Fill `trial` by following `policy` around `plan`, and return its cost."""
    start, aims, course, paths, sharpness = problem
    for i in range(STATE_SIZE):
        trial[0, i] = start[i]
    for k in range(policy.shape[0]):
        acceleration = plan[k, INPUTS + ACCELERATION] + step * policy[k, ACCELERATION, CHANGE]
        yaw_rate = plan[k, INPUTS + YAW_RATE] + step * policy[k, YAW_RATE, CHANGE]
        for i in range(STATE_SIZE):
            acceleration += policy[k, ACCELERATION, i] * (trial[k, i] - plan[k, i])
            yaw_rate += policy[k, YAW_RATE, i] * (trial[k, i] - plan[k, i])
        _apply(tuning, aims, course, trial, k, acceleration, yaw_rate)
    return assess(tuning, aims, course, paths, sharpness, trial)


@njit(cache=True, nogil=True)
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[k, column] = source[k, column]


@njit(cache=True, nogil=True)
def _descend(
    tuning: Tuning, problem: _Problem, plan: np.ndarray, cost: float, to_beat: float, work: tuple
) -> float:
    """Improve `plan` in place until it settles or cannot hope to cost less than `to_beat`."""
    _, trial, model, policy = work
    _, aims, course, _, _ = problem
    for _ in range(_MAX_ITERATIONS):
        saving = improve_policy(tuning, aims[YAW_RATE_LIMIT], course, plan, model, policy)
        if not saving > _TOLERANCE * cost or cost - _PATIENCE * saving > to_beat:
            break
        step, tried = 2.0, math.inf
        while not tried < cost and step > _SHORTEST_STEP:
            step *= 0.5
            tried = _follow(tuning, problem, plan, policy, step, trial)
        if not tried < cost:
            break
        cost = tried
        _copy(trial, plan)
    return cost


@njit(cache=True, nogil=True)
def _challenge(
    tuning: Tuning,
    problem: _Problem,
    inputs: np.ndarray,
    lane: int,
    plan: np.ndarray,
    cost: float,
    work: tuple,
) -> float:
    """Descend from another guess, let it replace `plan` if cheaper, and return the lower cost."""
    challenger = work[0]
    rival = roll_out(tuning, problem, inputs, lane, challenger)
    rival = _descend(tuning, problem, challenger, rival, (1 - _WORTHWHILE_LEAD) * cost, work)
    if not rival < cost:
        return cost
    _copy(challenger, plan)
    return rival


@njit(cache=True, nogil=True)
def _brake(tuning: Tuning, speed: float, inputs: np.ndarray) -> None:
    for k in range(inputs.shape[0]):
        inputs[k, ACCELERATION] = -min(tuning.max_acceleration, speed / tuning.dt)
        speed += inputs[k, ACCELERATION] * tuning.dt


@njit(cache=True, nogil=True)
def _is_lane(course: np.ndarray, column: int) -> bool:
    return CENTRES <= column < course.shape[1] and course[-1, column] < math.inf


@njit(cache=True, nogil=True)
def _solve_all(
    tuning: Tuning,
    start: np.ndarray,
    aims: np.ndarray,
    course: np.ndarray,
    paths: np.ndarray,
    sharpness: np.ndarray,
    guesses: np.ndarray,
    t: int,
    plans: np.ndarray,
    costs: np.ndarray,
) -> None:
    horizon = guesses.shape[1]
    spare, braking = np.zeros((2, horizon + 1, PLAN_WIDTH)), np.zeros((horizon, 2))
    work = (spare[0], spare[1], np.empty(MODEL_SHAPE), np.empty((horizon, 2, CHANGE + 1)))
    for row in range(guesses.shape[0]):
        problem = (start[row], aims[row], course[row], paths[row], sharpness[row])
        plan, ahead = plans[row], course[row]
        cost = roll_out(tuning, problem, guesses[row], NO_LANE, plan)
        cost = _descend(tuning, problem, plan, cost, math.inf, work)
        own = nearest_lane(ahead, horizon, plan[horizon, D])
        for side in (1, -1):
            # Between two lanes, challenge on alternate sides once the first plan is made.
            waits = t > 0 and (t % 2 == 0) == (side < 0) and _is_lane(ahead, own - side)
            if waits or not _is_lane(ahead, own + side):
                continue
            cost = _challenge(tuning, problem, guesses[row], own + side, plan, cost, work)
        if cost > tuning.obstacle * PART_WEIGHTS[CORE]:
            _brake(tuning, start[row, SPEED], braking)
            here = nearest_lane(ahead, horizon, start[row, D])
            cost = _challenge(tuning, problem, braking, here, plan, cost, work)
        costs[row] = cost
