"""From the pilot's traces to a score: choose each atom's inputs and the kind of forecast."""

import functools
import math

import numpy as np
from threadpoolctl import ThreadpoolController

from stlams_ros.sampling.auto.regression import SIGNIFICANT, stepwise
from stlams_ros.sampling.auto.score import AutoScore, Forecast
from stlams_ros.sampling.auto.steady import fit_steady
from stlams_ros.sampling.auto.surprise import compile_circuit
from stlams_ros.sampling.auto.traces import ROUNDING, Model, Steps, Traces, centred
from stlams_ros.sampling.auto.varying import fit_varying
from stlams_ros.stl import BatchMonitor

_CHOSEN_INPUTS = 12  # of one atom, where it does not read all variables
_SHARED_INPUTS = 64  # up to this many distinct variables, every atom reads them all
_LAGS = (1, 3, 9, 27)  # at which an input should help
_MOST_SLOPES = 8_000_000
_WORK_PER_STEP = 60_000  # values a rollout; past this, the score is evaluated every few steps
_NUDGE = 1e-9  # of a margin's size: settles a margin of exactly 0 as the comparison would
_blas = functools.cache(ThreadpoolController)


def fit_score(
    monitor: BatchMonitor, traces: Traces, steps: int, threshold: float
) -> tuple[AutoScore, bool]:
    """Return the score for the monitor's formula, and whether the dynamics proved steady."""
    # The sums of BLAS depend on its threads, and a seed must fix the result.
    with _blas().limit(limits=1, user_api="blas"):
        traces, sizes = traces.scaled()
        data, atoms = Steps.of(traces, steps), len(monitor.atoms)
        circuit = compile_circuit(monitor, steps + 1, _independence(data, atoms))
        inputs, distinct = _choose_inputs(traces, data, atoms)
        models = _steady_models(data, inputs)
        steady = models is not None
        if models is not None:
            stride = _stride(steps + 1, len(circuit.code), inputs, origins=False)
            models = [Model(m.inputs, *(table[::stride] for table in m[1:])) for m in models]
        else:
            inputs = _varying_inputs(inputs, distinct, steps + 1)
            stride = _stride(steps + 1, len(circuit.code), inputs, origins=True)
            models = _varying_models(traces, inputs, steps + 1, stride)
    nudges = np.array([-_NUDGE if atom.strict else _NUDGE for atom in monitor.atoms])
    polarities = np.array([atom.polarity for atom in monitor.atoms])
    shifts = nudges - threshold * polarities / sizes[:atoms]
    return AutoScore(circuit, _forecast(models, stride, shifts, sizes)), steady


def _independence(data: Steps, atoms: int) -> np.ndarray:
    """Return (1 - r) / (1 + r) for each margin's correlation r from one step to the next."""
    change = np.sum(data.change[:, :atoms] ** 2, axis=0)
    total = np.sum((2 * data.before[:, :atoms] + data.change[:, :atoms]) ** 2, axis=0)
    return change / np.maximum(total, change).clip(ROUNDING**2)


def _choose_inputs(traces: Traces, data: Steps, atoms: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Return for each atom its own margin, then the variables that tell most about its future.

    Also return the variables that vary and are no linear function of those before them.
    """
    (varying,) = data.before.any(axis=0).nonzero()
    x, steps = data.before[:, varying], len(data.mean_before)
    xx = x.T @ x
    later = data.at[:, None] + np.minimum(_LAGS, steps - data.time[:, None])
    inputs = [np.array([atom]) for atom in range(atoms)]
    for own, atom in enumerate(varying[varying < atoms]):
        y = centred(traces.values[later, atom], data.time, steps)[0]
        moments = (xx, x.T @ y, np.sum(y**2, axis=0))
        chosen = varying[stepwise(*moments, SIGNIFICANT / len(x), _CHOSEN_INPUTS, own)[0]]
        inputs[atom] = np.concatenate([[atom], chosen[chosen != atom]])
    correlations = np.abs(xx) / np.sqrt(np.outer(xx.diagonal(), xx.diagonal()))
    return inputs, varying[~np.tril(correlations > 1 - 1e-9, -1).any(axis=1)]


def _steady_models(data: Steps, inputs: list[np.ndarray]) -> list[Model] | None:
    noise_may_vary = len(data.mean_before) ** 2 * sum(map(len, inputs)) <= _MOST_SLOPES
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
    traces: Traces, inputs: list[np.ndarray], samples: int, stride: int
) -> list[Model]:
    groups: dict[tuple[int, ...], list[int]] = {}
    for atom, each in enumerate(inputs):
        groups.setdefault(tuple(each), []).append(atom)
    models: dict[int, Model] = {}
    for shared, atoms in groups.items():
        fitted = fit_varying(traces, np.array(atoms), np.array(shared), samples, stride)
        models.update(zip(atoms, fitted, strict=True))
    return [models[atom] for atom in range(len(inputs))]


def _stride(samples: int, instructions: int, inputs: list[np.ndarray], origins: bool) -> int:
    """Return the steps between evaluations that keep the time, and with `origins` the tables, low."""
    terms = sum(map(len, inputs))
    by_time = samples * (instructions + terms) / _WORK_PER_STEP
    return math.ceil(max(by_time, origins * samples**2 * terms / _MOST_SLOPES))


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
