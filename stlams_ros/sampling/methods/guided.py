"""Importance sampling of the parameters, guided by a model of how near failure comes.

A pilot learns the chance of failure c given the parameters. A repeat draws a pool of M parameter
sets, which costs no rollout, and runs each with a probability pi that grows with the root of c:

    estimate = (1 / M) * sum over the failures of 1 / pi        (Horvitz and Thompson 1952).

That is unbiased for any model. A share of every pi is the same for all, which bounds the weights.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.sampling.arrays import Arrays, as_json, from_json, nest, section
from stlams_ros.sampling.engine import Batch, Outcome
from stlams_ros.sampling.intervals import Weights, binomial_interval
from stlams_ros.sampling.methods.chosen import ChosenRun
from stlams_ros.sampling.methods.method import Job, Method
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.repeat import PILOT_REPEAT, Run, rollout_keys
from stlams_ros.sampling.result import Result
from stlams_ros.sampling.surrogate import Surrogate

_PLAIN_SHARE = 0.1
_DISTRUST = 1 / 3  # of a repeat's other picks go where the model may be too sure
_ROUNDS, _MAX_ROUNDS = 5, 8  # of the pilot, which goes on while it has seen few failures
_PILOT_SHARE = 0.4  # of a cap
_MAX_PILOT = 400  # rollouts in the usual rounds; the model's cost grows with their cube
MIN_ROLLOUTS, MAX_ROLLOUTS = 10, 20_000  # in a repeat
_MIN_POOL, _MAX_POOL, _MAX_PILOT_POOL, _CHUNK = 10_000, 1_000_000, 400_000, 2000
_OUTSKIRTS_POOL = 50_000
_FIRST_PILOT = PILOT_REPEAT + 16  # past the repeat numbers of the other pilots
_FEW_FAILURES = 10.0  # effective ones, in a repeat


class _Picks(NamedTuple):
    """Rollouts out of a pool."""

    keys: np.ndarray
    weights: np.ndarray  # 1 / (M pi)
    pool: int
    forecast: np.ndarray  # the model's probability of failure, and the sum of squared weights


def _pick(
    job: Job, model: Surrogate, repeat: int, n: int, pool: float, power: float, distrust: float
) -> _Picks:
    """Pick n from about so many, by a power of the model's chance of failure."""
    size = max(int(pool), _MIN_POOL, 20 * n)
    keys = rollout_keys(repeat, 0, size)
    chunks = np.array_split(keys, math.ceil(size / _CHUNK))
    chances = np.hstack([model.chances(job.parameters_of(each)) for each in chunks])
    merits, chance = chances**power + 1e-12, chances[0]
    pi = _inclusion(np.r_[1 - distrust, distrust] @ (merits / merits.sum(axis=1, keepdims=True)), n)
    offset = Noise(job.settings.seed, keys[:1], -1, "picks").uniform()
    picked = np.searchsorted(np.cumsum(pi), np.arange(n) + offset).clip(max=size - 1)
    forecast = np.array([chance.mean(), np.mean(chance / pi) / size])
    return _Picks(keys[picked], 1 / (size * pi[picked]), size, forecast)


def _inclusion(merit: np.ndarray, n: int) -> np.ndarray:
    """Return probabilities that sum to n: a plain share, and the rest by merit, up to 1 each."""
    plain, full = _PLAIN_SHARE * n / len(merit), np.zeros(len(merit), bool)
    while True:
        rest = (1 - _PLAIN_SHARE) * n - (1 - plain) * full.sum()
        pi = np.where(full, 1.0, plain + rest * merit / merit[~full].sum())
        if pi.max() <= 1:
            return pi
        full |= pi > 1


