"""The perception stage of the driving loop."""

import math

import numpy as np
from numba import njit

from stlams_ros.driving.columns import PRESENT, VEHICLE_WIDTH
from stlams_ros.driving.perception import latency
from stlams_ros.driving.perception.catalogue import load_model
from stlams_ros.driving.perception.geometry import FEATURES, place_detections, sight
from stlams_ros.driving.perception.persistence import FADING_PARTS, Persistence, frame_at
from stlams_ros.driving.perception.settings import PerceptionSettings
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.system import State

_VISIBILITY = FEATURES.index("visibility")


class Perception:
    """Turns the true world into detections, by drawing from a perception error model.

    The state holds the latent processes of a model with persistence, and the detections that are
    under way if there is latency. Without either it is empty. Vehicles are independent.
    """

    def __init__(self, settings: PerceptionSettings, dt: float = 0.1, slots: int = 2) -> None:
        self.settings, self._dt, self._slots = settings, dt, slots
        self.model = load_model(settings)
        coverage = self.model.coverage
        self.reach = min(settings.max_range or math.inf, coverage.reach if coverage else math.inf)
        largest = coverage.upper if coverage else np.full(len(FEATURES), math.inf)
        self._longest = float(largest[FEATURES.index("length")])
        self._widest = float(largest[FEATURES.index("width")])
        self._draws = 1 + self.model.errors.draws
        self._delay = latency.delay_steps(settings.latency, dt)

    def reset(self, n: int) -> State:
        """Return the state of `n` fresh rollouts. The first step fills it."""
        state = {}
        if self.model.persistence:
            state["latent"] = np.zeros((n, self._slots - 1, 1 + FADING_PARTS, self._draws))
        if self._delay:
            state["backlog"] = np.zeros((n, self._delay, self._slots, VEHICLE_WIDTH))
        return state

    def step(
        self, state: State, t: int, world: np.ndarray, noise: Noise
    ) -> tuple[State, np.ndarray]:
        """Return the detections at sample `t`. At 0 they are exact, to start the tracker.

        An independent model then sees every vehicle, and a persistent one only those it detects.
        """
        if self.model.persistence:
            state, detections = self._persistent(self.model.persistence, state, t, world, noise)
        else:
            detections = self._independent(state, world, noise) if t else world.copy()
        if not self._delay:
            return state, detections
        if t == 0:
            backlog = latency.backlog_at_start(detections, self._delay, self._dt)
        else:
            backlog = state["backlog"]
        backlog, detections = latency.deliver(backlog, detections)
        return {**state, "backlog": backlog}, detections

    def _independent(self, state: State, world: np.ndarray, noise: Noise) -> np.ndarray:
        features, index = self.sightings(world)
        # A slot's numbers do not depend on which other slots are in range.
        normals = noise.normal(world.shape[1] - 1, self._draws).reshape(-1, self._draws)
        rows = index // world.shape[1]
        seen, errors = self.draw(state, rows, features, normals[index - rows - 1])
        return place_detections(world, index[seen], errors)

    def draw(
        self, state: State, rows: np.ndarray, features: np.ndarray, normals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return which sightings an independent model detects, and the errors of those.

        `rows` says which rollout of `state` each belongs to, for importance sampling to override.
        """
        seen = normals[:, 0] < self.model.detector.probit(features)
        return self._with_errors(seen, features, normals)

    def _with_errors(
        self, seen: np.ndarray, features: np.ndarray, normals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Switching misses or errors off leaves the draws of the other as they were."""
        seen = seen if self.settings.misses else np.ones_like(seen)
        errors = self.model.errors.sample(features[seen], normals[seen, 1:])
        return seen, errors if self.settings.position_errors else np.zeros_like(errors)

    def _persistent(
        self, persistence: Persistence, state: State, t: int, world: np.ndarray, noise: Noise
    ) -> tuple[State, np.ndarray]:
        (n, slots, _), draws = world.shape, self._draws
        latent = state["latent"] if t else noise.normal(slots - 1, 1 + FADING_PARTS, draws)
        parts = latent.reshape(-1, 1 + FADING_PARTS, draws)
        if t and (frames := frame_at(t * self._dt) - frame_at((t - 1) * self._dt)):
            normals = noise.normal(slots - 1, FADING_PARTS, draws).reshape(-1, FADING_PARTS, draws)
            parts = persistence.advance(parts, frames, normals)
        state = {**state, "latent": parts.reshape(n, slots - 1, 1 + FADING_PARTS, draws)}
        unclamped, index = self._sight(world)
        features, normals = self._clamp(unclamped), persistence.combine(parts)
        normals = normals[index - index // slots - 1]
        seen = _detected(normals, self.model.detector.probit(features), unclamped)
        seen, errors = self._with_errors(seen, features, normals)
        detections = place_detections(world, index[seen], errors)
        return state, detections if t else np.where(detections[..., PRESENT, None], world, 0.0)

    def sightings(self, world: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the features that the model reads of each vehicle in range, and its flat index."""
        features, index = self._sight(world)
        return self._clamp(features), index

    def coverage_warnings(self, worlds: np.ndarray) -> list[str]:
        """Say where `worlds` (..., slots, VEHICLE_WIDTH) leave the data that the model has seen."""
        if self.model.coverage is None:
            return []
        features, _ = self._sight(np.array(worlds.reshape(-1, *worlds.shape[-2:]), dtype=float))
        features[:, _VISIBILITY] = features[:, _VISIBILITY].clip(min=1)
        return self.model.coverage.warnings(features)

    def notes(self) -> list[str]:
        """Say what a result leaves out if it rests on independent misses or errors."""
        settings, fitted = self.settings, self.model.coverage is not None
        if fitted:
            misses = errors = not self.model.persistence
            advice = "It can also see a wholly hidden vehicle. Compare perception.model=persistent."
        else:
            simple = settings.model == "simple"
            misses = simple and 0 < settings.miss_rate < 1 and not settings.mean_dropout
            errors = simple and settings.position_sd > 0 and not settings.error_time_constant
            advice = "See perception.mean_dropout and perception.error_time_constant."
        misses, errors = misses and settings.misses, errors and settings.position_errors
        drawn = " and ".join(["misses"] * misses + ["errors"] * errors)
        if not drawn:
            return []
        return [
            f"The perception model draws its {drawn} independently over time, and a tracker "
            "averages such noise away. That leaves out a real detector's dropouts and errors that "
            "last for seconds, so the probability may be too low and depend on the time step. "
            + advice
        ]

    def _sight(self, world: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        occlusion, heights = self.model.coverage is not None, self.model.persistence is not None
        return sight(world, self.reach, self._longest, self._widest, occlusion, heights)

    def _clamp(self, features: np.ndarray) -> np.ndarray:
        return self.model.coverage.clamp(features) if self.model.coverage else features


@njit(cache=True, nogil=True)
def _detected(normals: np.ndarray, probit: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Detect with chance Phi(probit), times the visibility where that is below 1."""
    seen = normals[:, 0] < probit
    for i in range(len(seen)):
        if seen[i] and features[i, _VISIBILITY] < 1:
            chance = features[i, _VISIBILITY] * math.erfc(-probit[i] / math.sqrt(2))
            seen[i] = math.erfc(-normals[i, 0] / math.sqrt(2)) < chance
    return seen
