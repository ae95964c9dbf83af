"""What a perception error model is made of, and the two plain models."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Protocol

import numpy as np

from stlams_ros.driving.perception.coverage import Coverage
from stlams_ros.driving.perception.persistence import Persistence

_LOG_SQRT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Detector(Protocol):
    """Whether a vehicle is seen."""

    def probit(self, features: np.ndarray) -> np.ndarray:
        """Return z (m,) such that each vehicle is detected with chance Phi(z)."""


class Errors(Protocol):
    """Detected minus true x, y and yaw of a seen vehicle, in the ego's frame."""

    @property
    def draws(self) -> int:
        """How many standard normal numbers make one sample."""

    def sample(self, features: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Turn `normals` (m, draws) into errors (m, 3)."""

    def log_density(self, features: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Return (m, 2): the log density of the position error, and of the yaw error given it."""


@dataclass(frozen=True)
class Model:
    """A detector and its errors.

    A model that was not fitted has no coverage. Without persistence, every draw is independent.
    """

    detector: Detector
    errors: Errors
    coverage: Coverage | None = None
    persistence: Persistence | None = None

    def read(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a log's features as the model reads them, and its probits, -inf out of reach."""
        if self.coverage is None:
            return features, self.detector.probit(features)
        clamped = self.coverage.clamp(features)
        in_reach = np.hypot(features[:, 0], features[:, 1]) <= self.coverage.reach
        return clamped, np.where(in_reach, self.detector.probit(clamped), -np.inf)


@dataclass(frozen=True)
class FixedRate:
    """Misses every vehicle with the same chance."""

    miss_rate: float

    def probit(self, features: np.ndarray) -> np.ndarray:
        if self.miss_rate in (0, 1):
            return np.full(len(features), -math.inf if self.miss_rate else math.inf)
        return np.full(len(features), -NormalDist().inv_cdf(self.miss_rate))


class GaussianErrors:
    """Independent Gaussian errors, whose means and standard deviations a subclass gives."""

    draws = 3

    def moments(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the standard deviations, each broadcastable to (m, 3)."""
        raise NotImplementedError

    def sample(self, features: np.ndarray, normals: np.ndarray) -> np.ndarray:
        mean, sd = self.moments(features)
        return mean + sd * normals

    def log_density(self, features: np.ndarray, errors: np.ndarray) -> np.ndarray:
        each = normal_log_density(errors, *self.moments(features))
        return np.column_stack([each[:, 0] + each[:, 1], each[:, 2]])


class FixedGaussian(GaussianErrors):
    """The same unbiased noise on every vehicle."""

    def __init__(self, position_sd: float, yaw_sd: float) -> None:
        self.sd = np.array([position_sd, position_sd, yaw_sd], dtype=float)

    def moments(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(3), self.sd


def normal_log_density(value: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Return the log density of N(mean, sd^2), element by element."""
    return -0.5 * ((value - mean) / sd) ** 2 - np.log(sd) - _LOG_SQRT_TWO_PI


def plain_model(miss_rate: float, position_sd: float, yaw_sd: float) -> Model:
    """Return a fixed miss rate with Gaussian noise. All zeros make perfect perception."""
    return Model(FixedRate(miss_rate), FixedGaussian(position_sd, yaw_sd))


def fold_yaw(yaw_error: np.ndarray) -> np.ndarray:
    """Return the error modulo pi, within +-pi/2: a box turned half way round is the same box."""
    return yaw_error - math.pi * np.round(yaw_error / math.pi)
