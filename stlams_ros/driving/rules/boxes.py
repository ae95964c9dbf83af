"""The signed distance between two turned boxes, at a sample and on the way to it.

Between two samples a box moves along the arc that its turn implies. The positions say where it
goes. The stated speeds only say when, and only if they agree with the positions.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from stlams_ros.driving import columns as c

MOTION_WIDTH = c.SPEED + 1  # the first columns of the sample before are all that is read of it
_RESOLUTION = 0.01  # m of relative motion; an overlap less than half as deep may be missed
_SPEED_AGREEMENT = 0.1  # of the step's length
_SPEED_EXCESS = 1.5  # a step this many times longer than its stated speed allows is suspect
_TOP_SPEED = 70.0  # m/s; a suspect step is a jump if it is faster, or mostly sideways
_LONGEST_STEP = 1000.0  # m


class _Move(NamedTuple):
    """A box's step, back from where it ended."""

    dx: float
    dy: float
    turn: float
    speeding_up: float  # (v1 - v0) / (v1 + v0)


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


def first_collision(worlds: np.ndarray, dt: float) -> float | None:
    """Return when the ego first touches another, in seconds from the first of a drive's samples.

    `worlds` is (samples, slots, VEHICLE_WIDTH). This is None exactly if `no_collision` holds.
    """
    time = _first_collision(np.require(worlds, np.float64, ("C", "W")), dt)
    return time if time < math.inf else None


@njit(cache=True, nogil=True)
def _first_collision(worlds: np.ndarray, dt: float) -> float:
    for t in range(worlds.shape[0]):
        now, before, first = worlds[t], worlds[max(t - 1, 0)], math.inf
        for slot in range(1, now.shape[0]):
            if now[slot, c.PRESENT] > 0.0:
                apart = separation(now[c.EGO], now[slot])
                if apart <= 0.0:
                    first = min(first, 1.0)
                if t > 0:
                    share, _ = sweep(before[c.EGO], now[c.EGO], before[slot], now[slot], apart, dt)
                    first = min(first, share)
        if first <= 1.0:
            return (t - 1 + first) * dt
    return math.inf


@njit(cache=True, nogil=True)
def sweep(
    a_before: np.ndarray,
    a: np.ndarray,
    b_before: np.ndarray,
    b: np.ndarray,
    apart: float,
    dt: float,
) -> tuple[float, float]:
    """Find a collision that begins within the step that left two boxes `apart` by this much.

    Return the share of the step at which it begins and the least separation, or inf for both.
    """
    if a_before[c.PRESENT] == 0.0 or b_before[c.PRESENT] == 0.0:
        return math.inf, math.inf
    move_a, move_b = _move(a_before, a, dt), _move(b_before, b, dt)
    # The separation changes no faster than this, a step. That rules out nearly every pair.
    rate = math.sqrt((move_a.dx - move_b.dx) ** 2 + (move_a.dy - move_b.dy) ** 2)
    rate += _unevenness(a, move_a) + _unevenness(b, move_b)
    if apart > rate or rate == 0.0 or _jumps(a_before, a, dt) or _jumps(b_before, b, dt):
        return math.inf, math.inf
    between_a, between_b = a.copy(), b.copy()
    share, first, least = 0.0, math.inf, math.inf
    while share < 1.0:
        _place(a, move_a, share, between_a)
        _place(b, move_b, share, between_b)
        distance = separation(between_a, between_b)
        if distance <= 0.0:
            if share == 0.0:  # it began earlier
                break
            first, least = min(first, share), min(least, distance)
        share += max(distance - min(least, 0.0), _RESOLUTION) / rate
    return first, least


@njit(cache=True, nogil=True)
def _move(before: np.ndarray, now: np.ndarray, dt: float) -> _Move:
    dx, dy = now[c.X] - before[c.X], now[c.Y] - before[c.Y]
    turn = now[c.YAW] - before[c.YAW]
    turn -= math.pi * math.floor(turn / math.pi + 0.5)  # a box turned round is the same box
    length, both = math.sqrt(dx * dx + dy * dy), now[c.SPEED] + before[c.SPEED]
    agrees = abs(0.5 * abs(both) * dt - length) < _SPEED_AGREEMENT * length
    agrees &= now[c.SPEED] * before[c.SPEED] >= 0.0
    return _Move(dx, dy, turn, (now[c.SPEED] - before[c.SPEED]) / both if agrees else 0.0)


@njit(cache=True, nogil=True)
def _unevenness(box: np.ndarray, move: _Move) -> float:
    """Bound how far any point of the box departs from the step's mean velocity, in m a step."""
    length, change = abs(move.dx) + abs(move.dy), abs(move.speeding_up)
    turning = abs(move.turn) * (length + 0.5 * (box[c.LENGTH] + box[c.WIDTH]))
    return change * length + (1.0 + change) * turning


@njit(cache=True, nogil=True)
def _jumps(before: np.ndarray, now: np.ndarray, dt: float) -> bool:
    """Whether a box was put in its new place. If it could have driven there, it did."""
    dx, dy = now[c.X] - before[c.X], now[c.Y] - before[c.Y]
    length = math.hypot(dx, dy)
    if length <= _SPEED_EXCESS * max(abs(before[c.SPEED]), abs(now[c.SPEED])) * dt:
        return length > _LONGEST_STEP
    cos, sin = math.cos(now[c.YAW]), math.sin(now[c.YAW])
    return length > _TOP_SPEED * dt or abs(dy * cos - dx * sin) > abs(dx * cos + dy * sin)


@njit(cache=True, nogil=True)
def _place(end: np.ndarray, move: _Move, share: float, box: np.ndarray) -> None:
    """Put `box` where it was after this share of the step's time."""
    left = (1.0 - share) * (1.0 + move.speeding_up * share)  # the share of the way still to go
    half = 0.5 * move.turn
    chord = math.sin(half * left) / math.sin(half) if half != 0.0 else left
    cos, sin = math.cos(half * (1.0 - left)), math.sin(half * (1.0 - left))
    box[c.X] = end[c.X] - chord * (move.dx * cos - move.dy * sin)
    box[c.Y] = end[c.Y] - chord * (move.dx * sin + move.dy * cos)
    box[c.YAW] = end[c.YAW] - left * move.turn
