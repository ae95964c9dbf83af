"""A Gaussian process of the guide over a rollout's parameters."""

import functools
import warnings
from typing import Any

import numpy as np

from stlams_ros.sampling.arrays import Arrays
from stlams_ros.sampling.score.fit import one_thread

_MAX_CATEGORIES = 6  # a parameter with so few values may have no order, and gets a column for each
_MAX_COLUMNS = 32
_MAX_ITERATIONS = 15  # of a fit, which starts from the last one
_WIDER = 4.0
_NONE = np.empty(0)


class Surrogate:
    """It never changes. `usual` are plain draws of the parameters, which set their scales."""

    def __init__(
        self,
        usual: np.ndarray,
        parameters: np.ndarray = _NONE,
        margins: np.ndarray = _NONE,
        theta: np.ndarray = _NONE,
    ) -> None:
        self.usual = usual
        self._parameters, self._margins, self._theta = parameters, margins, theta

    def plus(self, parameters: np.ndarray, margins: np.ndarray) -> "Surrogate":
        """Return the model with more rollouts. A margin is a rollout's `Outcome.guide`."""
        if len(self._margins):
            parameters = np.concatenate([self._parameters, parameters])
        data = self.usual, parameters, np.append(self._margins, margins)
        return Surrogate(*data, Surrogate(*data, self._theta)._fit(_optimum).kernel_.theta)

    def farthest(self, parameters: np.ndarray, n: int) -> np.ndarray:
        """Return n rows, each as far as can be from those before it and from what was run."""
        from scipy.spatial import KDTree

        inputs, rows = self._inputs(parameters), []
        distance = np.asarray(KDTree(self._inputs(self._parameters)).query(inputs)[0])
        for _ in range(n):
            rows.append(row := int(distance.argmax()))
            distance = np.minimum(distance, np.linalg.norm(inputs - inputs[row], axis=1))
            distance[row] = -1.0
        return np.array(rows)

    def chances(self, parameters: np.ndarray) -> np.ndarray:
        """Return the chance of a margin below 0, from the model's doubt and the noise in time.

        A second row has the same with a far larger doubt, since at a kink the model is too sure.
        """
        from scipy.special import ndtr

        with one_thread():
            mean, deviation = self._process.predict(self._inputs(parameters), return_std=True)
        return np.asarray(ndtr(-mean / np.outer([1.0, _WIDER], deviation)))

    def state(self) -> Arrays:
        return {"parameters": self._parameters, "margins": self._margins, "theta": self._theta}

    @functools.cached_property
    def _process(self) -> Any:
        return self._fit(None)

    def _fit(self, optimizer: Any) -> Any:
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels  # slow to import

        inputs = self._inputs(self._parameters)
        shape = kernels.Matern(np.full(inputs.shape[1], 3.0), (0.3, 100.0), nu=2.5)
        kernel = kernels.ConstantKernel(1.0, (0.1, 100.0)) * shape
        kernel += kernels.WhiteKernel(0.01, (1e-4, 2.0))
        if len(self._theta) == kernel.n_dims:
            kernel.theta = self._theta
        process = GaussianProcessRegressor(kernel, optimizer=optimizer, normalize_y=True)
        with one_thread(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a length at its bound just means no influence
            return process.fit(inputs, self._targets())

    def _targets(self) -> np.ndarray:
        """Margins far from 0 are squeezed, so that they do not decide the fit."""
        sizes = np.abs(self._margins[np.isfinite(self._margins) & (self._margins != 0)])
        usual, largest = (np.median(sizes), sizes.max()) if len(sizes) else (1.0, 1.0)
        return np.asarray(np.arcsinh(self._margins.clip(-largest, largest) / usual))

    @functools.cached_property
    def _scales(self) -> list[tuple[np.ndarray, float, float]]:
        return [(np.unique(each), each.mean(), each.std()) for each in self.usual.T]

    def _inputs(self, parameters: np.ndarray) -> np.ndarray:
        columns = []
        for (distinct, mean, deviation), values in zip(self._scales, parameters.T, strict=True):
            if 2 < len(distinct) <= _MAX_CATEGORIES:
                columns += [2.0 * (values == each) for each in distinct]
            elif len(distinct) > 1:
                columns.append((values - mean) / deviation)
        return np.column_stack(columns[:_MAX_COLUMNS] or [np.zeros(len(parameters))])


def _optimum(objective: Any, start: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, float]:
    from scipy.optimize import minimize

    options = {"maxiter": _MAX_ITERATIONS, "ftol": 1e-4}
    found = minimize(objective, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
    return found.x, found.fun
