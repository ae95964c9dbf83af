"""Delays detections. A late one is taken as fresh: it keeps the pose relative to the ego it had.

Left where it was on the map, a car ahead would seem nearer than it is, and a slow detector safer.
"""

import math

import numpy as np
from numba import njit

from stlams_ros.driving.columns import EGO, HEADING, PRESENT, SPEED, YAW, S, X, Y


def delay_steps(latency: float, dt: float) -> int:
    """Return the latency in whole steps, rounded up."""
    return math.ceil(latency / dt - 1e-6)


def backlog_at_start(truth: np.ndarray, steps: int, dt: float) -> np.ndarray:
    """Return the detections (n, steps, slots, width) under way at the start, the oldest first.

    Before the start, every vehicle is taken to have moved as it does in `truth`.
    """
    directions = np.cos(truth[..., YAW]), np.sin(truth[..., YAW]), np.cos(truth[..., HEADING])
    velocity = truth[..., SPEED, None] * np.stack(directions, axis=-1)
    relative = (velocity - velocity[:, EGO, None]) * truth[..., PRESENT, None]
    backlog = np.repeat(truth[:, None], steps, axis=1)
    backlog[..., [X, Y, S]] -= dt * np.arange(steps, 0, -1)[:, None, None] * relative[:, None]
    return backlog


def deliver(backlog: np.ndarray, detections: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Queue `detections`. Return the new backlog, and the oldest detections around today's ego."""
    queued = np.concatenate([backlog[:, 1:], detections[:, None]], axis=1)
    return queued, _move_with_ego(backlog[:, 0].copy(), detections)


@njit(cache=True, nogil=True)
def _move_with_ego(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    for row in range(len(old)):
        turn = new[row, EGO, YAW] - old[row, EGO, YAW]
        cos, sin = math.cos(turn), math.sin(turn)
        for slot in range(1, old.shape[1]):
            seen = old[row, slot]
            if seen[PRESENT] > 0:
                east, north = seen[X] - old[row, EGO, X], seen[Y] - old[row, EGO, Y]
                seen[X] = new[row, EGO, X] + cos * east - sin * north
                seen[Y] = new[row, EGO, Y] + sin * east + cos * north
                seen[YAW] = (seen[YAW] + turn + math.pi) % (2 * math.pi) - math.pi
        for column in range(old.shape[2]):
            old[row, EGO, column] = new[row, EGO, column]
    return old
