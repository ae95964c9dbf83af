"""Ties a vehicle's misses and errors together over time, and leaves each frame's law as it is.

A model turns standard normal numbers into a miss or an error. Here each of those numbers follows a
stationary Gaussian process: the sum of a part that lasts and two Ornstein-Uhlenbeck parts, with

    correlation(lag) = shares[0] + shares[1] exp(-lag / times[0]) + shares[2] exp(-lag / times[1]).

Such a path crosses any level ever more often as the step shrinks, so the process moves on only at
the detector's frames. That keeps the lengths of dropouts from depending on the step.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numba import njit

from stlams_ros.errors import InputError

FRAME = 0.1  # s
FADING_PARTS = 2
_INSTANT = 1e-3  # s: a time constant that leaves nothing for the next frame


@dataclass(frozen=True)
class Persistence:
    """A row for the number that decides detection, then one for each of the errors' numbers."""

    shares: np.ndarray  # (numbers, 1 + FADING_PARTS) of the variance; each row sums to 1
    times: np.ndarray  # (numbers, FADING_PARTS) in s

    def advance(self, parts: np.ndarray, frames: int, normals: np.ndarray) -> np.ndarray:
        """Return the parts (m, 1 + FADING_PARTS, numbers), each of unit variance, `frames` later.

        `normals` has the shape of the fading parts.
        """
        return _advance(parts, self.times, frames * FRAME, normals)

    def combine(self, parts: np.ndarray) -> np.ndarray:
        """Return the standard normal numbers (m, numbers) that the parts add up to."""
        return _combine(parts, self.shares)


@njit(cache=True, nogil=True)
def _advance(parts: np.ndarray, times: np.ndarray, lag: float, normals: np.ndarray) -> np.ndarray:
    later = parts.copy()
    for number, part in np.ndindex(times.shape):
        kept = math.exp(-lag / times[number, part])
        fresh = math.sqrt(1 - kept * kept)
        for i in range(len(parts)):
            later[i, 1 + part, number] *= kept
            later[i, 1 + part, number] += fresh * normals[i, part, number]
    return later


@njit(cache=True, nogil=True)
def _combine(parts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(parts), len(shares)))
    for number, part in np.ndindex(shares.shape):
        sd = math.sqrt(shares[number, part])
        for i in range(len(parts)):
            sums[i, number] += sd * parts[i, part, number]
    return sums


def frame_at(seconds: float) -> int:
    """Return the number of the detector's latest frame. The margin absorbs rounding and jitter."""
    return math.floor(seconds / FRAME + 0.25)


def from_data_sheet(
    miss_rate: float, mean_dropout: float | None, error_time: float | None
) -> Persistence:
    """Return the persistence of the simple model. What is None is independent between frames."""
    times = np.full((4, FADING_PARTS), error_time or _INSTANT)
    times[0] = _INSTANT
    if mean_dropout is not None and 0 < miss_rate < 1:
        times[0] = _dropout_time_constant(miss_rate, mean_dropout)
    return Persistence(np.tile([0.0, 1.0, 0.0], (4, 1)), times)


def _dropout_time_constant(miss_rate: float, mean_dropout: float) -> float:
    """Dropouts begin in miss_rate * FRAME / mean_dropout of all frames.

    For a level z and a correlation r between frames, that chance is 2 T(z, sqrt((1 - r) / (1 + r)))
    with Owen's T function.
    """
    from scipy.optimize import brentq
    from scipy.special import owens_t

    shortest = FRAME / (1 - miss_rate)
    if mean_dropout < shortest * (1 - 1e-9):
        raise InputError(
            f"perception.mean_dropout is {mean_dropout:g} s, but at a miss_rate of {miss_rate:g} "
            f"even independent misses, in frames of {FRAME:g} s, give dropouts of {shortest:.3g} s "
            "on average. Raise it above that, or leave it out."
        )
    level, begins = NormalDist().inv_cdf(miss_rate), miss_rate * FRAME / mean_dropout
    if 2 * owens_t(level, 1.0) <= begins * (1 + 1e-6):
        return _INSTANT
    slope = brentq(lambda slope: 2 * owens_t(level, slope) / begins - 1, 0.0, 1.0)
    return FRAME / (2 * math.atanh(slope**2))
