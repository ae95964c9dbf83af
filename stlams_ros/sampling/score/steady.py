"""Forecasts for dynamics that are the same at every step, and close to linear.

An atom's margin and a few more variables step as v' = v + B v + c(t) + noise(t), with B sparse.
Forecasts come from iterating that model. Every step of every trace then counts towards every
horizon, so a small pilot is enough, and the tails extrapolate as the bulk behaves.
"""

import numpy as np

from stlams_ros.sampling.score.regression import SIGNIFICANT, stepwise
from stlams_ros.sampling.score.traces import ROUNDING, Model, Steps

_MAX_PERIODS = 40  # the parts of the horizon that are compared with the whole
_LARGEST_SLOPE = 1e30


def fit_steady(data: Steps, inputs: np.ndarray, noise_may_vary: bool) -> Model | None:
    """Return the model of the atom `inputs[0]`, or None if B clearly changes with time."""
    size, steps = len(inputs), len(data.mean_before)
    periods = min(steps, _MAX_PERIODS)
    period = np.arange(steps) * periods // steps
    both = np.hstack([data.before[:, inputs], data.change[:, inputs]])
    counts = np.bincount(period[data.time])
    order = np.argsort(period.astype(np.uint8)[data.time], kind="stable")  # bytes sort fastest
    joint = np.array([part.T @ part for part in np.split(both[order], np.cumsum(counts)[:-1])])
    floor = ROUNDING**2 + 1e-9 * np.mean(both[:, size:] ** 2, axis=0)
    slopes = _regress(joint.sum(axis=0), len(both))
    joint = _less(joint, slopes)
    local = joint[:, size:, size:] / counts[:, None, None]
    extra = np.array([_regress(*each) for each in zip(joint, counts, strict=True)])
    refitted = _less(joint, extra)[:, size:, size:] / counts[:, None, None]
    if _is_far_smaller(refitted, local, counts, floor):
        return None
    noise = np.average(local, axis=0, weights=counts)[None]
    if noise_may_vary and _is_far_smaller(local, noise, counts, floor):
        noise = local[np.append(period, period[-1])]
    path = np.empty((steps + 1, size))  # one run of the model without noise
    path[0] = data.mean_before[0, inputs]
    for t in range(steps):
        pull = (path[t] - data.mean_before[t, inputs]) @ slopes
        path[t + 1] = (path[t] + data.mean_change[t, inputs] + pull).clip(-1e6, 1e6)
    effects, variances = _iterate(np.eye(size) + slopes, noise, steps + 1)
    used = effects.any(axis=1)
    return Model(inputs[used], path[:, used], path[None, :, 0], effects[None, used], variances)


def _regress(joint: np.ndarray, count: int) -> np.ndarray:
    """Return the significant slopes of the second half of the variables on the first half."""
    size = len(joint) // 2
    xx, slopes = joint[:size, :size].copy(), np.zeros((size, size))
    for j in range(size):
        xy, yy = joint[:size, size + j, None].copy(), joint[size + j, size + j, None].copy()
        slopes[:, j] = stepwise(xx, xy, yy, SIGNIFICANT / count, size, -1)[1][:, 0]
    return slopes


def _less(joint: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Turn the moments of (x, y) in each period into those of (x, y - x @ slopes)."""
    size = slopes.shape[-1]
    basis = np.tile(np.eye(2 * size), (len(joint), 1, 1))
    basis[:, :size, size:] = -slopes
    return basis.transpose(0, 2, 1) @ joint @ basis


def _is_far_smaller(
    new: np.ndarray, old: np.ndarray, counts: np.ndarray, floor: np.ndarray
) -> bool:
    """Whether some variable's residuals shrink by more than chance would in every period."""
    after, before = (np.einsum("tii->ti", noise).clip(0) + floor for noise in (new, old))
    return bool(np.max(counts @ np.log(before / after)) > SIGNIFICANT * len(counts))


def _iterate(
    transition: np.ndarray, noise: np.ndarray, samples: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the margin's slopes and variances. `noise` is one covariance, or one a sample."""
    slopes, variances = np.zeros((len(transition), samples)), np.zeros((len(noise), samples))
    slopes[0, 0] = 1.0
    following = np.minimum(np.arange(len(noise)) + 1, len(noise) - 1)
    for lag in range(1, samples):
        onward = slopes[:, lag - 1]
        slopes[:, lag] = (transition @ onward).clip(-_LARGEST_SLOPE, _LARGEST_SLOPE)
        variances[:, lag] = variances[following, lag - 1] + noise @ onward @ onward
    return slopes, variances
