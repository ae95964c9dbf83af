"""Fit a forecast of every atom's margin to the pilot's traces.

Each atom gets a small linear model of its own: its margin and the few variables that best foretell
it, stepping as v' = v + B v + c(t) + noise. Forecasts come from iterating that model. Every step
of every trace then counts towards every horizon, and the tails extrapolate as the bulk behaves.
"""

from typing import NamedTuple

import numpy as np

from stlams_ros.sampling.auto.regression import moments, stepwise
from stlams_ros.sampling.auto.score import AutoScore, Forecast
from stlams_ros.sampling.auto.surprise import compile_circuit
from stlams_ros.sampling.auto.traces import Traces
from stlams_ros.stl import BatchMonitor

MOST_INPUTS = 12  # of one atom's model
SIGNIFICANT = 12.0  # squared t statistic that a coefficient needs
LAGS = (1, 3, 9, 27)
POOLED_SHARE = 0.02
_ROUNDING = 1e-11  # of a variable's size
_MOST_SLOPES = 4_000_000  # beyond this, the dynamics are taken not to change with time
_SELECTION_WORK = 2e9


class _Steps(NamedTuple):
    """The steps in the traces, in units of each variable's size, less their mean at that time."""

    time: np.ndarray
    before: np.ndarray
    change: np.ndarray
    counts: np.ndarray  # (steps,)
    mean_before: np.ndarray  # (steps, variables)
    mean_change: np.ndarray


class _Model(NamedTuple):
    """One atom's dynamics, with its own margin first. An axis over time may have length 1."""

    inputs: np.ndarray
    transition: np.ndarray  # (time, from, to)
    noise: np.ndarray  # (time, inputs, inputs): covariance
    path: np.ndarray  # (samples, inputs): one run of the model without noise


def fit_score(monitor: BatchMonitor, traces: Traces, steps: int, threshold: float) -> AutoScore:
    """Return the score for the monitor's formula. The same traces always give the same score."""
    atoms = len(monitor.atoms)
    traces, limits = traces.finite()
    traces = traces._replace(values=traces.values / limits)
    data = _steps(traces, steps)
    inputs = _choose_inputs(traces, data, atoms)
    may_vary = (steps + 1) ** 2 * sum(map(len, inputs)) <= _MOST_SLOPES
    models = [_fit_model(data, each, may_vary) for each in inputs]
    origins = max(len(model.transition) for model in models)
    slopes, variances = zip(*(_iterate(model, origins) for model in models), strict=True)
    terms = np.concatenate(inputs)
    sizes = [len(each) for each in inputs]
    units = np.repeat(limits[:atoms], sizes) / limits[terms]
    deviations = np.sqrt(np.stack(variances, axis=1).clip(0) + _ROUNDING**2) * limits[:atoms, None]
    nudges = np.array([-1e-9 if atom.strict else 1e-9 for atom in monitor.atoms]) * limits[:atoms]
    forecast = Forecast(
        shifts=nudges - threshold * np.array([atom.polarity for atom in monitor.atoms]),
        limits=limits,
        ends=np.cumsum([0, *sizes]),
        inputs=terms,
        centres=np.concatenate([model.path for model in models], axis=1) * limits[terms],
        slopes=np.concatenate(slopes, axis=1) * units[:, None],
        path=np.stack([model.path[:, 0] for model in models]) * limits[:atoms, None],
        sharpness=1 / deviations,
    )
    circuit = compile_circuit(monitor, steps + 1, _independence(data, atoms))
    return AutoScore(circuit, Forecast(*map(np.ascontiguousarray, forecast)))


