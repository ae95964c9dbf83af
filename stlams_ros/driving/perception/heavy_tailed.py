"""Errors with heavy but bounded tails, that grow with range, and yaw flips.

Errors are taken along and across the seen vehicle, since a detector is far less sure where a car
ends than where its side is. (along, across, yaw modulo pi) is `bound * tanh(u / bound)`, where u
follows a mixture of Gaussians. The mixture's mean, log weights and log standard deviations, and
the log odds of a flip, are each linear in `basis(features)`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from stlams_ros.driving.perception.model import fold_yaw, normal_log_density

COMPONENTS = 6
BASIS_WIDTH = 8
SMALLEST_SD = 1e-3  # or a component would collapse on the rounding of a log

# Where the parameters lie in a row of `basis @ coefficients`.
MEAN = 0
FLIP = MEAN + 3
LOG_WEIGHT = FLIP + 1
LOG_SD = LOG_WEIGHT + COMPONENTS
PARAMETERS = LOG_SD + 3 * COMPONENTS


@dataclass(frozen=True)
class HeavyTailedErrors:
    """The mixture described above. `bound` holds the limits along and across, then pi / 2."""

    coefficients: np.ndarray  # (BASIS_WIDTH, PARAMETERS)
    bound: np.ndarray  # (3,)

    draws = 5

    def sample(self, features: np.ndarray, normals: np.ndarray) -> np.ndarray:
        features, normals = np.ascontiguousarray(features), np.ascontiguousarray(normals)
        return _sample(features, basis(features), normals, self.coefficients, self.bound)

    def log_density(self, features: np.ndarray, errors: np.ndarray) -> np.ndarray:
        from scipy.special import log_expit, log_softmax, logsumexp

        theta = basis(np.ascontiguousarray(features)) @ self.coefficients
        bounded, flipped = in_box_frame(features, errors)
        free, log_stretch = unbound(bounded, self.bound)
        sd = SMALLEST_SD + np.exp(theta[:, LOG_SD:].reshape(-1, COMPONENTS, 3))
        each = normal_log_density(free[:, None], theta[:, None, MEAN:FLIP], sd)
        each += log_stretch[:, None]
        weighted = log_softmax(theta[:, LOG_WEIGHT:LOG_SD], axis=1) + each[..., :2].sum(axis=2)
        position = logsumexp(weighted, axis=1)
        yaw = logsumexp(weighted + each[..., 2], axis=1) - position
        yaw += log_expit(np.where(flipped, theta[:, FLIP], -theta[:, FLIP]))
        position[(np.abs(bounded[:, :2]) >= self.bound[:2]).any(axis=1)] = -np.inf
        yaw[np.abs(errors[:, 2]) > math.pi] = -np.inf
        return np.column_stack([position, yaw])

    def explain(self, features: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return how `sample` may have made these errors.

        That is each component's weight (m, COMPONENTS), the normal numbers that it would have taken
        and its standard deviations (m, COMPONENTS, 3), the chance of a flip, and whether it is one.
        """
        from scipy.special import expit, softmax

        theta = basis(np.ascontiguousarray(features)) @ self.coefficients
        bounded, flipped = in_box_frame(features, errors)
        sd = SMALLEST_SD + np.exp(theta[:, LOG_SD:].reshape(-1, COMPONENTS, 3))
        normals = (unbound(bounded, self.bound)[0] - theta[:, MEAN:FLIP])[:, None] / sd
        weights = softmax(theta[:, LOG_WEIGHT:LOG_SD], axis=1)
        return weights, normals, sd, expit(theta[:, FLIP]), flipped


def in_box_frame(features: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the errors (m, 3) along, across and in yaw modulo pi, and whether each is a flip."""
    cos, sin = np.cos(features[:, 2]), np.sin(features[:, 2])
    x, y, yaw = errors.T
    return np.column_stack([cos * x + sin * y, cos * y - sin * x, fold_yaw(yaw)]), np.cos(yaw) < 0


def unbound(bounded: np.ndarray, bound: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Undo the tanh. Return u and the logarithm of its derivative."""
    share = np.clip(bounded / bound, -1 + 1e-12, 1 - 1e-12)
    return bound * np.arctanh(share), -np.log1p(-(share**2))


@njit(cache=True, nogil=True)
def basis(features: np.ndarray) -> np.ndarray:
    """Return what the mixture depends on, (m, BASIS_WIDTH), each column of order one."""
    values = np.empty((len(features), BASIS_WIDTH))
    for p in range(len(features)):
        x, y = features[p, 0], features[p, 1]
        cos, sin = math.cos(features[p, 2]), math.sin(features[p, 2])
        distance = math.sqrt(x * x + y * y + 1e-6)
        end_on, side_on = (cos * x + sin * y) / distance, (cos * y - sin * x) / distance
        values[p, 0] = 1.0
        values[p, 1] = distance / 20 - 1
        values[p, 2], values[p, 3] = end_on * distance / 20, side_on * distance / 20
        values[p, 4] = end_on * end_on - side_on * side_on
        values[p, 5] = cos * cos - sin * sin
        values[p, 6] = 3 * math.log(features[p, 3] / 4.6)
        values[p, 7] = features[p, 6] / 2 - 1.5
    return values


@njit(cache=True, nogil=True)
def _sample(
    features: np.ndarray,
    values: np.ndarray,
    normals: np.ndarray,
    coefficients: np.ndarray,
    bound: np.ndarray,
) -> np.ndarray:
    errors, theta = np.empty((len(features), 3)), np.empty(PARAMETERS)
    for p in range(len(features)):
        theta.fill(0.0)
        for b in range(BASIS_WIDTH):
            for j in range(PARAMETERS):
                theta[j] += values[p, b] * coefficients[b, j]
        total = 0.0
        for j in range(LOG_WEIGHT, LOG_SD):
            total += math.exp(theta[j])
            theta[j] = total
        chosen, level = 0, total * 0.5 * math.erfc(normals[p, 3] / math.sqrt(2))
        while chosen < COMPONENTS - 1 and theta[LOG_WEIGHT + chosen] <= level:
            chosen += 1
        for axis in range(3):
            sd = SMALLEST_SD + math.exp(theta[LOG_SD + 3 * chosen + axis])
            free = theta[MEAN + axis] + sd * normals[p, axis]
            errors[p, axis] = bound[axis] * math.tanh(free / bound[axis])
        cos, sin = math.cos(features[p, 2]), math.sin(features[p, 2])
        along, across = errors[p, 0], errors[p, 1]
        errors[p, 0], errors[p, 1] = cos * along - sin * across, sin * along + cos * across
        if 0.5 * math.erfc(normals[p, 4] / math.sqrt(2)) * (1 + math.exp(-theta[FLIP])) < 1:
            errors[p, 2] -= math.copysign(math.pi, errors[p, 2])
    return errors
