"""The band of the road that the ego keeps to."""

import numpy as np

from stlams_ros.driving.road import EXIT_RAMP, MAIN_LANE, Road

_SIDE_GAP = 0.75  # m between lanes that are taken to touch
_TAPER = 0.1  # the slope at which the drivable band narrows before a lane ends


def with_band(road: Road, own_lane: int | None) -> Road:
    """Set the drivable band: the main lanes that touch, and the lane that the ego starts on."""
    allowed = road.exists & (road.kind == MAIN_LANE)
    rank = np.abs(road.left + road.right) + np.where(allowed, 0.0, 1e3)
    if own_lane is not None:
        allowed[own_lane] = road.exists[own_lane] & (
            (road.kind[own_lane] != EXIT_RAMP) | ~allowed[own_lane].any()
        )
        rank[own_lane, allowed[own_lane]] = -1.0
    anchor = np.argmin(np.where(road.exists, rank, np.inf), axis=0), np.arange(len(road.x))
    left, right = road.left[anchor], road.right[anchor]
    for lane in [*range(len(allowed)), *reversed(range(len(allowed)))]:
        touches = allowed[lane] & touches_band(road, lane, right, left)
        left = np.where(touches, np.maximum(left, road.left[lane]), left)
        right = np.where(touches, np.minimum(right, road.right[lane]), right)
    # A planner needs a funnel, not a wall, where a lane ends beside one that goes on.
    narrowest = np.min((road.left - road.right)[anchor])
    tapered_left = np.maximum(_tapered(left, road.ds), np.minimum(left, right + narrowest))
    tapered_right = np.minimum(
        -_tapered(-right, road.ds), np.maximum(right, tapered_left - narrowest)
    )
    return road._replace(drivable_left=tapered_left, drivable_right=tapered_right)


def touches_band(road: Road, lane: int, right: np.ndarray, left: np.ndarray) -> np.ndarray:
    return (road.right[lane] < left + _SIDE_GAP) & (road.left[lane] > right - _SIDE_GAP)


def _tapered(border: np.ndarray, ds: float) -> np.ndarray:
    """Bring each sudden drop of a border forward, as a slope."""
    tapered = border.copy()
    for drop in np.flatnonzero(np.diff(border) < -1.0) + 1:
        slope = border[drop] + _TAPER * ds * np.arange(drop, 0, -1)
        tapered[:drop] = np.minimum(tapered[:drop], slope)
    return tapered
