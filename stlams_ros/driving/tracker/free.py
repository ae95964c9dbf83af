"""Motion across the road that is tied to no lane: for what crosses, comes head-on or stands.

d has the same kind of filter as s. A box's axis is averaged from the detected yaws, as the vector
of twice its angle to the road, which a flip by half a turn leaves as it is.
"""

import math

import numpy as np
from numba import njit

from stlams_ros.driving.road import Road, grid_index

_AXIS_GAIN = 0.2  # of each detection
_OVERSHOOT = 0.5  # m past a lane's centre, within which a lane change is taken to have ended
_CROSSING = 2.0  # what moves this many times as fast across the road as along it changes no lane
_MIN_SPEED = 2.0  # m/s along the road; nor does what is slower


@njit(cache=True, nogil=True)
def note_axis(axis: np.ndarray, heading: float, is_new: bool) -> None:
    gain = 1.0 if is_new else _AXIS_GAIN
    axis[0] += gain * (math.cos(2.0 * heading) - axis[0])
    axis[1] += gain * (math.sin(2.0 * heading) - axis[1])


@njit(cache=True, nogil=True)
def heading_of_axis(axis: np.ndarray, speed: float, drift: float) -> float:
    """Return the axis's direction: the one that the track moves in, if it plainly moves."""
    heading = 0.5 * math.atan2(axis[1], axis[0])
    if speed * math.cos(heading) + drift * math.sin(heading) < -0.5:
        return heading - math.copysign(math.pi, heading)
    return heading


@njit(cache=True, nogil=True)
def predict_free(
    road: Road, d: float, speed: float, drift: float, dt: float, path: np.ndarray
) -> None:
    """Write d at a steady drift into `path[:, 1]`. A lane change ends at the next lane's centre."""
    side, room = math.copysign(1.0, drift), math.inf
    if abs(speed) > max(_MIN_SPEED, abs(drift) / _CROSSING):
        i = grid_index(road, path[0, 0])
        for lane in range(road.left.shape[0]):
            ahead = side * (0.5 * (road.left[lane, i] + road.right[lane, i]) - d)
            if road.exists[lane, i] and ahead > -_OVERSHOOT:
                room = min(room, max(ahead, 0.0))
    for k in range(path.shape[0]):
        path[k, 1] = d + side * min(abs(drift) * k * dt, room)
