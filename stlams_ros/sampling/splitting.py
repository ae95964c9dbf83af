"""Adaptive multilevel splitting, in the unbiased form of Bréhier et al. (2016).

A rollout's rank is the running minimum of its score. At each stage the level is the k-th largest
rank. All d rollouts at or above it, ties included, are discarded. Each is replaced by a copy of a
random survivor, up to the first step at which that one's score is strictly below the level, and
goes on from there with fresh noise. Once fewer than k rollouts have not failed,

    estimate = (failed / n) * product over the stages of (1 - d / n).
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.sampling.arrays import Arrays, as_snapshots, from_snapshots, nest, section
from stlams_ros.sampling.distribution import Histogram
from stlams_ros.sampling.engine import Batch, Outcome, Score
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.repeat import Failure, Repeat, Stages, fresh_keys, rollout_keys
from stlams_ros.sampling.settings import SamplingSettings

# A rule that cannot be broken may be approached for ever. Stopping at any level adds no bias.
SMALLEST_PROBABILITY = 1e-30


class _Population(NamedTuple):
    """The n living rollouts. Clones share their parent's snapshots."""

    ranks: np.ndarray  # (n, steps + 1): the running minimum of the score
    keys: np.ndarray
    snapshots: np.ndarray
    memory: np.ndarray
    features: np.ndarray
    robustness: np.ndarray
    failed: np.ndarray
    last: np.ndarray
    ancestor: np.ndarray


class _Stage(NamedTuple):
    """The next stage: whom it discards, and where their replacements branch off."""

    level: float
    discarded: np.ndarray
    parents: np.ndarray
    branch: np.ndarray
    moving: np.ndarray  # False where the parent ends at the branch, so the clone is a mere copy


