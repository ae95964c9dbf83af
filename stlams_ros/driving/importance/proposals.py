"""What stands in for the perception model while sampling, and the exact likelihood ratio."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import log_ndtr

from stlams_ros.driving.perception.model import FixedGaussian, Model


class Draw(NamedTuple):
    """What a proposal made of m sightings."""

    seen: np.ndarray  # (m,)
    errors: np.ndarray  # (m, 3); only those of seen vehicles are used
    log_ratio: np.ndarray  # (m,) log(model's density / proposal's density)
    latent: np.ndarray  # (m, draws) the proposal's own variables, from which it may learn


class Proposal(Protocol):
    """Another distribution of detections and errors, which can produce all that the model can."""

    def draw(self, features: np.ndarray, normals: np.ndarray) -> Draw:
        """Turn standard `normals` (m, 1 + the model's draws) into one draw a sighting."""


class NaiveProposal:
    """Misses half of the vehicles, and adds unit Gaussian noise to x, y and yaw of the rest."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._unit = FixedGaussian(1.0, 1.0)

    def draw(self, features: np.ndarray, normals: np.ndarray) -> Draw:
        seen, errors = normals[:, 0] < 0, normals[:, 1:4]
        log_ratio = detection_log_chance(self._model.detector.probit(features), seen) + math.log(2)
        given = features[seen], errors[seen]
        densities = self._model.errors.log_density(*given) - self._unit.log_density(*given)
        log_ratio[seen] += densities.sum(axis=1)
        return Draw(seen, errors, log_ratio, errors)


def detection_log_chance(probit: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return the log chance of each detection or miss."""
    return log_ndtr(np.where(seen, probit, -probit))
