"""Prediction by a fitted sparse Gaussian process with an RBF kernel, without torch."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from stlams_ros.driving.perception.model import GaussianErrors

INPUTS = 10
YAW_INPUTS = range(2, 6)
_BLOCK = 48  # points at a time: their correlations stay in the first-level cache
_LANES = 16  # points are padded to a multiple of this, so that no loop has a scalar remainder
_TILE = 10  # terms of the quadratic form in each pass over a block
_TAYLOR = tuple(1 / math.factorial(power) for power in range(10, -1, -1))


@dataclass(frozen=True)
class SparseGP:
    """L outputs that share M inducing points, a kernel and a posterior covariance.

    With x = kernel_inputs(features) and c_j = exp(-|(x - inducing_j) / lengthscale|^2 / 2),
    output l has the latent mean
    `offset[l] + weights[l] @ c` and the latent variance `scale[l]^2 * (variance + c @ form @ c)`.
    Observations add `scale[l]^2 * noise` to that.
    """

    inducing: np.ndarray  # (M, INPUTS)
    lengthscale: np.ndarray  # (INPUTS,)
    offset: np.ndarray  # (L,)
    scale: np.ndarray  # (L,)
    weights: np.ndarray  # (L, M)
    form: np.ndarray  # (M, M), lower triangular
    variance: float
    noise: float

    def predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation (m, L) of an observation, noise included."""
        return _predict(kernel_inputs(np.ascontiguousarray(features)), *self._arguments)

    @cached_property
    def _arguments(self) -> tuple:
        padding = (0, -len(self.inducing) % _TILE)
        arrays = (
            1 / self.lengthscale,
            np.pad(self.inducing / self.lengthscale, (padding, (0, 0))),
            self.offset,
            self.scale,
            np.pad(self.weights, ((0, 0), padding)),
            np.pad(self.form, padding),
        )
        writable = [np.array(array, dtype=float, order="C") for array in arrays]
        return (*writable, float(self.variance), float(self.noise))


@dataclass(frozen=True)
class GPDetector:
    """A probit classifier: a vehicle is seen if its latent value plus unit noise is positive.

    The latent value is the GP's plus `trend` times `log_range`. A GP alone levels off towards the
    sensor, where few vehicles are, and so misses near ones far too often.
    """

    gp: SparseGP
    trend: float = 0.0

    def probit(self, features: np.ndarray) -> np.ndarray:
        mean, sd = self.gp.predict(features)
        latent = mean[:, 0] + self.trend * log_range(features) if self.trend else mean[:, 0]
        return latent / sd[:, 0]


@njit(cache=True, nogil=True)
def log_range(features: np.ndarray) -> np.ndarray:
    """Return the logarithm of the range in units of 30 m. Under 5 m, cars all but touch."""
    return np.log(np.maximum(np.hypot(features[:, 0], features[:, 1]), 5.0) / 30)


@dataclass(frozen=True)
class GPErrors(GaussianErrors):
    """Errors in x, y and yaw from a regression GP. It knows no yaw flips: see `fold_yaw`."""

    gp: SparseGP

    def moments(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.gp.predict(features)


@njit(cache=True, nogil=True)
def kernel_inputs(features: np.ndarray) -> np.ndarray:
    """Return the seven features with yaw spread over four periodic coordinates, (m, INPUTS).

    So yaws of pi and -pi are neighbours. The last of the four stretches the few degrees around
    each axis, where most traffic lies and detection rates change fastest.
    """
    inputs = np.empty((len(features), INPUTS))
    for p in range(len(features)):
        cos, sin = math.cos(features[p, 2]), math.sin(features[p, 2])
        skew = (cos * sin) ** 2
        inputs[p, 0], inputs[p, 1] = features[p, 0], features[p, 1]
        inputs[p, 2], inputs[p, 3] = cos, sin
        inputs[p, 4], inputs[p, 5] = cos * cos, skew / (skew + 0.01)
        for f in range(3, 7):
            inputs[p, f + 3] = features[p, f]
    return inputs


@njit(cache=True, nogil=True, inline="always")
def _gaussian_bell(squared_distance: float) -> float:
    """exp(-d / 2) to 1e-13, in arithmetic that vectorises, as libm's exp does not."""
    x = min(squared_distance, 80.0) * (-0.5 / 256)
    value = 0.0
    for power in range(len(_TAYLOR)):
        value = value * x + _TAYLOR[power]
    for _ in range(8):
        value *= value
    return value


@njit(cache=True, nogil=True, error_model="numpy")
def _predict(
    inputs: np.ndarray,
    inverse_lengthscale: np.ndarray,
    inducing: np.ndarray,
    offset: np.ndarray,
    scale: np.ndarray,
    weights: np.ndarray,
    form: np.ndarray,
    variance: float,
    noise: float,
) -> tuple[np.ndarray, np.ndarray]:
    # The innermost loops run over points and use strict IEEE arithmetic. So they vectorise, and
    # yet a point's result is the same to the bit in any batch and on any processor.
    count, outputs, size = len(inputs), len(offset), len(inducing)
    mean, sd = np.empty((count, outputs)), np.empty((count, outputs))
    points = np.zeros((INPUTS, _BLOCK))
    correlation = np.empty((size, _BLOCK))
    sums, quadratic = np.empty((outputs, _BLOCK)), np.empty(_BLOCK)
    for first in range(0, count, _BLOCK):
        used = min(_BLOCK, count - first)
        padded = (used + _LANES - 1) // _LANES * _LANES
        for p in range(used):
            for f in range(INPUTS):
                points[f, p] = inputs[first + p, f] * inverse_lengthscale[f]
        sums.fill(0.0)
        quadratic.fill(0.0)
        for j in range(size):
            for p in range(padded):
                distance = 0.0
                for f in range(INPUTS):
                    distance += (points[f, p] - inducing[j, f]) ** 2
                correlation[j, p] = _gaussian_bell(distance)
            for output in range(outputs):
                for p in range(padded):
                    sums[output, p] += weights[output, j] * correlation[j, p]
        for i in range(size):
            for tile in range(i // _TILE + 1):
                for p in range(padded):
                    partial = 0.0
                    for j in range(_TILE):
                        partial += form[i, tile * _TILE + j] * correlation[tile * _TILE + j, p]
                    quadratic[p] += partial * correlation[i, p]
        for p in range(used):
            spread = math.sqrt(max(variance + quadratic[p], 0.0) + noise)
            for output in range(outputs):
                mean[first + p, output] = offset[output] + sums[output, p]
                sd[first + p, output] = scale[output] * spread
    return mean, sd
