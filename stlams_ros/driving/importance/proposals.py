"""What stands in for the perception model while sampling, and the exact likelihood ratio."""

import copy
import math
from abc import abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from stlams_ros.driving.perception.model import FixedGaussian
from stlams_ros.sampling.engine import Proposal
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.system import State

if TYPE_CHECKING:
    from stlams_ros.config.parts import Parts

_UNIT = FixedGaussian(1.0, 1.0)


class Draw(NamedTuple):
    """What a proposal made of m sightings."""

    seen: np.ndarray  # (m,)
    errors: np.ndarray  # (m, 3); only those of seen vehicles are used
    log_ratio: np.ndarray  # (m,) log(model's density / proposal's density)
    latent: np.ndarray  # (m, draws) the proposal's own variables, from which it may learn


class Sightings(NamedTuple):
    """The vehicles in range at one step, and what was drawn for each."""

    rows: np.ndarray  # the rollout
    features: np.ndarray
    seen: np.ndarray
    latent: np.ndarray


class PerceptionProposal(Proposal):
    """Steps the driving loop with other detections and errors, among them all the model's."""

    def __init__(self, parts: "Parts") -> None:
        self._model, proposed = parts.perception.model, copy.copy(parts)
        proposed.perception = copy.copy(parts.perception)
        proposed.perception.draw = self._perceive  # type: ignore[method-assign]
        self._loop = proposed.loop()

    @abstractmethod
    def draw(self, features: np.ndarray, normals: np.ndarray) -> Draw:
        """Turn standard `normals` (m, 1 + the model's draws) into one draw a sighting."""

    def step(
        self, state: State, t: int, noise: Noise
    ) -> tuple[State, np.ndarray, Sightings | None]:
        self._log_ratio = np.zeros(len(self._loop.world(state)))
        self._sightings: Sightings | None = None
        return self._loop.step(state, t, noise), self._log_ratio, self._sightings

    def _perceive(
        self, state: State, rows: np.ndarray, features: np.ndarray, normals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        draw = self.draw(features, normals)
        self._log_ratio += np.bincount(rows, draw.log_ratio, len(self._log_ratio))
        self._sightings = Sightings(rows, features, draw.seen, draw.latent)
        return draw.seen, draw.errors[draw.seen]


class NaiveProposal(PerceptionProposal):
    """Misses half of the vehicles, and adds unit Gaussian noise to x, y and yaw of the rest."""

    def draw(self, features: np.ndarray, normals: np.ndarray) -> Draw:
        seen, errors = normals[:, 0] < 0, normals[:, 1:4]
        log_ratio = detection_log_chance(self._model.detector.probit(features), seen) + math.log(2)
        given = features[seen], errors[seen]
        densities = self._model.errors.log_density(*given) - _UNIT.log_density(*given)
        log_ratio[seen] += densities.sum(axis=1)
        return Draw(seen, errors, log_ratio, errors)


def detection_log_chance(probit: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return the log chance of each detection or miss."""
    return log_ndtr(np.where(seen, probit, -probit))
