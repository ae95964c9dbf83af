"""The perception stage of the driving loop."""

import math

import numpy as np

from stlams_ros.driving.perception.catalogue import load_model
from stlams_ros.driving.perception.geometry import FEATURES, place_detections, sight
from stlams_ros.driving.perception.settings import PerceptionSettings
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.system import State


class Perception:
    """Turns the true world into detections, by drawing from a perception error model.

    Draws are independent between vehicles and between steps, so there is nothing to remember.
    """

    def __init__(self, settings: PerceptionSettings, dt: float = 0.1, slots: int = 2) -> None:
        self.settings, self._dt, self._slots = settings, dt, slots
        self.model = load_model(settings)
        coverage = self.model.coverage
        self.reach = min(settings.max_range or math.inf, coverage.reach if coverage else math.inf)
        largest = coverage.upper if coverage else np.full(len(FEATURES), math.inf)
        self._longest = float(largest[FEATURES.index("length")])
        self._widest = float(largest[FEATURES.index("width")])

    def reset(self, n: int) -> State:
        """Return the state of `n` fresh rollouts."""
        return {}

    def step(
        self, state: State, t: int, world: np.ndarray, noise: Noise
    ) -> tuple[State, np.ndarray]:
        """Return the detections at sample `t`. At 0 they are the truth, to start the tracker."""
        if t == 0:
            return state, world.copy()
        features, index = self.sightings(world)
        draws = 1 + self.model.errors.draws
        # A slot's numbers do not depend on which other slots are in range.
        normals = noise.normal(world.shape[1] - 1, draws).reshape(-1, draws)
        rows = index // world.shape[1]
        seen, errors = self.draw(state, rows, features, normals[index - rows - 1])
        return state, place_detections(world, index[seen], errors)

    def draw(
        self, state: State, rows: np.ndarray, features: np.ndarray, normals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return which sightings are detected, and the errors of those.

        `rows` says which rollout of `state` each belongs to, for importance sampling to override.
        """
        seen = normals[:, 0] < self.model.detector.probit(features)
        return seen, self.model.errors.sample(features[seen], normals[seen, 1:])

    def sightings(self, world: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the features that the model reads of each vehicle in range, and its flat index."""
        features, index = self._sight(world)
        coverage = self.model.coverage
        return (coverage.clamp(features) if coverage else features), index

    def coverage_warnings(self, worlds: np.ndarray) -> list[str]:
        """Say where `worlds` (..., slots, VEHICLE_WIDTH) leave the data that the model has seen."""
        if self.model.coverage is None:
            return []
        features, _ = self._sight(np.array(worlds.reshape(-1, *worlds.shape[-2:]), dtype=float))
        return self.model.coverage.warnings(features)

    def _sight(self, world: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        occlusion = self.model.coverage is not None
        return sight(world, self.reach, self._longest, self._widest, occlusion)
