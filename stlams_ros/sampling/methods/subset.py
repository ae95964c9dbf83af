"""Subset simulation (Au and Beck 2001) over all of a rollout's draws, parameters included.

The tenth of a level's rollouts with the lowest guide seed Markov chains that stay below that level.
A move takes every draw z, as a standard normal, to sqrt(1 - s^2) z + s xi, which keeps their
distribution. s is tuned towards 44 % acceptance (Papaioannou et al. 2015). Once a tenth has failed,

    estimate = (share that failed) * product over the levels of (share that was kept).

A kept rollout is never run again, so a stack with chance of its own does no harm.
"""

import dataclasses
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from stlams_ros.sampling.arrays import Arrays, as_json, from_json, nest, section, stack_padded
from stlams_ros.sampling.engine import Batch, Outcome
from stlams_ros.sampling.findings import Findings, Histogram
from stlams_ros.sampling.methods.method import Job, Method
from stlams_ros.sampling.noise import FIRST_SPREAD, moves_of, tuned, with_moves
from stlams_ros.sampling.repeat import (
    Failure,
    Run,
    Stages,
    failures_as_arrays,
    failures_from_arrays,
    rollout_keys,
)
from stlams_ros.sampling.result import Result
from stlams_ros.sampling.thinning import extended, weighing

_KEPT = 0.1
_SMALLEST_PROBABILITY = 1e-13  # a rule that cannot be broken may be approached for ever
_USUAL_LEVELS = 7  # what a cap is shared among, until the levels show how far failure is
MIN_ROLLOUTS, MAX_ROLLOUTS = 10, 20_000  # in a level
_FEW_ANCESTORS = 2.5  # effective ones


class _Rollouts(NamedTuple):
    """Each is a first-level rollout and the moves that have been made from it."""

    ancestor: np.ndarray
    moves: np.ndarray
    robustness: np.ndarray
    guide: np.ndarray
    failed: np.ndarray

    @property
    def ranks(self) -> np.ndarray:
        return np.where(self.failed, -np.inf, self.guide)

    def take(self, rows: np.ndarray | slice) -> "_Rollouts":
        return _Rollouts(*(column[rows] for column in self))

    def plus(self, more: "_Rollouts") -> "_Rollouts":
        return _Rollouts(*map(stack_padded, zip(self, more, strict=True)))


@dataclasses.dataclass
class _Course:
    """How far a run has come."""

    size: int  # of the present level, once it is full
    chains: int = 0  # in it; none in the first
    spent: int = 0
    spread: float = FIRST_SPREAD
    plain_failures: int = 0
    distinct_failures: int = 0
    variance: float = 0.0  # the sum of the finished levels' relative variances
    levels: list[list[float]] = dataclasses.field(default_factory=list)  # see `_descend`


