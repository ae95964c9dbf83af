"""Repeats of importance sampling, and their result."""

import math
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from stlams_ros.driving.importance.cross_entropy import STAGES, Stage, learn_proposal
from stlams_ros.driving.importance.proposals import NaiveProposal, Proposal
from stlams_ros.driving.importance.rollouts import WeightedLoop
from stlams_ros.driving.importance.weights import MIN_EFFECTIVE_FAILURES, Weights
from stlams_ros.driving.perception.model import FixedGaussian
from stlams_ros.errors import InputError
from stlams_ros.extras import require
from stlams_ros.sampling.intervals import binomial_interval
from stlams_ros.sampling.progress import Progress
from stlams_ros.sampling.repeat import fresh_keys
from stlams_ros.sampling.result import Result
from stlams_ros.sampling.settings import MAX_REPEATS
from stlams_ros.sampling.wording import relative_width

if TYPE_CHECKING:
    from stlams_ros.config.parts import Parts

_BATCH_ROWS = 2000
_NOTE = (
    "Importance sampling is a baseline: it cannot notice failures that its proposal never "
    "reaches, and keeps none for replay. Prefer splitting (method ams)."
)


def estimate_by_importance(
    parts: "Parts", on_progress: Callable[[Progress], None] | None = None
) -> Result:
    """Run the config's method, `is-naive` or `is-ce`, in this process.

    For `is-ce`, `details["cross_entropy"]` holds each repeat's list of `Stage`s, as dicts.
    """
    check_method_applies(parts)
    sampler = _Sampler(parts)
    began = time.perf_counter()
    for progress in sampler:
        if on_progress is not None:
            on_progress(progress)
    return sampler.result(time.perf_counter() - began)


def check_method_applies(parts: "Parts") -> None:
    """Raise InputError if the config's importance sampler cannot run."""
    method, errors = parts.config.sampling.method, parts.perception.model.errors
    if method not in ("is-naive", "is-ce"):
        raise InputError(f"The method '{method}' is not importance sampling.")
    if parts.config.planner.kind == "external":
        raise InputError(f"The method '{method}' needs the built-in planner. Use 'ams' or 'mc'.")
    if parts.perception.model.persistence:
        raise InputError(
            f"The method '{method}' weighs each miss and error on its own, but in the perception "
            f"model '{parts.config.perception.model}' they persist over time. Use the method 'ams' "
            "or 'mc', or a model with independent draws, such as 'heavy-tailed'."
        )
    if isinstance(errors, FixedGaussian) and not errors.sd.all():
        raise InputError(
            f"The method '{method}' weighs rollouts by the density of their perception errors, "
            f"and the model '{parts.config.perception.model}' has none, since its noise in "
            "position or yaw is zero. Use a model with noise, or the method 'ams' or 'mc'."
        )
    if method == "is-ce":
        require("torch", "pem")


