"""The interface between the samplers and whatever runs rollouts: a batch in, an outcome out.

An engine steps a batch in lockstep. At each sample t it adds the rows that start there, lets the
monitor read the sample, reports to an `OutcomeBuilder`, drops the rows that have finished and
steps the rest. A snapshot at t holds the system's state at t and the monitor's state *before* it.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from stlams_ros.sampling.arrays import stack_padded
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.system import State
from stlams_ros.stl import Verdicts

_LOWEST = np.finfo(np.float64).min
_WORKER_SAMPLES = 100_000  # rows times samples for one worker: enough to hide Python's overhead
_MAX_WORKERS = 8  # whose rows are in one batch, which the sampler's process has to hold
_MIN_ROWS = 100  # of long rollouts, unless their samples would then take too much memory
MAX_SAMPLES = 1_000_000
NOT_REPEATABLE = "stack_not_repeatable"  # in `details`, if a snapshot does not restore the system


def rows_for(workers: int, steps: int) -> int:
    """Return the rows of a batch for so many workers. That never changes a result."""
    floor = min(_MIN_ROWS, MAX_SAMPLES // (steps + 1))
    return max(_WORKER_SAMPLES * min(workers, _MAX_WORKERS) // (steps + 1), floor)


class Sample(NamedTuple):
    """What a score may read about some rollouts at step t."""

    t: int
    verdicts: Verdicts
    features: np.ndarray
    state: State | None  # None where the state lives in other processes


class Score(Protocol):
    """How far a rollout is from failing: lower is closer. A function of its prefix alone."""

    memory_width: int  # bytes that the score notes about each sample of a rollout
    reads_features: bool

    def __call__(self, sample: Sample, memory: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return a score a row. May read `memory[rows, :t]` and write `memory[rows, t]`."""


class Proposal(ABC):
    """Steps a system with draws from another distribution than its own: importance sampling."""

    # What it has learnt, which a checkpoint reads and writes in place.
    parameters: Mapping[str, np.ndarray] = {}

    @abstractmethod
    def step(self, state: State, t: int, noise: Noise) -> tuple[State, np.ndarray, Any]:
        """Return the next state, each row's log likelihood ratio, and any draws to learn from."""

    def learn(self, draws: Sequence[tuple[np.ndarray, Any]], weights: np.ndarray) -> None:  # noqa: B027
        """Make an outcome's `draws` more likely, counting each rollout `weights[row]` times."""


@dataclass(frozen=True)
class Batch:
    """Rollouts to run. A row's outcome does not depend on the other rows."""

    seed: int
    keys: np.ndarray  # (n, steps + 1) uint64: the noise key of each sample
    start: np.ndarray  # (n,) the sample at which each row joins
    snapshots: np.ndarray  # (n,) bytes, or None for a fresh rollout; fresh ones start at 0
    level: np.ndarray  # (n,) a snapshot is wanted at each record low of the score below this
    score: Score | None = None
    memory: np.ndarray | None = None  # (n, steps + 1, width) int8: the score's notes before start
    threshold: float = 0.0
    stop_early: bool = True  # end a rollout once its verdict cannot change
    keep_features: bool = False
    keep_margins: bool = False
    proposal: Proposal | None = None  # for engines that hold the system in this process
    keep_draws: bool = False
    moves: np.ndarray | None = None  # (n, depth) uint64: see `Noise`

    @classmethod
    def fresh(cls, seed: int, keys: np.ndarray, **options: Any) -> "Batch":
        """Return a batch that starts at t = 0 and wants no snapshots, unless given a `level`."""
        n = len(keys)
        options.setdefault("level", np.full(n, -np.inf))
        keys = np.asarray(keys, dtype=np.uint64)
        return cls(seed, keys, np.zeros(n, np.int64), np.full(n, None), **options)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def all_moves(self) -> np.ndarray:
        """`moves`, or a table with no columns."""
        return np.empty((len(self), 0), np.uint64) if self.moves is None else self.moves

    def noise(self, rows: np.ndarray, sample: int) -> Noise:
        """Return the noise that produces `sample` in these rows."""
        moves = None if self.moves is None else self.moves[rows]
        return Noise(self.seed, self.keys[rows, sample], sample, moves=moves)

    def take(self, rows: np.ndarray | slice) -> "Batch":
        """Return the batch of some of the rows."""
        return dataclasses.replace(self, **_take_arrays(self, rows))

    @classmethod
    def join(cls, parts: Sequence["Batch"]) -> "Batch":
        """Return the rows of batches that differ in their arrays alone, in order."""
        return dataclasses.replace(parts[0], **_join_arrays(parts))


