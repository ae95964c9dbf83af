"""Traffic that departs from its recording: each vehicle keeps to its path, at a speed of its own.

Beyond the ends of its path a vehicle runs parallel to the road. The reactive speed is that of the
intelligent driver model (Treiber, Hennecke and Helbing, 2000).
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import Road, to_map, wrap_angle
from stlams_ros.driving.scenario import polyline

_MIN_GAP = 0.1  # m
_SIDE_MARGIN = 0.3  # m; a vehicle that would be passed closer than this is in the way
_SIGHT = 300.0  # m


class Paths(NamedTuple):
    """Each slot's recorded path."""

    recorded: np.ndarray  # (samples, slots, VEHICLE_WIDTH)
    travel: np.ndarray  # (samples, slots) distance along the path
    first: np.ndarray  # (slots,) the first and last samples at which the vehicle is present
    last: np.ndarray
    top_speed: np.ndarray  # (slots,) 0 for the ego and whatever never drives forward


def trace_paths(recorded: np.ndarray) -> Paths:
    """Measure the recorded paths."""
    present = recorded[:, :, c.PRESENT] > 0
    travel = np.zeros(present.shape)
    for slot, samples in enumerate(present.T):
        travel[samples, slot] = polyline.distances(recorded[samples, slot][:, [c.X, c.Y]])
    top_speed = np.maximum(recorded[:, :, c.SPEED].max(axis=0), 0.0)
    top_speed[c.EGO] = 0.0
    last = len(present) - 1 - present[::-1].argmax(axis=0)
    return Paths(recorded, travel, present.argmax(axis=0), last, top_speed)


@njit(cache=True, nogil=True)
def place(road: Road, vehicle: np.ndarray, s: float, d: float, heading: float) -> None:
    """Put a vehicle's row at these lane coordinates."""
    x, y, road_yaw = to_map(road, s, d)
    vehicle[c.X], vehicle[c.Y] = x, y
    vehicle[c.YAW] += wrap_angle(road_yaw + heading - vehicle[c.YAW])
    vehicle[c.S], vehicle[c.D], vehicle[c.HEADING] = s, d, wrap_angle(heading)


@njit(cache=True, nogil=True)
def _place_on_path(road: Road, paths: Paths, slot: int, travel: float, vehicle: np.ndarray) -> None:
    low, high = paths.first[slot], paths.last[slot]
    if travel <= 0.0 or travel >= paths.travel[high, slot]:
        end = low if travel <= 0.0 else high
        row, beyond = paths.recorded[end, slot], travel - paths.travel[end, slot]
        way = 1.0 if math.cos(row[c.HEADING]) >= 0.0 else -1.0
        # The heading settles on the road's within a car's length or so.
        along = 0.0 if way > 0.0 else math.pi
        heading = along + wrap_angle(row[c.HEADING] - along) * math.exp(
            -abs(beyond) / row[c.LENGTH]
        )
        place(road, vehicle, row[c.S] + way * beyond, row[c.D], heading)
        return
    while high - low > 1:
        middle = (low + high) // 2
        if paths.travel[middle, slot] <= travel:
            low = middle
        else:
            high = middle
    share = (travel - paths.travel[low, slot]) / (
        paths.travel[high, slot] - paths.travel[low, slot]
    )
    a, b = paths.recorded[low, slot], paths.recorded[high, slot]
    heading = a[c.HEADING] + share * wrap_angle(b[c.HEADING] - a[c.HEADING])
    place(
        road,
        vehicle,
        a[c.S] + share * (b[c.S] - a[c.S]),
        a[c.D] + share * (b[c.D] - a[c.D]),
        heading,
    )


@njit(cache=True, nogil=True)
def _idm_acceleration(
    world: np.ndarray, order: np.ndarray, rank: int, top_speed: float, idm: tuple[float, ...]
) -> float:
    time_gap, standstill_gap, acceleration, braking, max_braking = idm
    me = world[order[rank]]
    speed, crowding = me[c.SPEED], 0.0
    way = 1 if math.cos(me[c.HEADING]) >= 0.0 else -1
    rank += way
    while 0 <= rank < order.shape[0]:
        other = world[order[rank]]
        rank += way
        if other[c.PRESENT] == 0.0:
            continue
        gap = way * (other[c.S] - me[c.S]) - 0.5 * (me[c.LENGTH] + other[c.LENGTH])
        if gap > _SIGHT:
            break
        if abs(other[c.D] - me[c.D]) < 0.5 * (me[c.WIDTH] + other[c.WIDTH]) + _SIDE_MARGIN:
            closing = speed - way * other[c.SPEED] * math.cos(other[c.HEADING])
            moving_gap = speed * (time_gap + closing / (2.0 * math.sqrt(acceleration * braking)))
            crowding = ((standstill_gap + max(moving_gap, 0.0)) / max(gap, _MIN_GAP)) ** 2
            break
    return max(acceleration * (1.0 - (speed / top_speed) ** 4 - crowding), -max_braking)


@njit(cache=True, nogil=True)
def drive_traffic(
    road: Road,
    paths: Paths,
    sample: int,
    dt: float,
    idm: tuple[float, ...],
    order: np.ndarray,
    chance: np.ndarray,
    before: np.ndarray,
    travel: np.ndarray,
    after: np.ndarray,
) -> None:
    """Move `travel` and the rows of `after`, which hold the recording at `sample`, in place.

    `order` sorts each rollout's slots by s; it is empty if the traffic does not react. `chance`
    is (rollouts, slots, 3): a random acceleration, and a shift and a speed for a vehicle's start.
    """
    reacts = order.shape[0] > 0
    for row in range(after.shape[0]):
        for rank in range(after.shape[1]):
            slot = order[row, rank] if reacts else rank
            new = after[row, slot]
            if paths.top_speed[slot] == 0.0 or new[c.PRESENT] == 0.0:
                continue
            if sample == paths.first[slot]:
                travel[row, slot] = chance[row, slot, 1]
                new[c.SPEED] = max(new[c.SPEED] + chance[row, slot, 2], 0.0)
                _place_on_path(road, paths, slot, travel[row, slot], new)
                continue
            old, taped = before[row, slot], paths.recorded[sample - 1, slot]
            if reacts:
                change = dt * _idm_acceleration(
                    before[row], order[row], rank, paths.top_speed[slot], idm
                )
            else:
                change = new[c.SPEED] - taped[c.SPEED]
            speed = max(old[c.SPEED] + change + chance[row, slot, 0] * dt, 0.0)
            advance = 0.5 * (old[c.SPEED] + speed) * dt
            if not reacts and advance > 0.0:
                # Recorded speeds and positions disagree a little. Without chance, keep both.
                advance += paths.travel[sample, slot] - paths.travel[sample - 1, slot]
                advance -= 0.5 * (taped[c.SPEED] + new[c.SPEED]) * dt
            travel[row, slot] += max(advance, 0.0)
            _place_on_path(road, paths, slot, travel[row, slot], new)
            new[c.SPEED], new[c.ACCELERATION] = speed, (speed - old[c.SPEED]) / dt
            new[c.YAW_RATE] = wrap_angle(new[c.YAW] - old[c.YAW]) / dt
