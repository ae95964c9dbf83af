"""The backward pass of iLQR with bounded inputs (Tassa, Mansard and Todorov 2014)."""

import numpy as np
from numba import njit

from stlams_ros.driving.planner.cost import (
    BY_D,
    BY_D_D,
    BY_HEADING,
    BY_S,
    BY_S_D,
    BY_S_S,
    BY_SPEED,
    BY_SPEED_SPEED,
    INPUTS,
)
from stlams_ros.driving.planner.problem import (
    ACCELERATION,
    CURVATURE,
    HEADING,
    LAST_ACCELERATION,
    SPEED,
    STATE_SIZE,
    STRETCH,
    YAW_RATE,
    D,
    S,
    Tuning,
)

# `model` is a quadratic over (state, inputs): a square of second derivatives, then a row of slopes.
_A, _W = INPUTS + ACCELERATION, INPUTS + YAW_RATE
_SIZE = _SLOPE = STATE_SIZE + 2
MODEL_SHAPE = (_SIZE + 1, _SIZE)
# `policy[k, input]` holds a gain for each element of the state, then the input's own change.
CHANGE = STATE_SIZE


@njit(cache=True, nogil=True, inline="always")
def _jacobian(tuning: Tuning, course: np.ndarray, plan: np.ndarray, k: int) -> tuple:
    """Return the factors from which `_chain` builds the derivative of `next_state`."""
    dt, curvature, stretch = tuning.dt, course[k, CURVATURE], course[k, STRETCH]
    angle = plan[k, HEADING] + 0.5 * dt * (plan[k, _W] - curvature * plan[k, SPEED])
    way = (plan[k, SPEED] + 0.5 * dt * plan[k, _A]) * dt
    cos, sin = 1.0 - 0.5 * angle * angle, angle * (1.0 - angle * angle * (1.0 / 6.0))
    s_by_angle, d_by_angle = -stretch * way * angle, way * cos
    return s_by_angle, d_by_angle, stretch * dt * cos, dt * sin, curvature, dt, tuning.rear_axle


@njit(cache=True, nogil=True)
def _chain(jacobian: tuple, s: float, d: float, heading: float, speed: float, last: float) -> tuple:
    """Turn derivatives by the next state into those by heading, speed and the two inputs.

    The Jacobian is mostly zeros, so this takes a third of a matrix product's work. The
    derivatives by s and d stay as they are, and that by the last acceleration becomes zero.
    """
    s_by_angle, d_by_angle, s_by_speed, d_by_speed, curvature, dt, rear_axle = jacobian
    by_angle, by_mid_speed = s * s_by_angle + d * d_by_angle, s * s_by_speed + d * d_by_speed
    by_turning = dt * (heading + 0.5 * by_angle)
    return (
        heading + by_angle,
        speed + by_mid_speed - curvature * by_turning,
        last + dt * (speed + 0.5 * by_mid_speed),
        by_turning + rear_axle * dt * d,
    )


@njit(cache=True, nogil=True)
def _bounded_step(
    g: tuple[float, float], h: tuple[float, float, float], low: tuple, high: tuple
) -> tuple[float, float, bool, bool]:
    """Minimise a convex quadratic in two inputs over a box. Also say which inputs stay free."""
    aa, aw, ww = h
    inverse = 1.0 / (aa * ww - aw * aw)
    a, w = (aw * g[1] - ww * g[0]) * inverse, (aw * g[0] - aa * g[1]) * inverse
    if not (low[0] < a < high[0] and low[1] < w < high[1]):
        # The minimum lies on an edge whose bound the free minimum breaks: try the two that can be.
        a_1, w_2 = min(max(a, low[0]), high[0]), min(max(w, low[1]), high[1])
        w_1 = min(max(-(g[1] + aw * a_1) / ww, low[1]), high[1])
        a_2 = min(max(-(g[0] + aw * w_2) / aa, low[0]), high[0])
        first = a_1 * (g[0] + 0.5 * aa * a_1 + aw * w_1) + w_1 * (g[1] + 0.5 * ww * w_1)
        second = a_2 * (g[0] + 0.5 * aa * a_2 + aw * w_2) + w_2 * (g[1] + 0.5 * ww * w_2)
        a, w = (a_1, w_1) if first < second else (a_2, w_2)
    return a, w, low[0] < a < high[0], low[1] < w < high[1]