class SplittingRun:
    """One repeat of splitting. Each batch after the first is one stage's clones."""

    _population: _Population

    def __init__(
        self, settings: SamplingSettings, steps: int, repeat: int, score: Score, keep_features: bool
    ) -> None:
        self._settings = settings
        self._steps = steps
        self._repeat = repeat
        self._score = score
        self._keep_features = keep_features
        self._rollouts = 0
        self._plain_failures = 0
        self._stages: list[list[float]] = []  # level, discards, ancestors
        self._retired: list[np.ndarray] = []  # the robustness of each stage's discards
        self._next: _Stage | None = None
        self.weight = 1.0  # the estimated chance of passing the last level

    @property
    def done(self) -> bool:
        return self._rollouts > 0 and self._next is None

    @property
    def stage(self) -> int:
        return len(self._stages)

    @property
    def level(self) -> float:
        return self._stages[-1][0] if self._stages else np.inf

    @property
    def fraction(self) -> float:
        if self._next is None:
            return float(self.done)
        first = next((level for level, _, _ in self._stages if level < np.inf), 0.0)
        descent = 1 - self.level / first if first > 0 else 0.0  # the built-in scores end near 0
        return 0.8 * min(max(descent, 0.0), 1.0) + 0.2 * float(self._population.failed.mean())

    def batch(self) -> Batch:
        settings, stage = self._settings, self._next
        options: dict[str, Any] = {
            "score": self._score,
            "threshold": settings.threshold,
            "keep_features": self._keep_features,
        }
        if stage is None:
            keys = fresh_keys(self._repeat, 0, settings.n, self._steps)
            memory = np.zeros((*keys.shape, self._score.memory_width), np.int8)
            level = np.full(settings.n, np.inf)
            return Batch.fresh(settings.seed, keys, level=level, memory=memory, **options)
        population = self._population
        parents, start = stage.parents[stage.moving], stage.branch[stage.moving]
        own = rollout_keys(self._repeat, self._rollouts, len(stage.parents))[stage.moving]
        inherited = np.arange(self._steps + 1) <= start[:, None]
        return Batch(
            settings.seed,
            keys=np.where(inherited, population.keys[parents], own[:, None]),
            start=start,
            snapshots=population.snapshots[parents, start],
            level=population.ranks[parents, start],  # down to here, the parent's snapshots serve
            memory=population.memory[parents],
            **options,
        )

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        if self._next is None:
            self._populate(batch, outcome)
        else:
            self._copy_parents(self._next)
            self._graft(self._next.discarded[self._next.moving], batch, outcome)
        self._next = self._plan()
        while self._next is not None and not self._next.moving.any():
            self._copy_parents(self._next)
            self._next = self._plan()
        if self._next is None:
            self._population.snapshots[:] = None  # it may wait a while for earlier repeats

    def _populate(self, batch: Batch, outcome: Outcome) -> None:
        self._population = _Population(
            ranks=np.minimum.accumulate(outcome.scores, axis=1),
            keys=batch.keys.copy(),
            snapshots=outcome.snapshots.copy(),
            memory=outcome.memory.copy(),
            features=outcome.features.copy(),
            robustness=outcome.robustness.copy(),
            failed=outcome.failed.copy(),
            last=outcome.last.copy(),
            ancestor=np.arange(len(batch)),
        )
        self._rollouts = len(batch)
        self._plain_failures = int(np.count_nonzero(outcome.failed))

    def _plan(self) -> _Stage | None:
        """Return the next stage, or None at the end: nearly all have failed, or all are tied."""
        population = self._population
        final = population.ranks[:, -1]
        position = len(final) - self._settings.discards
        level = float(np.partition(final, position)[position])
        (survivors,) = (final < level).nonzero()
        if len(survivors) == 0 or self.weight < SMALLEST_PROBABILITY:
            return None
        (discarded,) = (final >= level).nonzero()
        keys = rollout_keys(self._repeat, self._rollouts, len(discarded))
        draws = Noise(self._settings.seed, keys, -1, "parent").uniform()
        parents = survivors[(draws * len(survivors)).astype(np.int64)]
        branch = (population.ranks[parents] < level).argmax(axis=1)
        return _Stage(level, discarded, parents, branch, branch < population.last[parents])

    def _copy_parents(self, stage: _Stage) -> None:
        population, n = self._population, self._settings.n
        self._retired.append(population.robustness[stage.discarded])
        for array in population:
            array[stage.discarded] = array[stage.parents]
        # Levels only fall, so nobody will branch from these again. Once per n / 10 discards.
        if (self._rollouts + len(stage.discarded)) * 10 // n > self._rollouts * 10 // n:
            population.snapshots[population.ranks >= stage.level] = None
        self._rollouts += len(stage.discarded)
        self.weight *= 1 - len(stage.discarded) / n
        ancestors = int(np.count_nonzero(np.bincount(population.ancestor)))
        self._stages.append([stage.level, len(stage.discarded), ancestors])

    def _graft(self, rows: np.ndarray, batch: Batch, outcome: Outcome) -> None:
        """Replace what follows the branch step in the copies `rows` by what was simulated."""
        population = self._population
        new = np.arange(self._steps + 1) > batch.start[:, None]
        scores = np.where(new, outcome.scores, population.ranks[rows])
        population.ranks[rows] = np.minimum.accumulate(scores, axis=1)
        population.snapshots[rows] = np.where(new, outcome.snapshots, population.snapshots[rows])
        if self._keep_features:
            inherited = population.features[rows]
            population.features[rows] = np.where(new[..., None], outcome.features, inherited)
        population.keys[rows] = batch.keys
        population.memory[rows] = outcome.memory
        population.robustness[rows] = outcome.robustness
        population.failed[rows] = outcome.failed
        population.last[rows] = outcome.last

    def finish(self) -> Repeat:
        population, n = self._population, self._settings.n
        levels, discards, ancestors = np.reshape(self._stages, (-1, 3)).T
        stages = Stages(levels, discards.astype(np.int64), ancestors.astype(np.int64))
        families = np.bincount(population.ancestor[population.failed], minlength=n)
        failed = int(families.sum())
        distinct = self._distinct_failures(families)
        return Repeat(
            estimate=self.weight * failed / n,
            plain_failures=self._plain_failures,
            distinct_failures=len(distinct),
            ancestors=int(np.count_nonzero(families)),
            concentration=int(np.sum(families**2)) / max(failed, 1) ** 2,
            stages=stages,
            histogram=self._histogram(stages.discards),
            failures=[
                Failure(
                    keys=population.keys[row].copy(),
                    ancestor=int(population.ancestor[row]),
                    repeat=self._repeat,
                    robustness=float(population.robustness[row]),
                    last=int(population.last[row]),
                    features=population.features[row].copy(),
                    weight=self.weight * int(families[population.ancestor[row]]) / n,
                )
                for row in distinct[: self._settings.max_failures]
            ],
        )

    def _distinct_failures(self, families: np.ndarray) -> np.ndarray:
        """Return their rows: one of each family, the largest leading, then a second of each."""
        population = self._population
        (rows,) = population.failed.nonzero()
        rows = rows[np.unique(population.keys[rows, population.last[rows]], return_index=True)[1]]
        rows = rows[np.argsort(population.ancestor[rows], kind="stable")]
        ancestors = population.ancestor[rows]
        place_in_family = np.arange(len(rows)) - np.searchsorted(ancestors, ancestors)
        return rows[np.lexsort((-families[ancestors], place_in_family))]

    def _histogram(self, discards: np.ndarray) -> Histogram:
        """Weigh each rollout as it stood when it left: unbiased for any function of the trace."""
        population, n = self._population, self._settings.n
        weights = np.repeat(np.cumprod([1.0, *(1 - discards / n)]) / n, [*discards, n])
        robustness = np.concatenate([*self._retired, population.robustness])
        failed = np.concatenate([np.zeros(len(robustness) - n, bool), population.failed])
        return Histogram.of(robustness - self._settings.threshold, failed, weights)

    def state(self) -> Arrays:
        arrays = {"counters": np.array([self._rollouts, self._plain_failures])}
        if self._rollouts:
            population = self._population._asdict()
            arrays |= nest("snapshots", from_snapshots(population.pop("snapshots")))
            arrays |= nest("population", {name: a.copy() for name, a in population.items()})
            arrays["weight"] = np.array(self.weight)
            arrays["stages"] = np.reshape(self._stages, (-1, 3))
            arrays["retired"] = np.concatenate([np.empty(0), *self._retired])
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._rollouts, self._plain_failures = arrays["counters"].tolist()
        if self._rollouts:
            snapshots = as_snapshots(section("snapshots", arrays))
            self._population = _Population(snapshots=snapshots, **section("population", arrays))
            self.weight = float(arrays["weight"])
            self._stages = arrays["stages"].tolist()
            self._retired = [arrays["retired"]]
            self._next = self._plan()
