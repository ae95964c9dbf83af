"""The road in lane coordinates: s along a smooth reference line, d to the left of it.

Everything is sampled on one uniform grid in s, which runs well past both ends of the mapped road,
so a look-up is an index and the whole road can be handed to a compiled kernel.

The rollouts of one scenario may drive on different roads. Those lie `ROAD_SPACING` apart in s, so
that s alone says which is meant, and their grids follow one another in the arrays.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

# Values of `Road.kind`.
MAIN_LANE = 0
ACCESS_RAMP = 1
EXIT_RAMP = 2
SHOULDER = 3

GRID_SPACING = 1.0  # m
RUN_OFF = 300  # grid points of straight road before and after the map
ROAD_SPACING = 250_000.0  # m
MAX_ROADS = 32  # so that s keeps the precision that a projection needs

_MAX_PROJECTION_STEPS = 30
_PROJECTION_TOLERANCE = 1e-9  # m


class Road(NamedTuple):
    """S grid points at `s0 + i * ds`, and L lanes ordered from right to left."""

    s0: float
    ds: float
    x: np.ndarray  # (S,) the reference line in the map frame
    y: np.ndarray
    yaw: np.ndarray  # (S,) unwrapped, so it can be interpolated
    curvature: np.ndarray  # (S,) 1/m, positive to the left
    left: np.ndarray  # (L, S) borders in d, held constant where the lane does not exist
    right: np.ndarray
    exists: np.ndarray  # (L, S) bool
    kind: np.ndarray  # (L, S) int64
    speed_limit: np.ndarray  # (L, S) m/s, inf where no sign sets one
    drivable_right: np.ndarray  # (S,) the band that the ego keeps to
    drivable_left: np.ndarray
    roads: int = 1  # each with an equal part of the S grid points


class ReferenceLine(NamedTuple):
    """A `Road` without its lanes, for kernels that only convert coordinates."""

    s0: float
    ds: float
    x: np.ndarray
    y: np.ndarray
    yaw: np.ndarray
    curvature: np.ndarray
    roads: int


def road_number(s: np.ndarray) -> np.ndarray:
    """Return which of a scenario's roads each s lies on."""
    return np.maximum(s / ROAD_SPACING + 0.25, 0).astype(np.int64)


@njit(cache=True, nogil=True)
def wrap_angle(angle: float) -> float:
    """Return the same direction in [-pi, pi)."""
    return angle - 2.0 * math.pi * math.floor((angle + math.pi) / (2.0 * math.pi))


@njit(cache=True, nogil=True)
def grid_of(road: Road | ReferenceLine, s: float) -> tuple[int, int, float]:
    """Return the first index and the size of the grid that holds `s`, and where on it that is."""
    if road.roads == 1:
        return 0, road.x.shape[0], (s - road.s0) / road.ds
    number = int(min(max(0.0, s / ROAD_SPACING + 0.25), road.roads - 1.0))
    points = road.x.shape[0] // road.roads
    return number * points, points, (s - number * ROAD_SPACING - road.s0) / road.ds


@njit(cache=True, nogil=True)
def grid_index(road: Road | ReferenceLine, s: float) -> int:
    """Return the index of the grid point nearest to `s`."""
    first, points, position = grid_of(road, s)
    return first + int(min(max(0.0, position + 0.5), points - 1.0))


@njit(cache=True, nogil=True)
def to_map(road: Road | ReferenceLine, s: float, d: float) -> tuple[float, float, float]:
    """Return x, y and the road's yaw there. Beyond the grid the road runs straight on."""
    first, points, position = grid_of(road, s)
    cell = int(min(max(0.0, position), points - 2.0))
    i, along = first + cell, position - cell
    yaw = road.yaw[i] + min(max(0.0, along), 1.0) * (road.yaw[i + 1] - road.yaw[i])
    x = road.x[i] + along * (road.x[i + 1] - road.x[i]) - d * math.sin(yaw)
    y = road.y[i] + along * (road.y[i + 1] - road.y[i]) + d * math.cos(yaw)
    return x, y, yaw


def points_to_map(road: Road, points: np.ndarray) -> np.ndarray:
    """Return x and y for the s and d on the last axis of `points`."""
    mapped = np.array(points, dtype=np.float64, order="C")
    _map_in_place(road, mapped.reshape(-1, 2))
    return mapped


@njit(cache=True, nogil=True)
def _map_in_place(road: Road, points: np.ndarray) -> None:
    for point in points:
        point[0], point[1], _ = to_map(road, point[0], point[1])


@njit(cache=True, nogil=True)
def to_lane(
    road: Road | ReferenceLine, x: float, y: float, s_hint: float
) -> tuple[float, float, float]:
    """Return s, d and the road's yaw there: the inverse of `to_map`, searched from `s_hint`."""
    s, d, yaw = s_hint, 0.0, 0.0
    for _ in range(_MAX_PROJECTION_STEPS):
        foot_x, foot_y, yaw = to_map(road, s, 0.0)
        cos, sin = math.cos(yaw), math.sin(yaw)
        ahead = (x - foot_x) * cos + (y - foot_y) * sin
        d = (y - foot_y) * cos - (x - foot_x) * sin
        if abs(ahead) < _PROJECTION_TOLERANCE:
            break
        # Newton's step, kept short near the centre of a bend, where s is ill defined.
        s += ahead / max(1.0 - road.curvature[grid_index(road, s)] * d, 0.5)
    return s, d, yaw


@njit(cache=True, nogil=True)
def lane_at(road: Road, s: float, d: float) -> int:
    """Return the lane that holds the point or, off the road, the nearest one."""
    i = grid_index(road, s)
    nearest, least = 0, math.inf
    for lane in range(road.left.shape[0]):
        if road.exists[lane, i]:
            outside = max(road.right[lane, i] - d, d - road.left[lane, i])
            if outside < least:
                nearest, least = lane, outside
    return nearest
