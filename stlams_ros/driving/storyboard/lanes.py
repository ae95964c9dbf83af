"""Finds lanes by their OpenDRIVE ids. A lane's index stays the same where its id changes."""

import math

import numpy as np

from stlams_ros.driving.storyboard.records import NONE, kernel


@kernel
def piece_at(lanes: np.ndarray, s: float) -> int:
    low, high = 0, lanes.shape[0]
    while high - low > 1:
        middle = (low + high) // 2
        if lanes[middle, 0].start <= s:
            low = middle
        else:
            high = middle
    return low


@kernel
def lane_centre(lanes: np.ndarray, lane: int, s: float) -> float:
    piece = lanes[piece_at(lanes, s), lane]
    return piece.centre + piece.centre_slope * (s - piece.start)


@kernel
def lane_with_id(lanes: np.ndarray, s: float, number: int) -> int:
    """Return the lane that has this id at `s`, or NONE. The centre lane's id is 0."""
    piece = piece_at(lanes, s)
    if number == 0:
        return 0
    for lane in range(1, lanes.shape[1]):
        if lanes[piece, lane].id == number:
            return lane
    return NONE


@kernel
def neighbour(lanes: np.ndarray, lane: int, s: float, steps: int) -> int:
    """Return the lane so many to the left, seen along s. The centre lane does not count."""
    number = lanes[piece_at(lanes, s), lane].id
    target = number + steps
    if steps == 0:
        return lane
    if number != 0 and number * target <= 0:
        target += 1 if steps > 0 else -1
    return lane_with_id(lanes, s, target)


@kernel
def nearest_lane(lanes: np.ndarray, s: float, t: float) -> int:
    """Return the driving lane that holds the point or, beside them, the nearest one."""
    piece, nearest, least = piece_at(lanes, s), 0, math.inf
    for index in range(1, lanes.shape[1]):
        lane = lanes[piece, index]
        along = s - lane.start
        outside = abs(t - lane.centre - lane.centre_slope * along)
        outside -= 0.5 * (lane.width + lane.width_slope * along)
        if lane.driving and outside < least:
            nearest, least = index, outside
    return nearest