class Learning(Run):
    """The pilot, none of whose rollouts counts.

    The first round is plain. The second visits the outskirts of the parameters, such as a rare
    choice, which would otherwise stay unknown. The model so far picks the others.
    """

    phase = "pilot"

    def __init__(self, job: Job) -> None:
        cap = job.settings.rollouts
        rollouts = min(job.settings.n if cap is None else int(_PILOT_SHARE * cap), _MAX_PILOT)
        self._job, self._size = job._replace(keep_features=False), max(rollouts // _ROUNDS, 1)
        affordable = _MAX_ROUNDS if cap is None else int(_PILOT_SHARE * cap) // self._size
        self._max_rounds = min(max(affordable, _ROUNDS), _MAX_ROUNDS)
        self._rounds = self.failures = 0
        self.probability = 1.0  # as the model had it in the last round
        self._next = rollout_keys(_FIRST_PILOT, 0, self._size)
        self.plain = 0, 0  # failures and rollouts

    @functools.cached_property
    def model(self) -> Surrogate:
        return Surrogate(self._job.parameters_of(rollout_keys(_FIRST_PILOT, 0, _MIN_POOL)))

    @property
    def done(self) -> bool:
        return self._rounds >= (_ROUNDS if self.failures >= _FEW_FAILURES else self._max_rounds)

    def is_below(self, probability: float) -> bool:
        """Whether a model that has seen more than plain rollouts puts failure below this."""
        return self._rounds > 2 and not self.failures and self.probability < probability

    def pool_for(self, failures: int) -> float:
        """Return how many sets of parameters would hold so many failures."""
        return failures / max(self.probability, 1e-12)

    def batch(self) -> Batch:
        # How deep a failure goes tells the model where its edge is.
        return self._job.with_keys(self._next, stop_early=False)

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        job, failures = self._job, int(outcome.failed.sum())
        self.model = self.model.plus(job.parameters_of(batch.keys[:, 0]), outcome.guide)
        if not self._rounds:
            self.plain = failures, len(batch)
        self._rounds, self.failures = self._rounds + 1, self.failures + failures
        repeat = _FIRST_PILOT + self._rounds
        if self._rounds == 1:
            keys = rollout_keys(repeat, 0, _OUTSKIRTS_POOL)
            self._next = keys[self.model.farthest(job.parameters_of(keys), self._size)]
        elif not self.done:
            # The chance itself leads to a first failure faster. Its root overlooks fewer others.
            power = 0.5 if self.failures else 1.0
            pool = min(self.pool_for(self._size), _MAX_PILOT_POOL)
            picks = _pick(job, self.model, repeat, self._size, pool, power, distrust=0.0)
            self._next, self.probability = picks.keys, float(picks.forecast[0])

    def state(self) -> Arrays:
        counters = from_json([self._rounds, self.failures, self.probability, self.plain])
        model = nest("model", self.model.state()) if self._rounds else {}
        return {"counters": counters, "next": self._next, **model}

    def restore(self, arrays: Arrays) -> None:
        self._rounds, self.failures, self.probability, self.plain = as_json(arrays["counters"])
        self._next = arrays["next"]
        if self._rounds:
            self.model = Surrogate(self.model.usual, **section("model", arrays))


class GuidedRun(ChosenRun):
    def __init__(self, job: Job, repeat: int, picks: _Picks) -> None:
        super().__init__(job, repeat, picks.keys, picks.weights)
        self.pool, self.forecast = picks.pool, picks.forecast


class Guided(Method[GuidedRun]):
    title = "guided sampling"
    n_range = MIN_ROLLOUTS, MAX_ROLLOUTS
    pilot: Learning

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        if not job.has_parameters():
            raise InputError(
                "The method 'guided' chooses among the parameters that a rollout starts with, and "
                "here all rollouts start alike. Use 'auto', 'ams' or 'subset'."
            )
        self.pilot = Learning(job)
        self._pooled = Weights()
        self._forecasts = np.zeros(2)  # summed over the repeats

    @staticmethod
    def usual_rollouts(n: int, probability: float) -> float:
        return n + min(n, _MAX_PILOT)

    def n_for(self, rollouts: float) -> tuple[int, int]:
        return int(rollouts), MAX_ROLLOUTS

    def start(self, repeat: int) -> GuidedRun:
        job, n = self.job, self.job.settings.n
        pool = min(self.pilot.pool_for(n), _MAX_POOL)
        return GuidedRun(job, repeat, _pick(job, self.pilot.model, repeat, n, pool, 0.5, _DISTRUST))

    def add(self, run: GuidedRun) -> None:
        weights = run.weights[run.failed]
        self.findings.add(float(weights.sum()), 0, len(weights), run.failures, run.histogram)
        self._pooled = self._pooled.plus(np.log(run.pool * weights), run.pool)
        self._forecasts = self._forecasts + run.forecast

    def plain_counts(self) -> tuple[int, int]:
        return self.pilot.plain

    def interval(self) -> tuple[float, float]:
        """Failures with large weights are seldom drawn, so the model's variance counts too."""
        if self._pooled.estimate == 0:
            return 0.0, binomial_interval(*self.pilot.plain)[1]
        low, high = self._pooled.interval(self.plain_interval()[1], _FEW_FAILURES)
        estimate, repeats = self._pooled.estimate, len(self.findings)
        return low, min(max(high, estimate + 1.96 * math.sqrt(self._forecasts[1]) / repeats), 1.0)

    def conclude(self, result: Result) -> Result:
        pooled, warnings = self._pooled, self.no_failure_warnings()
        too_few = pooled.effective_failures < _FEW_FAILURES
        if too_few and pooled.failures:
            warnings.append(
                f"The model has guided poorly: {pooled.failures:,} failed rollouts count as "
                f"{pooled.effective_failures:.1f}, and an interval needs {_FEW_FAILURES:g}. The "
                "estimate may be far too low. Try more rollouts, or the method subset."
            )
        note = (
            "Guided sampling may have missed a way to fail that its model does not expect: only "
            f"{round(_PLAIN_SHARE * result.n * len(self.findings)):,} rollouts were picked without "
            "regard to it. The method subset gives a second opinion."
        )
        return dataclasses.replace(
            result,
            probability=min(result.probability, 1.0),
            effective_sample_size=pooled.effective_failures,
            reliable=not too_few,
            warnings=warnings,
            notes=[note],
        )

    def state(self) -> Arrays:
        return super().state() | {"guided": from_json([self._pooled, self._forecasts.tolist()])}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        pooled, forecasts = as_json(arrays["guided"])
        self._pooled, self._forecasts = Weights(*pooled), np.array(forecasts)