@njit(cache=True, nogil=True, inline="always")
def _add_state_cost(tuning: Tuning, plan: np.ndarray, k: int, model: np.ndarray) -> None:
    model[_SLOPE, S] += plan[k, BY_S]
    model[_SLOPE, D] += plan[k, BY_D]
    model[_SLOPE, HEADING] += plan[k, BY_HEADING]
    model[_SLOPE, SPEED] += plan[k, BY_SPEED]
    model[S, S] += plan[k, BY_S_S]
    model[S, D] += plan[k, BY_S_D]
    model[D, S] += plan[k, BY_S_D]
    model[D, D] += plan[k, BY_D_D]
    model[HEADING, HEADING] += 2.0 * tuning.heading
    model[SPEED, SPEED] += plan[k, BY_SPEED_SPEED]


@njit(cache=True, nogil=True, inline="always")
def _step_back(jacobian: tuple, m: np.ndarray) -> None:
    """Rewrite the cost to go from the next state as one over this state and its inputs."""
    for i in (S, D, HEADING, SPEED, LAST_ACCELERATION, _SLOPE):
        m[i, HEADING], m[i, SPEED], m[i, _A], m[i, _W] = _chain(
            jacobian, m[i, S], m[i, D], m[i, HEADING], m[i, SPEED], m[i, LAST_ACCELERATION]
        )
        m[i, LAST_ACCELERATION] = 0.0
    for j in range(_SIZE):
        m[HEADING, j], m[SPEED, j], m[_A, j], m[_W, j] = _chain(
            jacobian, m[S, j], m[D, j], m[HEADING, j], m[SPEED, j], m[LAST_ACCELERATION, j]
        )
        m[LAST_ACCELERATION, j] = 0.0


@njit(cache=True, nogil=True, inline="always")
def _add_input_cost(
    tuning: Tuning, course: np.ndarray, plan: np.ndarray, k: int, model: np.ndarray
) -> None:
    jerk = 2.0 * tuning.jerk / (tuning.dt * tuning.dt)
    change = plan[k, _A] - plan[k, LAST_ACCELERATION]
    turning = plan[k, _W] - course[k, CURVATURE] * plan[0, SPEED]
    model[_SLOPE, _A] += 2.0 * tuning.acceleration * plan[k, _A] + jerk * change
    model[_SLOPE, _W] += 2.0 * tuning.yaw_rate * turning
    model[_SLOPE, LAST_ACCELERATION] = -jerk * change
    model[_A, _A] += 2.0 * tuning.acceleration + jerk
    model[_W, _W] += 2.0 * tuning.yaw_rate
    model[LAST_ACCELERATION, LAST_ACCELERATION] = jerk
    model[_A, LAST_ACCELERATION] = model[LAST_ACCELERATION, _A] = -jerk


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def improve_policy(
    tuning: Tuning,
    max_yaw_rate: float,
    course: np.ndarray,
    plan: np.ndarray,
    model: np.ndarray,
    policy: np.ndarray,
) -> float:
    """Write the feedback policy that is best near `plan`. Return the saving that it promises."""
    for i in range(_SIZE + 1):
        for j in range(_SIZE):
            model[i, j] = 0.0
    saving = 0.0
    for k in range(plan.shape[0] - 2, -1, -1):
        _add_state_cost(tuning, plan, k + 1, model)
        _step_back(_jacobian(tuning, course, plan, k), model)
        _add_input_cost(tuning, course, plan, k, model)

        g_a, g_w = model[_SLOPE, _A], model[_SLOPE, _W]
        aa, aw, ww = model[_A, _A], model[_A, _W], model[_W, _W]
        low = (-tuning.max_acceleration - plan[k, _A], -max_yaw_rate - plan[k, _W])
        high = (tuning.max_acceleration - plan[k, _A], max_yaw_rate - plan[k, _W])
        a, w, a_free, w_free = _bounded_step((g_a, g_w), (aa, aw, ww), low, high)
        saving -= a * (g_a + 0.5 * aa * a + aw * w) + w * (g_w + 0.5 * ww * w)
        policy[k, ACCELERATION, CHANGE], policy[k, YAW_RATE, CHANGE] = a, w

        # An input at its bound gets no feedback.
        shared = aw if a_free and w_free else 0.0
        inverse = 1.0 / (aa * ww - shared * shared)
        for i in range(STATE_SIZE):
            by_a, by_w = model[_A, i], model[_W, i]
            gain_a = (shared * by_w - ww * by_a) * inverse * a_free
            gain_w = (shared * by_a - aa * by_w) * inverse * w_free
            policy[k, ACCELERATION, i], policy[k, YAW_RATE, i] = gain_a, gain_w
            model[_SLOPE, i] += a * by_a + w * by_w
            for j in range(i + 1):
                model[i, j] += gain_a * model[_A, j] + gain_w * model[_W, j]
                model[j, i] = model[i, j]
    return saving
