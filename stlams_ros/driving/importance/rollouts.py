"""Rollouts of the driving loop under a proposal, each with its likelihood ratio."""

import copy
from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stlams_ros.driving.importance.proposals import Proposal
from stlams_ros.driving.perception import Perception, PerceptionSettings
from stlams_ros.sampling.engine import Batch
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.system import State

if TYPE_CHECKING:
    from stlams_ros.config.parts import Parts


class Sightings(NamedTuple):
    """Every vehicle in range, at every step of every rollout, and what was drawn for it."""

    rows: np.ndarray  # the rollout
    features: np.ndarray
    seen: np.ndarray
    latent: np.ndarray


class Rollouts(NamedTuple):
    """A batch. A rollout ends, and its ratio with it, once its verdict is certain."""

    robustness: np.ndarray
    failed: np.ndarray
    log_weight: np.ndarray
    sightings: Sightings | None  # if asked for, and if there were any


class _ProposedPerception(Perception):
    """Draws from a proposal, and keeps the account of one batch of fresh rollouts."""

    proposal: Proposal

    def __init__(self, settings: PerceptionSettings, dt: float, slots: int) -> None:
        super().__init__(settings, dt, slots)
        self.log_weight = np.empty(0)
        self.record: list[Sightings] | None = None

    def reset(self, n: int) -> State:
        self.log_weight = np.zeros(n)
        return {**super().reset(n), "row": np.arange(n)}

    def draw(
        self, state: State, rows: np.ndarray, features: np.ndarray, normals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        draw, rows = self.proposal.draw(features, normals), state["row"][rows]
        self.log_weight += np.bincount(rows, draw.log_ratio, len(self.log_weight))
        if self.record is not None:
            self.record.append(Sightings(rows, features, draw.seen, draw.latent))
        return draw.seen, draw.errors[draw.seen]


class WeightedLoop:
    """Runs batches under any proposal, and counts their steps and events."""

    def __init__(self, parts: "Parts") -> None:
        self._settings = parts.config.sampling
        dt, slots = parts.scenario.dt, len(parts.scenario.vehicle_ids)
        self._perception = _ProposedPerception(parts.config.perception, dt, slots)
        proposed = copy.copy(parts)
        proposed.perception = self._perception
        self._engine = LocalEngine(proposed.loop(), proposed.monitor)
        self.rollout_steps = self._engine.steps
        self.steps = 0
        self.counts: Counter[str] = Counter()

    def run(self, proposal: Proposal, keys: np.ndarray, record: bool = False) -> Rollouts:
        """Run a rollout for each row of `keys`."""
        perception, settings = self._perception, self._settings
        perception.proposal, perception.record = proposal, [] if record else None
        outcome = self._engine.run(Batch.fresh(settings.seed, keys, threshold=settings.threshold))
        self.steps += outcome.steps
        self.counts.update(outcome.counts)
        sightings = None
        if perception.record:
            sightings = Sightings(*map(np.concatenate, zip(*perception.record, strict=True)))
        return Rollouts(outcome.robustness, outcome.failed, perception.log_weight, sightings)
