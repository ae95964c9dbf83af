"""Adaptive multilevel splitting, in the unbiased form of Bréhier et al. (2016).

A rollout's rank is the running minimum of its score. At each stage the level is the k-th largest
rank. All d rollouts at or above it, ties included, are discarded. Each is replaced by a copy of a
random survivor, up to the first step at which that one's score is strictly below the level, and
goes on from there with fresh noise. Once fewer than k rollouts have not failed,

    estimate = (failed / n) * product over the stages of (1 - d / n).

A clone keeps its parent's parameters. Where those matter, it then makes Metropolis moves: all its
draws change a little, and stay so if its rank stays below the level. That brings a bias of the
order of 1 / n.
"""

import dataclasses
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stlams_ros.sampling import intervals
from stlams_ros.sampling.arrays import Arrays
from stlams_ros.sampling.engine import Batch, Outcome, Score, Totals
from stlams_ros.sampling.findings import Findings, Histogram
from stlams_ros.sampling.methods.method import Job, Method
from stlams_ros.sampling.noise import FIRST_SPREAD, Noise, moves_of, tuned
from stlams_ros.sampling.population import Population
from stlams_ros.sampling.repeat import Failure, Run, Stages, rollout_keys
from stlams_ros.sampling.result import Result
from stlams_ros.sampling.score.pilot import Pilot
from stlams_ros.sampling.score.simple import FunctionScore, RobustnessScore

if TYPE_CHECKING:
    from stlams_ros.sampling.settings import SamplingSettings

MAX_PARTICLES = 1_000_000
# A rule that cannot be broken may be approached for ever. Stopping at any level adds no bias.
_SMALLEST_PROBABILITY = 1e-30
_FEW_ANCESTORS = 4.0  # effective ones; below this the variance is itself little more than a guess
_USUAL_COST = 9.0  # rollouts for each of n, where no pilot tells: enough for about 1e-7
_USUAL_CLONES = 16.0  # likewise
_NEARLY_ALL = 0.85
_FEW_STAGES_COST = 4.0
_LARGEST_N = 5000  # under a cap; more is spent on repeats, which need no more memory
_TUNING_MOVES = 50  # a smaller batch of them changes their spread less
_PARAMETERS = "If the chance sits in the parameters, the methods auto, subset and guided do better."


class _Selection(NamedTuple):
    """Whom a stage discards, and where their replacements branch off."""

    level: float
    discarded: np.ndarray
    parents: np.ndarray
    branch: np.ndarray
    keys: np.ndarray  # of the replacements' fresh noise
    running: np.ndarray  # False where the parent ends at the branch: the clone is a mere copy