class _Sampler:
    """Each repeat estimates from `n` rollouts that played no part in learning its proposal."""

    def __init__(self, parts: "Parts") -> None:
        self._settings = parts.config.sampling
        self._model = parts.perception.model
        self._loop = WeightedLoop(parts)
        self._repeats = self._settings.repeats
        self._pooled = Weights()
        self._estimates: list[float] = []
        self._stages: list[list[Stage]] = []
        self._learning_steps = 0

    def __iter__(self) -> Iterator[Progress]:
        while len(self._estimates) < self._repeats:
            for phase, fraction in self._repeat(len(self._estimates)):
                done = len(self._estimates)
                share = (done + fraction) / self._repeats
                yield Progress(phase, share, self._loop.steps, done, self._repeats)
            if len(self._estimates) == self._repeats:
                self._repeats += self._repeats_for_precision()
        yield Progress("sampling", 1.0, self._loop.steps, self._repeats, self._repeats)

    def _repeat(self, repeat: int) -> Iterator[tuple[str, float]]:
        settings, loop = self._settings, self._loop
        proposal: Proposal = NaiveProposal(self._model)
        learnt = 0
        if settings.method == "is-ce":
            from stlams_ros.driving.importance.neural import NeuralProposal

            proposal = NeuralProposal(self._model, np.random.default_rng([settings.seed, repeat]))
            before = loop.steps
            self._stages.append([])
            for stage in learn_proposal(loop, proposal, settings, repeat):
                self._stages[-1].append(stage)
                learnt += stage.rollouts
                yield "pilot", learnt / (STAGES * stage.rollouts + settings.n)
            self._learning_steps += loop.steps - before
        weights = Weights()
        for first in range(0, settings.n, _BATCH_ROWS):
            n = min(_BATCH_ROWS, settings.n - first)
            rollouts = loop.run(proposal, fresh_keys(repeat, first, n, loop.rollout_steps))
            for total in (weights, self._pooled):
                total.add(rollouts.log_weight, rollouts.failed)
            yield "sampling", (learnt + first + n) / (learnt + settings.n)
        self._estimates.append(weights.estimate)

    def _interval(self) -> tuple[float, float]:
        # The first proposal of the cross-entropy method is the model, so that stage is plain.
        failures = sum(stages[0].failures for stages in self._stages)
        plain = sum(stages[0].rollouts for stages in self._stages)
        return self._pooled.interval(binomial_interval(failures, plain)[1])

    def _precise_enough(self) -> bool:
        width = relative_width(self._pooled.estimate, self._interval())
        return width <= (self._settings.precision or math.inf)

    def _repeats_for_precision(self) -> int:
        if self._precise_enough():
            return 0
        done = self._repeats
        cost = max(self._loop.steps / done, self._settings.n)
        affordable = int(self._settings.budget / cost) - done
        return max(min(math.ceil(done / 2), affordable, MAX_REPEATS - done), 0)

    def result(self, seconds: float) -> Result:
        settings, pooled = self._settings, self._pooled
        details: dict[str, object] = {"log10_estimate": pooled.log10_estimate}
        if self._stages:
            details["cross_entropy"] = [[s._asdict() for s in stages] for stages in self._stages]
        return Result(
            probability=float(np.mean(self._estimates)),
            interval=self._interval(),
            estimates=self._estimates,
            extinctions=0,
            steps=self._loop.steps,
            seconds=seconds,
            seed=settings.seed,
            method=settings.method,
            n=settings.n,
            threshold=settings.threshold,
            rollout_steps=self._loop.rollout_steps,
            pilot_steps=self._learning_steps,
            distinct_failures=pooled.failures,
            effective_sample_size=pooled.effective_failures,
            reliable=not pooled.degenerate,
            warnings=self._warnings(),
            notes=[_NOTE],
            counts=dict(sorted(self._loop.counts.items())),
            details=details,
        )

    def _warnings(self) -> list[str]:
        pooled, settings, high = self._pooled, self._settings, self._interval()[1]
        limit = f"nothing below {high:.3g} is ruled out" if high < 1 else "there is no upper limit"
        warnings = []
        if pooled.estimate == 0:
            found = "No failure was found"
            if pooled.failures:
                found = "The only failures found need errors that the perception model never makes"
            warnings.append(f"{found}. That does not show that the rule always holds: {limit}.")
        elif pooled.degenerate:
            bound = f"{high:.3g} comes from the first, plain stage" if high < 1 else "is 1"
            warnings.append(
                f"The weights are degenerate or too few: {pooled.failures:,} failed rollouts count "
                f"as {pooled.effective_failures:.1f}, and an interval needs "
                f"{MIN_EFFECTIVE_FAILURES:g}. The estimate may be too low by many orders of "
                f"magnitude, so the upper limit {bound}."
            )
        if not self._precise_enough():
            warnings.append(
                f"The interval is still wider than the precision asked for, {settings.precision:g}"
                f", at the end of the budget of {settings.budget:,} steps."
            )
        return warnings