@dataclass
class Totals:
    """What some rollouts have cost, and what the engine has said about them."""

    steps: int = 0  # simulated in all
    counts: dict[str, int] = field(default_factory=dict)  # events, summed into the result
    warnings: list[str] = field(default_factory=list)  # the result lists each text once
    details: dict[str, Any] = field(default_factory=dict)  # JSON-able; a key's first value stays
    fresh: int = 0  # rollouts that ran from the start
    fresh_steps: int = 0

    @classmethod
    def of(cls, batch: Batch, last: np.ndarray) -> "Totals":
        """Return the cost of a batch whose rows ended at the samples `last`."""
        steps, fresh = last - batch.start, ~batch.snapshots.astype(bool)
        return cls(int(steps.sum()), fresh=int(fresh.sum()), fresh_steps=int(steps[fresh].sum()))

    @property
    def rollouts(self) -> float:
        """The steps in units of a usual rollout, which may end well before the limit."""
        return self.fresh * self.steps / self.fresh_steps if self.fresh_steps else self.fresh

    def add(self, more: "Totals") -> None:
        self.steps += int(more.steps)
        self.fresh, self.fresh_steps = self.fresh + more.fresh, self.fresh_steps + more.fresh_steps
        for name, count in more.counts.items():
            self.counts[name] = self.counts.get(name, 0) + int(count)
        self.warnings = list(dict.fromkeys([*self.warnings, *more.warnings]))
        self.details = {**more.details, **self.details}


@dataclass(kw_only=True)
class Outcome(Totals):
    """What became of a batch. Arrays over steps are filled from a row's start to its last step."""

    scores: np.ndarray  # (n, steps + 1): -inf once failure is certain, +inf where not filled
    robustness: np.ndarray  # (n,) at the last step
    failed: np.ndarray  # (n,)
    guide: np.ndarray  # (n,) the least of `Verdicts.guide`, else the robustness less the threshold
    last: np.ndarray  # (n,) the last sample that was read
    snapshots: np.ndarray  # (n, steps + 1) bytes or None
    memory: np.ndarray  # (n, steps + 1, width) int8, filled from step 0
    features: np.ndarray  # (n, steps + 1, F); F is 0 unless asked for; NaN where not filled
    margins: np.ndarray  # (n, steps + 1, P); likewise
    log_weight: np.ndarray  # (n,) the log likelihood ratio, 0 without a proposal
    draws: list[tuple[np.ndarray, Any]] = field(default_factory=list)  # a step's rows and draws

    def take(self, rows: np.ndarray | slice) -> "Outcome":
        """Return the arrays of some rows. The totals stay those of the whole batch."""
        return dataclasses.replace(self, **_take_arrays(self, rows))

    @classmethod
    def join(cls, parts: Sequence["Outcome"]) -> "Outcome":
        """Return the outcome of the parts' rows, in order, with their totals summed."""
        joined = cls(**_join_arrays(parts))
        for part in parts:
            joined.add(part)
        return joined


def _take_arrays(table: Batch | Outcome, rows: np.ndarray | slice) -> dict[str, Any]:
    return {
        name: value[rows] for name, value in vars(table).items() if isinstance(value, np.ndarray)
    }


def _join_arrays(parts: Sequence[Batch | Outcome]) -> dict[str, Any]:
    return {
        name: stack_padded([getattr(part, name) for part in parts])
        for name, value in vars(parts[0]).items()
        if isinstance(value, np.ndarray)
    }


class Engine(Protocol):
    """Runs batches of one system under one formula.

    An optional attribute `batch_rows` says how many rows it likes in a batch, where the sampler
    has the choice. That changes the memory and the time between checkpoints, never the result.
    """

    @property
    def steps(self) -> int:
        """Steps in a rollout."""

    def run(self, batch: Batch) -> Outcome:
        """Run every row to its end."""


