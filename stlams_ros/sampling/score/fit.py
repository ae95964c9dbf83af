"""From the pilot's traces to a score: choose each atom's inputs and the kind of forecast."""

import functools
import math
from contextlib import AbstractContextManager

import numpy as np
from threadpoolctl import ThreadpoolController

from stlams_ros.sampling.score.forecast import AutoScore, Forecast
from stlams_ros.sampling.score.regression import SIGNIFICANT, stepwise
from stlams_ros.sampling.score.steady import fit_steady
from stlams_ros.sampling.score.surprise import compile_circuit
from stlams_ros.sampling.score.traces import ROUNDING, Model, Steps, Traces, centre
from stlams_ros.sampling.score.varying import fit_fixed, fit_varying
from stlams_ros.stl import BatchMonitor

_CHOSEN_INPUTS = 12  # of one atom, where it does not read all variables
_SHARED_INPUTS = 64  # up to this many distinct variables, every atom reads them all
_LAGS = (1, 3, 9, 27)  # at which an input should help
_MAX_SLOPES = 8_000_000
_WORK_PER_STEP = 60_000  # values a rollout; past this, the score is evaluated every few steps
_NUDGE = 1e-9  # of a margin's size: settles a margin of exactly 0 as the comparison would
_blas = functools.cache(ThreadpoolController)


class Fitter:
    """Fits scores for one formula to one set of traces. The same traces give the same scores."""

    def __init__(self, monitor: BatchMonitor, traces: Traces, steps: int, threshold: float) -> None:
        self._samples, self._atoms = steps + 1, len(monitor.atoms)
        self._traces, self._sizes = traces.scaled()
        self._data = Steps.of(self._traces, steps)
        self._circuit = compile_circuit(monitor, steps + 1, _independence(self._data, self._atoms))
        nudges = np.array([-_NUDGE if atom.strict else _NUDGE for atom in monitor.atoms])
        polarities = np.array([atom.polarity for atom in monitor.atoms])
        self._shifts = nudges - threshold * polarities / self._sizes[: self._atoms]
        with one_thread():
            self._chosen, self._distinct = _choose_inputs(self._traces, self._data, self._atoms)

    def steady(self, inputs: list[np.ndarray] | None = None) -> AutoScore | None:
        """Return the score that takes the dynamics to be steady, unless they clearly are not."""
        inputs = inputs or self._chosen
        with one_thread():
            models = _steady_models(self._data, inputs)
        if models is None:
            return None
        stride = self._stride([model.inputs for model in models], table_a_step=False)
        models = [Model(each.inputs, *(table[::stride] for table in each[1:])) for each in models]
        return AutoScore(self._circuit, _forecast(models, stride, self._shifts, self._sizes))

    def varying(self) -> AutoScore:
        """Return the score that fits each step by itself."""
        inputs = _varying_inputs(self._chosen, self._distinct, self._samples)
        stride = self._stride(inputs, table_a_step=True)
        with one_thread():
            models = _varying_models(self._traces, self._data, inputs, stride)
        return AutoScore(self._circuit, _forecast(models, stride, self._shifts, self._sizes))

    def _stride(self, inputs: list[np.ndarray], table_a_step: bool) -> int:
        """Return the steps between evaluations that keep the time and the tables in bounds."""
        terms = sum(map(len, inputs))
        by_time = self._samples * (len(self._circuit.code) + terms) / _WORK_PER_STEP
        return math.ceil(max(by_time, table_a_step * self._samples**2 * terms / _MAX_SLOPES))


def one_thread() -> AbstractContextManager:
    """The sums of BLAS depend on its threads, and a seed must fix the result."""
    return _blas().limit(limits=1, user_api="blas")


def _independence(data: Steps, atoms: int) -> np.ndarray:
    """Return (1 - r) / (1 + r) for each margin's correlation r from one step to the next."""
    change = np.sum(data.change[:, :atoms] ** 2, axis=0)
    total = np.sum((2 * data.before[:, :atoms] + data.change[:, :atoms]) ** 2, axis=0)
    return change / np.maximum(total, change).clip(ROUNDING**2)