class SplittingRun(Run):
    """One repeat. Its first batch is n independent rollouts, each later one a stage's clones."""

    _population: Population

    def __init__(self, job: Job, repeat: int, score: Score, moves: int) -> None:
        self._job, self._settings = job.for_workers(), job.settings
        self._repeat, self._score = repeat, score
        self.cost = Totals()
        self._rollouts = self._plain_failures = 0
        self._stages: list[list[float]] = []  # level, discards, ancestors
        self._retired: list[np.ndarray] = []  # the robustness of each stage's discards
        self._next: _Selection | None = None
        self._clones = np.empty(0, np.int64)  # the rows that the last stage replaced
        self._moves, self._moves_left, self._spread = moves, 0, FIRST_SPREAD
        self.weight = 1.0  # the estimated chance of passing the last level

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        """One turn of the algorithm: put the clones in place, and select for the next stage."""
        self.cost.add(Totals.of(batch, outcome.last))
        if not self._rollouts:
            self._population = Population.of(batch, outcome)
            self._rollouts, self._plain_failures = len(batch), int(outcome.failed.sum())
        elif self._next:
            self._replace(self._next)
            self._population = self._population.continued(
                self._clones[self._next.running], batch, outcome
            )
        else:
            self._move(batch, outcome)
        self._plan()
        self._drop_snapshots(len(batch))

    def _plan(self) -> None:
        """Once the clones have made their moves, go to the next stage that has anything to run."""
        self._next = None
        while not self._moves_left and (selection := self._select()):
            if selection.running.any():
                self._next = selection
                return
            self._replace(selection)

    def _select(self) -> _Selection | None:
        """Return the next stage, or None once nearly all have failed, all tie, or a cap is met."""
        ranks, last = self._population.ranks, self._population.last
        final = ranks[:, -1]
        level = float(np.partition(final, -self._settings.discards)[-self._settings.discards])
        survivors, discarded = np.flatnonzero(final < level), np.flatnonzero(final >= level)
        if len(survivors) == 0 or self.weight < _SMALLEST_PROBABILITY:
            return None
        keys = rollout_keys(self._repeat, self._rollouts, len(discarded))
        draws = Noise(self._settings.seed, keys, -1, "parent").uniform()
        parents = survivors[(draws * len(survivors)).astype(np.int64)]
        branch = (ranks[parents] < level).argmax(axis=1)  # the first step below the level
        running, cost = branch < last[parents], self.cost
        usual = max(cost.fresh_steps, 1) / max(cost.fresh, 1)
        ahead = np.maximum(last[parents], usual)[running] - branch[running]
        if cost.rollouts + ahead.sum() / usual + self._moves * len(keys) > self._job.allowance:
            return None
        return _Selection(level, discarded, parents, branch, keys, running)

    def _replace(self, selection: _Selection) -> None:
        population, discards = self._population, len(selection.discarded)
        self._retired.append(population.robustness[selection.discarded])
        population.copy_rows(selection.discarded, selection.parents)
        self.weight *= 1 - discards / self._settings.n
        self._rollouts += discards
        self.stage, self.level = self.stage + 1, selection.level
        ancestors = int(np.count_nonzero(np.bincount(population.ancestor)))
        self._stages.append([selection.level, discards, ancestors])
        self._clones, self._moves_left = selection.discarded, self._moves

    def _move(self, batch: Batch, outcome: Outcome) -> None:
        accepted = outcome.scores.min(axis=1) < self.level
        self._population = self._population.continued(
            self._clones[accepted], batch.take(accepted), outcome.take(accepted)
        )
        self._spread = tuned(self._spread, accepted, max(_TUNING_MOVES / len(batch), 1))
        self._rollouts, self._moves_left = self._rollouts + len(batch), self._moves_left - 1

    @property
    def was_lucky(self) -> bool:
        """Whether it hung on a few survivors, while its levels fell less than half way to 0."""
        levels, discards, _ = np.reshape(self._stages, (-1, 3)).T
        levels = levels[np.isfinite(levels)]
        narrow = discards.max(initial=0) >= _NEARLY_ALL * self._settings.n
        return bool(narrow and len(levels) and levels[-1] > levels[0] / 2)

    @property
    def full_cost(self) -> float:
        """The rollouts for each of n that small stages would take to get as far, with a reserve."""
        clones = max(sum(discards for _, discards, _ in self._stages), 1)
        a_clone = (self.cost.rollouts - self._settings.n) / clones
        return 1 + a_clone * (1 - math.log(self.estimate)) if self.estimate else 0.0

    @property
    def estimate(self) -> float:
        return self.weight * int(self._population.failed.sum()) / self._settings.n

    def batch(self) -> Batch:
        job, n, score = self._job, self._settings.n, self._score
        seed, options = job.settings.seed, {"score": score, **job.batch_options}
        if not self._rollouts:
            memory = np.zeros((n, job.steps + 1, score.memory_width), "i1")
            options |= {"level": np.full(n, np.inf), "moves": np.empty((n, 0), np.uint64)}
            return job.fresh(self._repeat, 0, n, memory=memory, **options)
        if self._next:
            _, _, parents, branch, keys, running = self._next
            clones = parents[running], branch[running], keys[running]
            return self._population.branches(seed, *clones, **options)
        keys = rollout_keys(self._repeat, self._rollouts, len(self._clones))
        moves = moves_of(keys, self._spread)
        return self._population.moved(seed, self._clones, moves, self.level, **options)

    def _drop_snapshots(self, clones: int) -> None:
        """Levels only fall, so nobody will branch above this one. Looks once per n / 10 clones."""
        population, tenth = self._population, max(self._settings.n // 10, 1)
        if self.done:
            population.snapshots[:] = None  # it may wait a while for earlier repeats
        elif self._rollouts % tenth < clones:
            population.snapshots[population.ranks >= self.level] = None

    @property
    def done(self) -> bool:
        return self._rollouts > 0 and self._next is None and not self._moves_left

    @property
    def fraction(self) -> float:
        if self.done or not self._rollouts:
            return float(self.done)
        first = next((level for level, _, _ in self._stages if level < np.inf), 0.0)
        descent = 1 - self.level / first if first > 0 else 0.0  # the built-in scores end near 0
        return 0.8 * min(max(descent, 0.0), 1.0) + 0.2 * float(self._population.failed.mean())

    def finish(self, findings: Findings) -> None:
        population, n, estimate = self._population, self._settings.n, self.estimate
        levels, discards, ancestors = np.reshape(self._stages, (-1, 3)).T
        stages = Stages(levels, discards.astype(np.int64), ancestors.astype(np.int64))
        families, (distinct, copies) = population.families(), population.distinct_failures()
        concentration = int(np.sum(families**2)) / max(int(families.sum()), 1) ** 2
        failures = (
            Failure.of(population, population, row, population.ancestor[row], self._repeat, weight)
            for row, weight in zip(distinct, copies, strict=True)
        )
        variance = estimate and intervals.ancestry_variance(concentration, stages, n, estimate)
        ancestry = int(np.count_nonzero(families)), concentration, variance
        found = len(distinct), failures, self._histogram(stages.discards)
        findings.add(estimate, self._plain_failures, *found, ancestry, stages)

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
            arrays |= self._population.state()
            arrays["cost"] = np.array([self.cost.steps, self.cost.fresh, self.cost.fresh_steps])
            arrays["weight"] = np.array(self.weight)
            arrays["stages"] = np.reshape(self._stages, (-1, 3))
            arrays["retired"] = np.concatenate([np.empty(0), *self._retired])
            arrays["clones"] = self._clones
            arrays["moves"] = np.array([self._moves_left, self._spread])
        return arrays

    def restore(self, arrays: Arrays) -> None:
        self._rollouts, self._plain_failures = arrays["counters"].tolist()
        if self._rollouts:
            self._population = Population.restored(arrays)
            steps, fresh, fresh_steps = arrays.get("cost", np.zeros(3, int)).tolist()
            self.cost = Totals(steps, fresh=fresh, fresh_steps=fresh_steps)
            self.weight = float(arrays["weight"])
            self._stages = arrays["stages"].tolist()
            self.stage = len(self._stages)
            self.level = self._stages[-1][0] if self._stages else math.inf
            self._retired = [arrays["retired"]]
            if "moves" in arrays:  # 0.1.0 made none
                self._clones, (left, self._spread) = arrays["clones"], arrays["moves"].tolist()
                self._moves_left = int(left)
            self._plan()


class Splitting(Method[SplittingRun]):
    title = "splitting"
    n_range = 2, MAX_PARTICLES
    branches = True
    pilot: Pilot | None

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        function = job.score_function
        self._score: Score = FunctionScore(function) if function else RobustnessScore()
        if job.score_name == "auto":
            self.pilot = Pilot(job, SplittingRun)

    @classmethod
    def check(cls, settings: "SamplingSettings") -> None:
        super().check(settings)
        n = settings.n
        if settings.discards >= n:
            raise ValueError(f"k must be between 1 and n - 1 = {n - 1}, not {settings.k}")

    @property
    def _moves(self) -> int:
        return self.pilot.moves if self.pilot else 0

    def n_for(self, rollouts: float) -> tuple[int, int]:
        usual = _USUAL_COST + _USUAL_CLONES * self._moves
        cost = (self.pilot.seen.cost if self.pilot else 0) or usual
        cost = _FEW_STAGES_COST * (1 + self._moves) if self.pilot and self.pilot.fell_back else cost
        return max(int(rollouts / cost), min(int(rollouts), 2)), _LARGEST_N

    def start(self, repeat: int) -> SplittingRun:
        score = self.pilot.score if self.pilot else self._score
        return SplittingRun(self.job, repeat, score, self._moves)

    def add(self, run: SplittingRun) -> None:
        run.finish(self.findings)

    def interval(self) -> tuple[float, float]:
        return self.ancestry_interval()

    def conclude(self, result: Result) -> Result:
        result = self.with_ancestry(result, _FEW_ANCESTORS)
        if result.extinctions:
            result.warnings.insert(int(result.probability == 0), self._extinction_warning())
        if self.pilot and self.pilot.fell_back:
            result.notes.append("The fitted score did badly in the pilot: the robustness was used.")
        if self.pilot and self._moves:
            moved = f"each clone made {self._moves} Metropolis moves"
            result.notes.append(f"As {self.pilot.seen.share_text}, {moved}.")
        if result.extinctions or not result.reliable:
            result.notes.extend([_PARAMETERS] if self.job.has_parameters() else [])
        return dataclasses.replace(result, score=self.job.score_name, k=self.job.settings.discards)

    def _extinction_warning(self) -> str:
        found, repeats = self.findings, len(self.findings)
        who = "Splitting" if repeats == 1 else f"{found.estimates.count(0)} of {repeats} repeats"
        deepest = max(
            math.prod(1 - stages.discards / self.job.settings.n)
            for stages, estimate in zip(found.stages, found.estimates, strict=True)
            if estimate == 0
        )
        if deepest < _SMALLEST_PROBABILITY:
            cause = f"no rollout had failed at a level with a chance of {_SMALLEST_PROBABILITY:g}"
        else:
            cause = "all rollouts tied on one score, so none could be chosen to go on"
            cause += ", or the rollouts ran out" if self.job.settings.rollouts else ""
        advice = "a larger n" if self.job.score_name == "auto" else "a larger n or the score 'auto'"
        counted = " Each counts as 0 in the mean, which keeps it unbiased." if repeats > 1 else ""
        return f"{who} went extinct: {cause}.{counted} If the rule can be broken, try {advice}."
