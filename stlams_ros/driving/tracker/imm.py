"""An interacting multiple model filter (Blom and Bar-Shalom 1988) that measures one position.

A filter is a `bank` with a row for each mode: its probability, its mean (k values, the position
first) and its covariance (k by k). A `models` array has a row for each mode too: the transition
matrix, the process noise's covariance (both k by k) and an offset added to the mean.

The functions are inlined, so that the compiler sees k as a constant and unrolls their loops.
"""

import math

import numpy as np
from numba import njit

PROBABILITY = 0
MEAN = 1


def bank_width(k: int) -> int:
    return 1 + k + k * k


def model_row(transition: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return one row of `models`, with no offset."""
    return np.concatenate([transition.ravel(), noise.ravel(), np.zeros(len(transition))])


@njit(cache=True, nogil=True, inline="always")
def combined_mean(bank: np.ndarray, element: int) -> float:
    total = 0.0
    for mode in range(bank.shape[0]):
        total += bank[mode, PROBABILITY] * bank[mode, MEAN + element]
    return total


@njit(cache=True, nogil=True, inline="always")
def mix(bank: np.ndarray, k: int, persistence: float, scratch: np.ndarray) -> None:
    """Let each mode switch to any other with equal chance. `scratch` holds a row of the bank.

    With equal chances a mode becomes a blend of itself and the combined estimate, which takes
    time linear, not quadratic, in the number of modes.
    """
    modes, covariance = bank.shape[0], MEAN + k
    switch = (1.0 - persistence) / (modes - 1)
    for i in range(k):
        scratch[MEAN + i] = combined_mean(bank, i)
    for i in range(k):
        for j in range(k):
            at, total = covariance + i * k + j, 0.0
            for mode in range(modes):
                away_i = bank[mode, MEAN + i] - scratch[MEAN + i]
                away_j = bank[mode, MEAN + j] - scratch[MEAN + j]
                total += bank[mode, PROBABILITY] * (bank[mode, at] + away_i * away_j)
            scratch[at] = total
    for mode in range(modes):
        bank[mode, PROBABILITY] = (persistence - switch) * bank[mode, PROBABILITY] + switch
        shared = switch / bank[mode, PROBABILITY]
        own = 1.0 - shared
        for i in range(k):
            for j in range(k):
                at = covariance + i * k + j
                away_i = bank[mode, MEAN + i] - scratch[MEAN + i]
                away_j = bank[mode, MEAN + j] - scratch[MEAN + j]
                spread = own * shared * away_i * away_j
                bank[mode, at] = own * bank[mode, at] + shared * scratch[at] + spread
        for i in range(k):
            bank[mode, MEAN + i] = own * bank[mode, MEAN + i] + shared * scratch[MEAN + i]


@njit(cache=True, nogil=True, inline="always")
def advance(bank: np.ndarray, k: int, models: np.ndarray, scratch: np.ndarray) -> None:
    """Move each mode one step on by its own model."""
    covariance, noise, offset = MEAN + k, k * k, 2 * k * k
    for mode in range(bank.shape[0]):
        for i in range(k):
            mean = models[mode, offset + i]
            for j in range(k):
                mean += models[mode, i * k + j] * bank[mode, MEAN + j]
                half = 0.0
                for m in range(k):
                    half += models[mode, i * k + m] * bank[mode, covariance + m * k + j]
                scratch[covariance + i * k + j] = half
            scratch[MEAN + i] = mean
        for i in range(k):
            bank[mode, MEAN + i] = scratch[MEAN + i]
            for j in range(k):
                total = models[mode, noise + i * k + j]
                for m in range(k):
                    total += scratch[covariance + i * k + m] * models[mode, j * k + m]
                bank[mode, covariance + i * k + j] = total


@njit(cache=True, nogil=True, inline="always")
def correct(
    bank: np.ndarray, k: int, position: float, variance: float, scratch: np.ndarray
) -> None:
    """Update each mode with a measured position, and weigh it by how well it foresaw that."""
    modes, covariance = bank.shape[0], MEAN + k
    # Likelihoods are taken relative to the best, so that an outlier cannot round all to zero.
    least_surprise = math.inf
    for mode in range(modes):
        residual = position - bank[mode, MEAN]
        surprise = residual * residual / (bank[mode, covariance] + variance)
        least_surprise = min(least_surprise, surprise)
    total = 0.0
    for mode in range(modes):
        residual = position - bank[mode, MEAN]
        precision = 1.0 / (bank[mode, covariance] + variance)
        excess = residual * residual * precision - least_surprise
        bank[mode, PROBABILITY] *= math.exp(-0.5 * excess) * math.sqrt(precision)
        total += bank[mode, PROBABILITY]
        for i in range(k):
            scratch[i] = bank[mode, covariance + i]
        for i in range(k):
            bank[mode, MEAN + i] += scratch[i] * precision * residual
            for j in range(k):
                bank[mode, covariance + i * k + j] -= scratch[i] * precision * scratch[j]
    for mode in range(modes):
        bank[mode, PROBABILITY] /= total
