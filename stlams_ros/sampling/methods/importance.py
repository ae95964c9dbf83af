"""Importance sampling, the paper's baselines: the mean of weight times failure under a proposal.

The proposal is fixed, or learnt by the cross-entropy method (Rubinstein and Kroese 2004) in stages
whose rollouts do not enter the estimate.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.sampling.arrays import Arrays, as_json, from_json, nest
from stlams_ros.sampling.engine import MAX_SAMPLES, Batch, Outcome, Proposal
from stlams_ros.sampling.intervals import MIN_EFFECTIVE_FAILURES, Weights, binomial_interval
from stlams_ros.sampling.methods.method import Job, Method
from stlams_ros.sampling.repeat import PILOT_REPEAT, Run
from stlams_ros.sampling.result import Result

_BATCH_ROWS = 2000  # not the engine's choice, since a network may round by the size of its input
_STAGE_ROLLOUTS = 250
_ELITE_SHARE = 0.1
_NOTE = (
    "Importance sampling is a baseline: it cannot notice failures that its proposal never "
    "reaches, and keeps none for replay. Prefer splitting (method ams)."
)


class ImportanceRun(Run):
    """One repeat: `stages` batches that teach the proposal, then n rollouts that count."""

    def __init__(self, job: Job, repeat: int, proposal: Proposal, stages: int) -> None:
        self._job, self._settings = job._replace(keep_features=False), job.settings
        self._repeat, self._proposal, self._stage_count = repeat, proposal, stages
        self._stage_rollouts = min(job.settings.n, _STAGE_ROLLOUTS)
        self._rollouts = 0
        self.log_weights = np.empty(0)  # of the failures among those
        self.stages: list[dict[str, Any]] = []
        self.learning_steps = 0

    @property
    def done(self) -> bool:
        return self._rollouts == self._settings.n

    @property
    def fraction(self) -> float:
        done = len(self.stages) * self._stage_rollouts + self._rollouts
        return done / (self._stage_count * self._stage_rollouts + self._settings.n)

    def batch(self) -> Batch:
        job, n, proposal = self._job, self._stage_rollouts, self._proposal
        if len(self.stages) < self._stage_count:
            repeat, first = PILOT_REPEAT + self._repeat, len(self.stages) * n
            return job.fresh(repeat, first, n, proposal=proposal, keep_draws=True)
        n = min(_BATCH_ROWS, MAX_SAMPLES // (job.steps + 1), job.settings.n - self._rollouts)
        return job.fresh(self._repeat, self._rollouts, n, proposal=proposal)

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        self.phase = "pilot" if batch.keep_draws else "sampling"
        if batch.keep_draws:
            self._learn(outcome)
        else:
            self.log_weights = np.append(self.log_weights, outcome.log_weight[outcome.failed])
            self._rollouts += len(batch)

    def _learn(self, outcome: Outcome) -> None:
        """Fit the proposal to the least robust tenth, or to all failures once there are more."""
        n, failures = len(outcome.failed), int(outcome.failed.sum())
        size = max(math.ceil(_ELITE_SHARE * n), failures)
        elite = np.lexsort((outcome.robustness, ~outcome.failed))[:size]
        shares = np.exp(outcome.log_weight[elite] - outcome.log_weight[elite].max())
        shares /= shares.sum()
        effective = float(1 / np.sum(shares**2))
        if outcome.draws:  # the elite is as much evidence, against a prior, as its effective size
            self._proposal.learn(outcome.draws, np.bincount(elite, effective * shares, n))
        weights = Weights().plus(outcome.log_weight[outcome.failed], n)
        self.learning_steps += outcome.steps
        self.stages.append(
            {
                "rollouts": n,
                "threshold": max(float(outcome.robustness[elite].max()), self._settings.threshold),
                "failures": failures,
                "log10_estimate": weights.log10_estimate,
                "effective_sample_size": effective,
            }
        )

    def state(self) -> Arrays:
        return {
            "counters": from_json([self._rollouts, self.learning_steps, self.stages]),
            "log_weights": self.log_weights,
            **nest("proposal", {k: v.copy() for k, v in self._proposal.parameters.items()}),
        }

    def restore(self, arrays: Arrays) -> None:
        self._rollouts, self.learning_steps, self.stages = as_json(arrays["counters"])
        self.log_weights = arrays["log_weights"]
        for name, values in self._proposal.parameters.items():
            values[...] = arrays[f"proposal.{name}"]


class Importance(Method[ImportanceRun]):
    title = "naive importance sampling"
    reweighs = True
    _STAGES = 0

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        if job.proposals is None:
            raise InputError(
                f"The method '{job.settings.method}' reweighs the driving stack's perception "
                "errors, so it runs through `stlams estimate` alone. Any system can use the "
                "others."
            )
        self._proposals = job.proposals
        self._pooled = Weights()
        self._stages: list[list[dict[str, Any]]] = []
        self._learning_steps = 0

    def n_for(self, rollouts: float) -> tuple[int, float]:
        alike = rollouts / (self._STAGES + 1)  # while the stages are no larger than the last
        return int(max(alike, rollouts - self._STAGES * _STAGE_ROLLOUTS)), math.inf

    def start(self, repeat: int) -> ImportanceRun:
        generator = np.random.default_rng([self.job.settings.seed, repeat])
        proposal = self._proposals(generator if self._STAGES else None)
        return ImportanceRun(self.job, repeat, proposal, self._STAGES)

    def add(self, run: ImportanceRun) -> None:
        n, logs = self.job.settings.n, run.log_weights
        # The first proposal of the cross-entropy method is the model, so that stage is plain.
        plain_failures = run.stages[0]["failures"] if run.stages else 0
        self.findings.add(Weights().plus(logs, n).estimate, plain_failures, len(logs))
        self._pooled = self._pooled.plus(logs, n)
        self._stages += [run.stages] if run.stages else []
        self._learning_steps += run.learning_steps

    def interval(self) -> tuple[float, float]:
        plain = sum(stages[0]["rollouts"] for stages in self._stages)
        return self._pooled.interval(binomial_interval(self.findings.plain_failures, plain)[1])

    def growth(self, width: float, precision: float) -> float:
        return 0.5  # the width of degenerate weights says nothing about what is needed

    def conclude(self, result: Result) -> Result:
        details = {**result.details, "log10_estimate": self._pooled.log10_estimate}
        return dataclasses.replace(
            result,
            pilot_steps=self._learning_steps,
            effective_sample_size=self._pooled.effective_failures,
            reliable=not self._pooled.degenerate,
            warnings=self._warnings(result.interval[1]),
            notes=[_NOTE],
            details=details | ({"cross_entropy": self._stages} if self._stages else {}),
            curve=(np.empty(0), np.empty(0)),
        )

    def _warnings(self, high: float) -> list[str]:
        pooled = self._pooled
        if pooled.estimate == 0:
            found = "No failure was found"
            if pooled.failures:
                found = "The only failures found need errors that the perception model never makes"
            limit = f"nothing below {high:.3g} is ruled out"
            limit = limit if high < 1 else "there is no upper limit"
            return [f"{found}. That does not show that the rule always holds: {limit}."]
        if not pooled.degenerate:
            return []
        bound = f"{high:.3g} comes from the first, plain stage" if high < 1 else "is 1"
        return [
            f"The weights are degenerate or too few: {pooled.failures:,} failed rollouts count "
            f"as {pooled.effective_failures:.1f}, and an interval needs "
            f"{MIN_EFFECTIVE_FAILURES:g}. The estimate may be too low by many orders of "
            f"magnitude, so the upper limit {bound}."
        ]

    def state(self) -> Arrays:
        sums = from_json([self._pooled, self._stages, self._learning_steps])
        return super().state() | {"importance": sums}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        pooled, self._stages, self._learning_steps = as_json(arrays["importance"])
        self._pooled = Weights(*pooled)


class CrossEntropy(Importance):
    title = "cross-entropy importance sampling"
    extras: ClassVar[Mapping[str, str]] = {"torch": "pem"}
    _STAGES = 10
