"""The kinematic single-track model about the rear axle, with inputs held over a step."""

import math

from numba import njit


@njit(cache=True, nogil=True)
def limit_acceleration(
    wanted: float, speed: float, max_speed: float, max_gain: float, max_braking: float, dt: float
) -> float:
    """Return the acceleration that is applied. Braking ends in a standstill, not in reverse."""
    headroom = max(max_speed - speed, 0.0) / dt
    return max(min(wanted, max_gain, headroom), -max_braking, -speed / dt)


@njit(cache=True, nogil=True)
def limit_yaw_rate(wanted: float, speed: float, max_yaw_rate: float, max_curvature: float) -> float:
    """Return the yaw rate that is applied at this mean speed."""
    sharpest = min(max_yaw_rate, max_curvature * speed)
    return max(min(wanted, sharpest), -sharpest)


@njit(cache=True, nogil=True)
def chord_of(arc: float, half_turn: float) -> float:
    """Return the straight distance between the ends of an arc."""
    return arc * (math.sin(half_turn) / half_turn if half_turn != 0.0 else 1.0)