def _centred(values: np.ndarray, time: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the values less the mean at their time, and those means."""
    values = np.ascontiguousarray(values)
    sums = moments(np.ones((len(time), 1)), values, time, steps)[:, 0]
    means = sums / np.bincount(time, minlength=steps).clip(1)[:, None]
    centred = values - means[time]
    centred[np.abs(centred) < _ROUNDING] = 0.0
    return centred, means


def _steps(traces: Traces, steps: int) -> _Steps:
    (at,) = traces.left.nonzero()
    time = traces.time[at]
    before, mean_before = _centred(traces.values[at], time, steps)
    change, mean_change = _centred(traces.values[at + 1] - traces.values[at], time, steps)
    counts = np.bincount(time, minlength=steps)
    return _Steps(time, before, change, counts, mean_before, mean_change)


def _independence(data: _Steps, atoms: int) -> np.ndarray:
    """Return (1 - r) / (1 + r) for each margin's correlation r from one step to the next."""
    change = np.sum(data.change[:, :atoms] ** 2, axis=0)
    total = np.sum((2 * data.before[:, :atoms] + data.change[:, :atoms]) ** 2, axis=0)
    return change / np.maximum(total, change).clip(_ROUNDING**2)


def _choose_inputs(traces: Traces, data: _Steps, atoms: int) -> list[np.ndarray]:
    """Return for each atom its own margin, then the variables that tell most about its future."""
    (varying,) = (data.before != 0).any(axis=0).nonzero()
    stride = 1 + int(len(data.time) * len(varying) * (len(varying) + 4 * atoms) / _SELECTION_WORK)
    at, time = traces.left.nonzero()[0][::stride], data.time[::stride].copy()
    x = np.ascontiguousarray(data.before[::stride, varying])
    one_group = np.zeros(len(x), np.int64)
    xx = moments(x, x, one_group, 1)[0]
    later = at[:, None] + np.minimum(LAGS, traces.left[at, None])
    inputs = [np.array([atom]) for atom in range(atoms)]
    for own, atom in enumerate(varying[varying < atoms]):
        y = _centred(traces.values[later, atom], time, len(data.counts))[0]
        xy, yy = moments(y, x, one_group, 1)[0].T.copy(), np.sum(y**2, axis=0)
        chosen = varying[stepwise(xx, xy, yy, SIGNIFICANT / len(x), MOST_INPUTS, own)[0]]
        inputs[atom] = np.concatenate([[atom], chosen[chosen != atom]])
    return inputs


def _regress(joint: np.ndarray, count: int) -> np.ndarray:
    """Return the significant slopes of the second half of the variables on the first half."""
    size = len(joint) // 2
    xx, slopes = joint[:size, :size].copy(), np.zeros((size, size))
    for j in range(size):
        xy, yy = joint[:size, size + j, None].copy(), joint[size + j, size + j, None].copy()
        slopes[:, j] = stepwise(xx, xy, yy, SIGNIFICANT / max(count, 1), size, -1)[1][:, 0]
    return slopes


def _less(joint: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Turn the moments of (x, y) at each time into those of (x, y - x @ slopes)."""
    size = slopes.shape[-1]
    basis = np.tile(np.eye(2 * size), (len(joint), 1, 1))
    basis[:, :size, size:] = -slopes
    return np.einsum("tki,tkj->tij", basis, np.einsum("tkl,tlj->tkj", joint, basis))


def _fit_model(data: _Steps, inputs: np.ndarray, may_vary: bool) -> _Model:
    size, steps = len(inputs), len(data.counts)
    both = np.ascontiguousarray(np.hstack([data.before[:, inputs], data.change[:, inputs]]))
    joint = moments(both, both, data.time, steps)
    slopes = _regress(joint.sum(axis=0), len(both))[None]
    joint = _less(joint, slopes)
    freedom = (data.counts - 1).clip(0)
    noise = joint[:, size:, size:].sum(axis=0, keepdims=True) / max(freedom.sum(), 1)
    if may_vary:
        extra = np.array([_regress(*each) for each in zip(joint, data.counts, strict=True)])
        local = (_less(joint, extra)[:, size:, size:] + noise) / (freedom + 1)[:, None, None]
        local += POOLED_SHARE * (noise - local)
        if _differs(local, noise, freedom):
            slopes, noise = slopes + extra, local
    path = np.empty((steps + 1, size))
    path[0] = data.mean_before[0, inputs]
    for t in range(steps):
        offset = path[t] - data.mean_before[t, inputs] if data.counts[t] else np.zeros(size)
        pull = np.sum(offset[:, None] * slopes[min(t, len(slopes) - 1)], axis=0)
        path[t + 1] = path[t] + data.mean_change[t, inputs] + pull
    return _Model(inputs, np.eye(size) + slopes, noise, path)


def _differs(local: np.ndarray, pooled: np.ndarray, freedom: np.ndarray) -> bool:
    """Whether a model for each time is far likelier than one for all, for some variable."""
    variances = [np.einsum("tii->ti", noise).clip(0) + _ROUNDING**2 for noise in (pooled, local)]
    gains = np.sum(freedom[:, None] * np.log(variances[0] / variances[1]), axis=0)
    return bool(gains.max() > SIGNIFICANT * len(freedom))


def _iterate(model: _Model, origins: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the margin's slopes (origin, input, lag) and variances (origin, lag)."""
    samples, size = model.path.shape
    transition = np.broadcast_to(model.transition, (origins, size, size))
    noise = np.broadcast_to(model.noise, (origins, size, size))
    following = np.minimum(np.arange(origins) + 1, origins - 1)
    slopes, variances = np.zeros((origins, size, samples)), np.zeros((origins, samples))
    slopes[:, 0, 0] = 1.0
    for lag in range(1, samples):
        onward = slopes[following, :, lag - 1]
        slopes[:, :, lag] = np.einsum("tij,tj->ti", transition, onward).clip(-1e50, 1e50)
        added = np.einsum("ti,tij,tj->t", onward, noise, onward)
        variances[:, lag] = variances[following, lag - 1] + added
    return slopes, variances
