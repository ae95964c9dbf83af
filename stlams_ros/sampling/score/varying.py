"""Forecasts for dynamics that change with time, such as a manoeuvre: a ridge regression a step.

The fit runs backwards. Its target is a blend of what came true and of the next step's forecast of
it, as in TD(lambda) (Sutton 1988): less noisy than the first, less biased than the second, and the
forecasts of neighbouring steps agree. A forecast's variance is the sum of its later revisions.

Such a system also has rare surprises that no pilot shows, and a score that grows sure too early
never splits towards them. So the variance is hedged: the geometric mean of it and that at t = 0.
"""

import numpy as np

from stlams_ros.sampling.score.traces import ROUNDING, Model, Steps, Traces

_TRUTH_SHARE = 0.7  # lambda
_PENALTIES = np.array([1e-5, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0])


def fit_varying(
    traces: Traces, atoms: np.ndarray, inputs: np.ndarray, samples: int, stride: int
) -> list[Model]:
    """Return the models of some atoms that share their inputs, from every `stride`-th step."""
    origins = len(range(0, samples, stride))
    centres, means = np.zeros((origins, len(inputs))), np.zeros((origins, len(atoms), samples))
    slopes = np.zeros((origins, len(inputs), len(atoms), samples), np.float32)
    variances = np.zeros((origins, len(atoms), samples))
    (ends,) = (traces.time == samples - 1).nonzero()
    starts = samples - np.diff(ends, prepend=-1)
    at = (ends[:, None] - np.arange(samples)[::-1]).clip(0)  # (rollouts, samples), from `starts` on
    forecast = traces.values[:, atoms][at].transpose(0, 2, 1).copy()
    target, unresolved = forecast.copy(), np.zeros((len(atoms), samples))
    variables = traces.values.take(inputs, axis=1)
    for origin in reversed(range(origins)):
        t, rows = origin * stride, starts <= origin * stride
        x, aimed = variables.take(at[rows, t], axis=0), target[rows, :, t + 1 :]
        centres[origin], means[origin, :, t + 1 :] = x.mean(axis=0), aimed.mean(axis=0)
        x, y = x - centres[origin], aimed - means[origin, :, t + 1 :]
        coefficients = _ridge(x, y.reshape(len(y), -1))
        slopes[origin, :, :, 1 : samples - t] = coefficients.reshape(len(inputs), *y.shape[1:])
        # In place from here: all workers wait for the fit, and fresh memory is much of its time.
        fitted = (x @ coefficients).reshape(y.shape)
        fitted += means[origin, :, t + 1 :]
        revision = np.subtract(forecast[rows, :, t + 1 :], fitted, out=y)
        unresolved[:, t + 1 :] += np.square(revision, out=revision).mean(axis=0)
        variances[origin, :, : samples - t] = unresolved[:, t:]
        forecast[rows, :, t + 1 :] = fitted
        fitted -= aimed
        fitted *= 1 - _TRUTH_SHARE
        target[rows, :, t + 1 :] = np.add(aimed, fitted, out=aimed)
    for origin in range(1, origins):
        lags = samples - origin * stride
        variances[origin, :, :lags] = np.sqrt(variances[origin, :, :lags] * unresolved[:, -lags:])
    return [
        Model(inputs, centres, means[:, i], slopes[:, :, i], variances[:, i])
        for i in range(len(atoms))
    ]


def fit_fixed(data: Steps, atom: int, stride: int) -> Model:
    """Return the model of an atom whose margin is the same in every rollout: its own course."""
    last = data.mean_before[-1, atom] + data.mean_change[-1, atom]
    course = np.append(data.mean_before[:, atom], last)
    origins = np.arange(0, len(course), stride)[:, None]
    means = np.where(np.arange(len(course)) > origins, course, 0.0)
    slopes = np.zeros((len(origins), 1, len(course)), np.float32)
    return Model(np.array([atom]), course[origins], means, slopes, np.zeros_like(means))


def _ridge(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Regress each centred column of y on x, with a penalty by generalised cross-validation."""
    n, spread = len(x), np.sqrt(np.mean(x**2, axis=0))
    scale = np.where(spread > ROUNDING, 1 / spread.clip(ROUNDING), 0.0)
    x = x * scale
    strengths, directions = np.linalg.eigh(x.T @ x)
    along = directions.T @ (x.T @ y)
    gains = 1 / (strengths + n * _PENALTIES[:, None])
    residuals = np.sum(y**2, axis=0) - (2 * gains - strengths * gains**2) @ along**2
    spare = (n - 1 - gains @ strengths).clip(1e-3)
    best = np.argmin(residuals / spare[:, None] ** 2, axis=0)
    return scale[:, None] * (directions @ (along * gains[best].T))