class SubsetRun(Run):
    """One repeat. A batch is some independent rollouts, or one move of every chain."""

    def __init__(self, job: Job, repeat: int) -> None:
        self._job, self._settings, self._repeat = job.for_workers(), job.settings, repeat
        self._course = _Course(size=job.settings.n)
        none = np.empty(0, np.int64), np.empty((0, 0), np.uint64), np.empty(0), np.empty(0)
        self._rollouts = _Rollouts(*none, np.empty(0, bool))  # the present level's, by move
        self._histogram = Histogram.empty()
        self._failures: list[Failure] = []

    @property
    def done(self) -> bool:
        return len(self._rollouts.failed) == self._course.size

    @property
    def fraction(self) -> float:
        levels = self.stage + len(self._rollouts.failed) / self._course.size
        return 1.0 if self.done else levels / max(_USUAL_LEVELS, self.stage + 2)

    def batch(self) -> Batch:
        job, course = self._job, self._course
        if not course.chains:
            n = min(job.batch_rows, course.size - course.spent)
            return job.fresh(self._repeat, course.spent, n, moves=np.empty((n, 0), np.uint64))
        ends = self._rollouts.take(slice(-course.chains, None))
        fresh = moves_of(rollout_keys(self._repeat, course.spent, course.chains), course.spread)
        moves = with_moves(ends.moves, fresh)
        keys = rollout_keys(self._repeat, 0, 1) + ends.ancestor.astype(np.uint64)
        return job.with_keys(keys, moves=moves)

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        course, n = self._course, len(batch)
        ends = self._rollouts.take(slice(-n, None))
        ancestor = ends.ancestor if course.chains else course.spent + np.arange(n)
        new = _Rollouts(
            ancestor, batch.all_moves, outcome.robustness, outcome.guide, outcome.failed
        )
        if course.chains:
            accepted = new.ranks < self.level
            new = ends.plus(new).take(np.arange(n) + n * accepted)
            made = len(self._rollouts.failed) // n
            course.spread = tuned(course.spread, accepted, math.sqrt(made))
        else:
            course.plain_failures += int(outcome.failed.sum())
        self._rollouts, course.spent = self._rollouts.plus(new), course.spent + n
        self._note_failures(batch, outcome, ancestor)
        if self.done:
            self._go_on()

    def _note_failures(self, batch: Batch, outcome: Outcome, ancestor: np.ndarray) -> None:
        rows = np.flatnonzero(outcome.failed).tolist()
        self._course.distinct_failures += len(rows)
        found = [Failure.of(outcome, batch, row, ancestor[row], self._repeat, 1.0) for row in rows]
        self._failures = extended(self._failures, found, self._settings.max_failures)

    def _go_on(self) -> None:
        """With a level full: start the next, or spend what is left of a cap on this one."""
        course, ranks = self._course, self._rollouts.ranks
        left = self._job.allowance - course.spent
        level = float(np.sort(ranks)[round(_KEPT * len(ranks))])
        if level == ranks.min() > -np.inf:  # more than a tenth tie at the bottom: keep them all
            level = float(ranks[ranks > level].min(initial=np.inf))
        seeds = np.flatnonzero(ranks < level)
        goes_lower = 0 < len(seeds) < len(ranks) and self.weight > _SMALLEST_PROBABILITY
        if goes_lower and not self._rollouts.failed[seeds].all() and left >= len(seeds):
            self._descend(level, seeds, left)
        elif left < math.inf:
            course.size += int(left) - int(left) % max(course.chains, 1)

    def _descend(self, level: float, seeds: np.ndarray, left: float) -> None:
        course, rollouts, n = self._course, self._rollouts, self._course.size
        kept = rollouts.ranks < level
        course.variance += self._variance_of(kept)
        self._histogram = self._histogram.plus(self._binned(rollouts.take(~kept)))
        ancestors = len(np.unique(rollouts.ancestor[seeds]))
        course.levels.append([level, n - len(seeds), ancestors, self.weight * len(seeds) / n])
        self._show()
        size = self._settings.n if left == math.inf else len(seeds) + left / self._levels_left()
        # Where ties leave few seeds, each starts several chains, so that batches stay wide.
        seeds = seeds.repeat(max(int(_KEPT * size / len(seeds)), 1))
        moves = max(round(size / len(seeds)) - 1, 1)
        course.chains = len(seeds)
        course.size = len(seeds) * (1 + int(min(moves, left / len(seeds))))
        self._rollouts = rollouts.take(seeds)

    def _levels_left(self) -> float:
        """Guess how many, with one to spare, from how fast the levels have been falling."""
        levels, usual = self._course.levels, max(_USUAL_LEVELS - self.stage, 2)
        before = levels[-2][0] if len(levels) > 1 else float(np.median(self._rollouts.guide))
        if not self.level < before < math.inf:
            return usual
        return min(2 + self.level / (before - self.level), usual)

    def _variance_of(self, inside: np.ndarray) -> float:
        """Return the relative variance of the share `inside`, from how the chains differ."""
        counts = inside.reshape(-1, self._course.chains or len(inside)).sum(axis=0)
        return float(max(np.sum(counts**2) / counts.sum() ** 2 - 1 / len(counts), 0.0))

    def _binned(self, rollouts: _Rollouts) -> Histogram:
        weights = np.full(len(rollouts.failed), self.weight / self._course.size)
        margins = rollouts.robustness - self._settings.threshold
        return Histogram.of(margins, rollouts.failed, weights)

    def _show(self) -> None:
        if levels := self._course.levels:
            self.stage, self.level, self.weight = len(levels), levels[-1][0], levels[-1][3]

    def finish(self, findings: Findings) -> None:
        course, rollouts = self._course, self._rollouts
        estimate = self.weight * float(rollouts.failed.mean())
        firsts = self._settings.n if course.chains else course.size
        families = np.bincount(rollouts.ancestor[rollouts.failed], minlength=firsts)
        shares = families / max(families.sum(), 1)
        concentration = float(np.sum(shares**2))
        # Ancestry sees all correlation, but noisily. The chains see that within a level alone.
        by_chains = course.variance + self._variance_of(rollouts.failed) if estimate else 0.0
        variance = max(concentration - 1 / firsts, by_chains / (1 + by_chains))
        levels, discards, ancestors, _ = np.reshape(course.levels, (-1, 4)).T
        findings.add(
            estimate,
            course.plain_failures,
            course.distinct_failures,
            self._weighed_failures(),
            self._histogram.plus(self._binned(rollouts)),
            (int(np.count_nonzero(families)), concentration, variance),
            Stages(levels, discards.astype(np.int64), ancestors.astype(np.int64)),
        )
        findings.more_plain += firsts - self._settings.n

    def _weighed_failures(self) -> list[Failure]:
        """A failure counts as often as chains stayed at it. Older checkpoints hold weights of 0."""
        failed = self._rollouts.take(self._rollouts.failed)
        stays = Counter(
            (ancestor, moves[moves != 0].tobytes())
            for ancestor, moves in zip(failed.ancestor.tolist(), failed.moves, strict=True)
        )
        return [
            weighing(each, max(each.weight, 1) * stays[each.ancestor, each.moves.tobytes()])
            for each in sorted(self._failures, key=lambda each: each.ancestor)
        ]

    def state(self) -> Arrays:
        return {
            "course": from_json(dataclasses.asdict(self._course)),
            **nest("rollouts", self._rollouts._asdict()),
            **nest("histogram", self._histogram._asdict()),
            **nest("failures", failures_as_arrays(self._failures)),
        }

    def restore(self, arrays: Arrays) -> None:
        self._course = _Course(**as_json(arrays["course"]))
        self._rollouts = _Rollouts(**section("rollouts", arrays))
        self._histogram = Histogram(**section("histogram", arrays))
        self._failures = failures_from_arrays(section("failures", arrays))
        self._show()


