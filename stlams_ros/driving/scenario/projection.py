"""Lane coordinates of whole paths."""

import numpy as np
from numba import njit

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import ROAD_SPACING, RUN_OFF, Road, road_number, to_lane
from stlams_ros.driving.scenario import polyline


def project(road: Road, points: np.ndarray) -> np.ndarray:
    """Return s, d and the road's yaw, (3, K), at the consecutive points of a path."""
    # The search starts from the path's middle: on a closed track its ends are ambiguous.
    middle = len(points) // 2
    mapped = slice(RUN_OFF, -RUN_OFF)
    nearest = np.argmin(
        np.hypot(road.x[mapped] - points[middle, 0], road.y[mapped] - points[middle, 1])
    )
    projected = np.empty((3, len(points)))
    _project(road, np.array(points, order="C"), middle, float(nearest * road.ds), projected)
    return projected


def on_road(road: Road, rows: np.ndarray) -> np.ndarray:
    """Return a copy of a vehicle's rows with S, D and HEADING set."""
    placed = rows.copy()
    placed[:, c.S], placed[:, c.D], road_yaw = project(road, rows[:, [c.X, c.Y]])
    placed[:, c.HEADING] = polyline.turn(road_yaw, rows[:, c.YAW])
    return placed


def distance_off_road(road: Road, rows: np.ndarray) -> np.ndarray:
    """Return how far the centre of each placed row lies outside the nearest lane."""
    number = np.minimum(road_number(rows[:, c.S]), road.roads - 1)
    points = len(road.x) // road.roads
    along = np.rint((rows[:, c.S] - number * ROAD_SPACING - road.s0) / road.ds)
    at = number * points + np.clip(along, 0, points - 1).astype(int)
    outside = np.maximum(road.right[:, at] - rows[:, c.D], rows[:, c.D] - road.left[:, at])
    return np.where(road.exists[:, at], outside, np.inf).min(axis=0)


@njit(cache=True, nogil=True)
def _project(road: Road, points: np.ndarray, middle: int, hint: float, out: np.ndarray) -> None:
    for way in (1, -1):
        s, i = hint, middle
        while 0 <= i < points.shape[0]:
            s, d, yaw = to_lane(road, points[i, 0], points[i, 1], s)
            out[0, i], out[1, i], out[2, i] = s, d, yaw
            i += way
