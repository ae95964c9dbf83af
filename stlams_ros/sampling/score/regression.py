"""Sparse least squares, from moments."""

import math

import numpy as np
from numba import njit

SIGNIFICANT = 16.0  # the squared t statistic that a coefficient needs
_NEGLIGIBLE = 1e-10  # share of a sum of squares that is rounding error


@njit(cache=True, nogil=True)
def stepwise(
    xx: np.ndarray, xy: np.ndarray, yy: np.ndarray, least_gain: float, most: int, first: int
) -> tuple[np.ndarray, np.ndarray]:
    """Choose regressors one at a time, each the one that explains most of what is left.

    Takes the centred moments of x and of one or more targets y (of those, the squares alone).
    Begins with regressor `first`, unless that is -1. Stops at `most`, or when the best would
    explain less than the share `least_gain`. Returns those chosen, and the coefficients (x, y).
    """
    width, targets = xy.shape
    chosen = np.empty(most, np.int64)
    factor, explained = np.zeros((most, width)), np.zeros((most, targets))  # Cholesky rows
    cross, left, free = xy.copy(), yy.copy(), np.empty(width)
    for i in range(width):
        free[i] = xx[i, i]
    size = 0
    while size < most:
        best, best_gain = -1, least_gain
        for i in range(width):
            if free[i] > _NEGLIGIBLE * xx[i, i]:
                gain = math.inf if i == first else 0.0
                for k in range(targets):
                    if left[k] > _NEGLIGIBLE * yy[k]:
                        gain += cross[i, k] ** 2 / free[i] / left[k] / targets
                if gain > best_gain * (1 + 1e-9):  # of equal regressors, the first
                    best, best_gain = i, gain
        if best < 0:
            break
        chosen[size], norm = best, math.sqrt(free[best])
        for k in range(targets):
            explained[size, k] = cross[best, k] / norm
            left[k] -= explained[size, k] ** 2
        for i in range(width):
            value = xx[best, i]
            for earlier in range(size):
                value -= factor[earlier, best] * factor[earlier, i]
            factor[size, i] = value / norm
            free[i] -= factor[size, i] ** 2
            for k in range(targets):
                cross[i, k] -= factor[size, i] * explained[size, k]
        free[best] = 0.0
        size += 1
    coefficients = np.zeros((width, targets))
    for at in range(size - 1, -1, -1):
        for k in range(targets):
            value = explained[at, k]
            for later in range(at + 1, size):
                value -= factor[at, chosen[later]] * coefficients[chosen[later], k]
            coefficients[chosen[at], k] = value / factor[at, chosen[at]]
    return chosen[:size], coefficients
