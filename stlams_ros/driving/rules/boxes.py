"""The signed distance between two turned boxes."""

import math

import numpy as np
from numba import njit

from stlams_ros.driving import columns as c


@njit(cache=True, nogil=True)
def separation(a: np.ndarray, b: np.ndarray) -> float:
    """Return the distance between two vehicles or, if they overlap, minus the overlap's depth."""
    gap_a, corner_a = _seen_from(a, b)
    gap_b, corner_b = _seen_from(b, a)
    # Boxes are apart if one of their four axes separates them, and then a corner is nearest.
    gap = max(gap_a, gap_b)
    return gap if gap <= 0.0 else min(corner_a, corner_b)


@njit(cache=True, nogil=True)
def _seen_from(a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
    """Return the larger gap along the two axes of a, and the distance of b's nearest corner."""
    cos, sin = math.cos(a[c.YAW]), math.sin(a[c.YAW])
    dx, dy = b[c.X] - a[c.X], b[c.Y] - a[c.Y]
    x, y = dx * cos + dy * sin, dy * cos - dx * sin
    cos, sin = math.cos(b[c.YAW] - a[c.YAW]), math.sin(b[c.YAW] - a[c.YAW])
    length, width = 0.5 * b[c.LENGTH], 0.5 * b[c.WIDTH]
    gap_x = abs(x) - 0.5 * a[c.LENGTH] - length * abs(cos) - width * abs(sin)
    gap_y = abs(y) - 0.5 * a[c.WIDTH] - length * abs(sin) - width * abs(cos)
    nearest = math.inf
    for ahead in (length, -length):
        for left in (width, -width):
            beyond_x = max(abs(x + ahead * cos - left * sin) - 0.5 * a[c.LENGTH], 0.0)
            beyond_y = max(abs(y + ahead * sin + left * cos) - 0.5 * a[c.WIDTH], 0.0)
            nearest = min(nearest, beyond_x * beyond_x + beyond_y * beyond_y)
    return max(gap_x, gap_y), math.sqrt(nearest)