class Subset(Method[SubsetRun]):
    title = "subset simulation"
    n_range = MIN_ROLLOUTS, MAX_ROLLOUTS
    usual_n = 1000

    @staticmethod
    def usual_rollouts(n: int, probability: float) -> float:
        return n * (1 + (1 - _KEPT) * math.floor(math.log(probability, _KEPT)))

    def n_for(self, rollouts: float) -> tuple[int, int]:
        return max(int(rollouts / _USUAL_LEVELS), min(MIN_ROLLOUTS, int(rollouts))), MAX_ROLLOUTS

    def start(self, repeat: int) -> SubsetRun:
        return SubsetRun(self.job, repeat)

    def add(self, run: SubsetRun) -> None:
        run.finish(self.findings)

    def interval(self) -> tuple[float, float]:
        return self.ancestry_interval()

    def conclude(self, result: Result) -> Result:
        result = self.with_ancestry(result, _FEW_ANCESTORS)
        if result.extinctions:
            result.warnings.append(
                f"{result.extinctions} of {len(self.findings)} run(s) of subset simulation ended "
                "without a failure, and count as 0: the robustness stopped falling, the rollouts "
                f"ran out, or a level had a chance below {_SMALLEST_PROBABILITY:g}. Where many "
                "rollouts have the same robustness, try splitting (method ams)."
            )
        elif result.stages and len(result.stages[0].levels):
            result.notes.append(
                "Subset simulation follows the nearest misses. It may have overlooked a way to "
                "fail whose near misses seem less near than those of another."
            )
        return result
