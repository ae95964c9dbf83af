"""The fitted score: plain arrays, and the kernel that reads them."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from stlams_ros.errors import InputError
from stlams_ros.sampling.auto.surprise import Circuit, evaluate
from stlams_ros.sampling.engine import Sample

_WORK_PER_STEP = 50_000  # values a row; a larger circuit is evaluated at every few steps only


class Forecast(NamedTuple):
    """Linear forecasts of every atom's margin. The variables are the margins, then the features.

    The margin of atom p, h steps after step t, has the mean
    `path[p, t + h] + sum of slopes[t, i, h] * (variable[inputs[i]] - centres[t, i])`,
    over the terms i from `ends[p]` to `ends[p + 1]`, and the deviation `1 / sharpness[t, p, h]`.
    Where the dynamics do not change with time, `slopes` and `sharpness` hold one t for all.
    """

    shifts: np.ndarray  # (atoms,) added to a margin, so that it is above 0 just where it holds
    limits: np.ndarray  # (variables,) what stands in for infinity
    ends: np.ndarray
    inputs: np.ndarray
    centres: np.ndarray
    slopes: np.ndarray
    path: np.ndarray
    sharpness: np.ndarray


@njit(cache=True, nogil=True, error_model="numpy")
def _scores(
    t: int, margins: np.ndarray, features: np.ndarray, memory: np.ndarray, rows: np.ndarray,
    skip: bool, code: np.ndarray, independence: np.ndarray, shifts: np.ndarray, limits: np.ndarray,
    ends: np.ndarray, inputs: np.ndarray, centres: np.ndarray, slopes: np.ndarray,
    path: np.ndarray, sharpness: np.ndarray,
) -> np.ndarray:  # fmt: skip
    atoms, samples = path.shape
    origin = min(t, len(slopes) - 1)
    scores = np.full(len(rows), math.inf)
    z, values = np.empty((atoms, samples)), np.empty((len(code), samples))
    queue = np.empty(samples, np.int64)
    for n, row in enumerate(rows):
        for p in range(atoms):
            memory[row, t, p] = 1 if margins[n, p] + shifts[p] > 0 else -1
        if skip:
            continue
        for p in range(atoms):
            future, mean, scale = z[p, t:], path[p, t:], sharpness[origin, p]
            for h in range(len(future)):
                future[h] = mean[h] + shifts[p]
            for i in range(ends[p], ends[p + 1]):
                column = inputs[i]
                value = margins[n, column] if column < atoms else features[n, column - atoms]
                if not math.isfinite(value):
                    value = 0.0 if math.isnan(value) else math.copysign(limits[column], value)
                value -= centres[t, i]
                slope = slopes[origin, i]
                for h in range(len(future)):
                    future[h] += slope[h] * value
            for h in range(len(future)):
                future[h] *= scale[h]
            for k in range(t + 1):
                z[p, k] = memory[row, k, p] * math.inf
        score = evaluate(code, independence, z, values, queue)
        if not math.isnan(score):  # after an overflow, it has no opinion
            scores[n] = score
    return scores


class AutoScore:
    """Roughly -log of the chance of failing from here."""

    reads_features = True

    def __init__(self, circuit: Circuit, forecast: Forecast) -> None:
        self.circuit, self.forecast = circuit, forecast
        self.memory_width, samples = forecast.path.shape  # it notes which atoms held
        work = samples * (len(circuit.code) + len(forecast.inputs))
        self._stride = math.ceil(work / _WORK_PER_STEP)

    def __call__(self, sample: Sample, memory: np.ndarray, rows: np.ndarray) -> np.ndarray:
        margins = np.ascontiguousarray(sample.verdicts.margins, dtype=np.float64)
        features = np.array(sample.features, dtype=np.float64, order="C")
        fitted = len(self.forecast.limits) - self.memory_width
        if features.shape[1] != fitted:
            raise InputError(
                f"The system gave {features.shape[1]} features at t = {sample.t}, but {fitted} "
                "in the pilot run."
            )
        rows = np.array(rows, dtype=np.int64)
        skip = sample.t % self._stride != 0
        return _scores(
            int(sample.t), margins, features, memory, rows, skip, *self.circuit, *self.forecast
        )