def decide(
    verdicts: Verdicts, threshold: float, final: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return, a row, whether the verdict can no longer change, and whether failure is certain.

    `final` marks the rows whose trace ends at this sample.
    """
    failed = verdicts.upper < threshold
    if final.any():
        broken = verdicts.robustness < threshold
        if threshold == 0:  # `x < 1` at x = 1 has robustness 0 and is violated
            broken |= (verdicts.robustness == 0) & ~verdicts.satisfied
        failed = np.where(final, broken, failed)
    return final | failed | (verdicts.lower > threshold), failed


class OutcomeBuilder:
    """Turns what an engine sees at each step into scores, wanted snapshots and the outcome."""

    def __init__(self, batch: Batch) -> None:
        n, samples = batch.keys.shape
        width = batch.score.memory_width if batch.score else 0
        self._batch = batch
        self._record_low = np.array(batch.level, dtype=np.float64)
        self._wanted = np.zeros((n, samples), dtype=bool)
        self._outcome = Outcome(
            scores=np.full((n, samples), np.inf),
            robustness=np.full(n, np.nan),
            failed=np.zeros(n, dtype=bool),
            guide=np.full(n, np.inf),
            last=np.array(batch.start, dtype=np.int64),
            snapshots=np.full((n, samples), None),
            memory=np.zeros((n, samples, width), np.int8),
            features=np.empty((n, samples, 0)),
            margins=np.empty((n, samples, 0)),
            log_weight=np.zeros(n),
        )
        if batch.memory is not None:
            self._outcome.memory[:] = batch.memory

    @property
    def needs_features(self) -> bool:
        """Whether `record` reads its `features`. If not, an engine may pass (n, 0)."""
        score = self._batch.score
        return self._batch.keep_features or (score is not None and score.reads_features)

    def record(
        self,
        rows: np.ndarray,
        t: int,
        verdicts: Verdicts,
        features: np.ndarray,
        terminated: np.ndarray,
        state: State | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Note sample t of the batch's `rows`, in any order.

        Return two masks over `rows`: whose snapshot at t is wanted, and who has finished.
        """
        batch, outcome = self._batch, self._outcome
        final = terminated | (t == batch.keys.shape[1] - 1)
        decided, failed = decide(verdicts, batch.threshold, final)
        finished = decided if batch.stop_early else final
        if batch.keep_features:
            outcome.features = _store(outcome.features, rows, t, features)
        if batch.keep_margins:
            outcome.margins = _store(outcome.margins, rows, t, verdicts.margins)
        if verdicts.guide is not None:
            outcome.guide[rows] = np.minimum(outcome.guide[rows], verdicts.guide)
        if finished.any():
            robustness = np.clip(verdicts.robustness, verdicts.lower, verdicts.upper)
            ended = rows[finished]
            outcome.robustness[ended] = robustness[finished]
            outcome.failed[ended] = failed[finished]
            outcome.last[ended] = t
            by_robustness = rows[finished & (failed | (verdicts.guide is None))]
            outcome.guide[by_robustness] = outcome.robustness[by_robustness] - batch.threshold
        if batch.score is None:
            return np.zeros(len(rows), dtype=bool), finished
        # A failure, and nothing else, reaches -inf: that keeps the estimate unbiased for any score.
        scores = batch.score(Sample(t, verdicts, features, state), outcome.memory, rows)
        scores = np.maximum(scores, _LOWEST)
        scores[decided] = np.inf
        scores[failed] = -np.inf
        outcome.scores[rows, t] = scores
        record_low = self._record_low[rows]
        self._record_low[rows] = np.minimum(record_low, scores)
        wanted = (scores < record_low) & ~finished  # a finished rollout is copied, not restarted
        self._wanted[rows, t] = wanted
        return wanted, finished

    def wanted(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and steps of all snapshots wanted so far."""
        rows, steps = np.nonzero(self._wanted)
        return rows, steps

    def keep(self, rows: np.ndarray, t: int | np.ndarray, snapshots: Sequence[bytes]) -> None:
        """Take the wanted snapshots of `rows`, at one step or at a step each."""
        self._outcome.snapshots[rows, t] = np.array(snapshots, dtype=object)

    def weigh(self, rows: np.ndarray, log_ratio: np.ndarray, draws: Any) -> None:
        """Note a step that the batch's proposal took."""
        self._outcome.log_weight[rows] += log_ratio
        if self._batch.keep_draws and draws is not None:
            self._outcome.draws.append((rows, draws))

    def count(self, events: Mapping[str, Any]) -> None:
        """Add events, a number or an array each. Report a step once: not for rows that join."""
        totals = self._outcome.counts
        for name, values in events.items():
            totals[name] = totals.get(name, 0) + int(np.sum(values))

    def outcome(self) -> Outcome:
        """Return the outcome. An engine may add to its steps, warnings and details."""
        self._outcome.add(Totals.of(self._batch, self._outcome.last))
        return self._outcome


def _store(table: np.ndarray, rows: np.ndarray, t: int, values: np.ndarray) -> np.ndarray:
    if table.shape[2] == 0:
        table = np.full((*table.shape[:2], values.shape[1]), np.nan)
    table[rows, t] = values
    return table