def _choose_inputs(traces: Traces, data: Steps, atoms: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Return for each atom its own margin, then the variables that tell most about its future.

    Also return the variables that vary and are no linear function of those before them.
    """
    varying = np.flatnonzero(data.before.any(axis=0))
    x, steps = data.before[:, varying], len(data.mean_before)
    xx = x.T @ x
    later = data.at[:, None] + np.minimum(_LAGS, steps - data.time[:, None])
    inputs = [np.array([atom]) for atom in range(atoms)]
    for own, atom in enumerate(varying[varying < atoms]):
        y = traces.values[later, atom]
        centre(y, data.time, steps)
        moments = (xx, x.T @ y, np.sum(y**2, axis=0))
        chosen = varying[stepwise(*moments, SIGNIFICANT / len(x), _CHOSEN_INPUTS, own)[0]]
        inputs[atom] = np.concatenate([[atom], chosen[chosen != atom]])
    correlations = np.abs(xx) / np.sqrt(np.outer(xx.diagonal(), xx.diagonal()))
    return inputs, varying[~np.tril(correlations > 1 - 1e-9, -1).any(axis=1)]


def _steady_models(data: Steps, inputs: list[np.ndarray]) -> list[Model] | None:
    noise_may_vary = len(data.mean_before) ** 2 * sum(map(len, inputs)) <= _MAX_SLOPES
    models = []
    for each in inputs:
        if (model := fit_steady(data, each, noise_may_vary)) is None:
            return None
        models.append(model)
    return models


def _varying_inputs(
    chosen: list[np.ndarray], distinct: np.ndarray, samples: int
) -> list[np.ndarray]:
    """Return as many inputs as there is room for: what matters may matter at one step only."""
    rich = sum(len(each) > 1 for each in chosen)
    if len(distinct) <= _SHARED_INPUTS and samples * rich * len(distinct) <= _WORK_PER_STEP:
        return [distinct if len(each) > 1 else each for each in chosen]
    room = max(2 * _WORK_PER_STEP // (samples * max(rich, 1)), 3)
    return [each[:room] for each in chosen]


def _varying_models(
    traces: Traces, data: Steps, inputs: list[np.ndarray], stride: int
) -> list[Model]:
    groups: dict[tuple[int, ...], list[int]] = {}
    models: dict[int, Model] = {}
    samples = len(data.mean_before) + 1
    for atom, each in enumerate(inputs):
        if data.before[:, atom].any() or data.change[:, atom].any():
            groups.setdefault(tuple(each), []).append(atom)
        else:  # a regression would find the same, and many of a traffic rule's atoms are such
            models[atom] = fit_fixed(data, atom, stride)
    for shared, atoms in groups.items():
        fitted = fit_varying(traces, np.array(atoms), np.array(shared), samples, stride)
        models.update(zip(atoms, fitted, strict=True))
    return [models[atom] for atom in range(len(inputs))]


def _forecast(models: list[Model], stride: int, shifts: np.ndarray, sizes: np.ndarray) -> Forecast:
    origins = max(len(model.variances) for model in models)

    def each(name: str) -> list[np.ndarray]:
        tables = (getattr(model, name) for model in models)
        return [np.broadcast_to(table, (origins, *table.shape[1:])) for table in tables]

    variances = np.stack(each("variances"), axis=1).clip(0) + ROUNDING**2
    tables = Forecast(
        stride=np.array([stride]),
        shifts=shifts,
        sizes=sizes,
        ends=np.cumsum([0, *(len(model.inputs) for model in models)]),
        inputs=np.concatenate([model.inputs for model in models]),
        centres=np.concatenate([model.centres for model in models], axis=1),
        means=np.stack(each("means"), axis=1),
        slopes=np.concatenate(each("slopes"), axis=1, dtype=np.float32),
        sharpness=(variances**-0.5).astype(np.float32),
    )
    return Forecast(*map(np.ascontiguousarray, tables))
