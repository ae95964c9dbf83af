"""The fitted score: plain arrays, and the kernel that reads them."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from stlams_ros.errors import InputError
from stlams_ros.sampling.engine import Sample
from stlams_ros.sampling.score.surprise import Circuit, evaluate


class Forecast(NamedTuple):
    """Linear forecasts of every atom's margin, made at every `stride`-th step.

    The variables are the margins, then the features, each in units of its size. At step t, with
    o = t / stride, atom p's margin h steps ahead has the deviation 1 / sharpness[o, p, h] and the
    mean

        means[o, p, t + h] + sum of slopes[o, i, h] * (variable[inputs[i]] - centres[o, i])

    over the terms i from ends[p] to ends[p + 1]. Where the dynamics do not change with time,
    `means`, `slopes` and `sharpness` hold one o for all.
    """

    stride: np.ndarray  # (1,)
    shifts: np.ndarray  # (atoms,) added to a margin, so that it is above 0 just where it holds
    sizes: np.ndarray  # (variables,)
    ends: np.ndarray
    inputs: np.ndarray
    centres: np.ndarray
    means: np.ndarray
    slopes: np.ndarray  # float32, as is `sharpness`: they are most of a checkpoint
    sharpness: np.ndarray


@njit(cache=True, nogil=True, error_model="numpy")
def _scores(
    t: int, margins: np.ndarray, features: np.ndarray, memory: np.ndarray, rows: np.ndarray,
    code: np.ndarray, independence: np.ndarray, stride: np.ndarray, shifts: np.ndarray,
    sizes: np.ndarray, ends: np.ndarray, inputs: np.ndarray, centres: np.ndarray,
    means: np.ndarray, slopes: np.ndarray, sharpness: np.ndarray,
) -> np.ndarray:  # fmt: skip
    origins, atoms, samples = means.shape
    origin = min(t // stride[0], origins - 1)
    scores = np.full(len(rows), math.inf)
    z, values = np.empty((atoms, samples)), np.empty((len(code), samples))
    variables, queue = np.empty(len(sizes)), np.empty(samples, np.int64)
    for n, row in enumerate(rows):
        for p in range(atoms):
            memory[row, t, p] = 1 if margins[n, p] / sizes[p] + shifts[p] > 0 else -1
        if t % stride[0] != 0:
            continue
        for column in range(len(sizes)):
            value = margins[n, column] if column < atoms else features[n, column - atoms]
            if math.isfinite(value):
                variables[column] = value / sizes[column]
            else:
                variables[column] = 0.0 if math.isnan(value) else math.copysign(1.0, value)
        for p in range(atoms):
            future, mean, scale = z[p, t:], means[origin, p, t:], sharpness[origin, p]
            for h in range(len(future)):
                future[h] = mean[h] + shifts[p]
            for i in range(ends[p], ends[p + 1]):
                offset, slope = variables[inputs[i]] - centres[t // stride[0], i], slopes[origin, i]
                for h in range(len(future)):
                    future[h] += slope[h] * offset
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
        self.memory_width = len(forecast.shifts)  # it notes which atoms held

    @property
    def inputs(self) -> list[np.ndarray]:
        """The variables that each atom's forecast reads."""
        return np.split(self.forecast.inputs, self.forecast.ends[1:-1])

    def __call__(self, sample: Sample, memory: np.ndarray, rows: np.ndarray) -> np.ndarray:
        fitted = len(self.forecast.sizes) - self.memory_width
        if sample.features.shape[1] != fitted:
            raise InputError(
                f"The system gave {sample.features.shape[1]} features at t = {sample.t}, but "
                f"{fitted} in the pilot run."
            )
        return self._at(sample.t, sample.verdicts.margins, sample.features, memory, rows)

    def along(self, variables: np.ndarray) -> np.ndarray:
        """Return the scores (n, samples) of whole rollouts, given as (n, samples, variables)."""
        n, samples, _ = variables.shape
        memory, rows = np.zeros((n, samples, self.memory_width), np.int8), np.arange(n)
        margins, features = np.split(variables, [self.memory_width], axis=2)
        scores = [self._at(t, margins[:, t], features[:, t], memory, rows) for t in range(samples)]
        return np.stack(scores, axis=1)

    def _at(
        self,
        t: int,
        margins: np.ndarray,
        features: np.ndarray,
        memory: np.ndarray,
        rows: np.ndarray,
    ) -> np.ndarray:
        # Copies, so that the kernel sees one type of array and is compiled once.
        margins, features = (np.array(each, np.float64, order="C") for each in (margins, features))
        rows = np.array(rows, np.int64)
        return _scores(int(t), margins, features, memory, rows, *self.circuit, *self.forecast)
