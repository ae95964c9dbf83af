"""Every combination of the parameters once a repeat, as a test protocol asks.

Noise decides a rollout's parameters, so a sweep looks for a key that draws each combination. That
costs no rollout, and its rollouts then run on any engine, and replay, like all others. The
binomial interval holds although the combinations' chances differ (Hoeffding 1956).
"""

import dataclasses
import math

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.sampling.arrays import Arrays, nest, section
from stlams_ros.sampling.engine import Batch, Outcome
from stlams_ros.sampling.findings import Histogram
from stlams_ros.sampling.methods.method import Job, Method
from stlams_ros.sampling.repeat import (
    Failure,
    Run,
    failures_as_arrays,
    failures_from_arrays,
    rollout_keys,
)
from stlams_ros.sampling.result import Result

MAX_COMBINATIONS = 100_000
_CHUNK = 10_000  # draws
_PATIENCE = 50  # draws a combination: one that is as likely as the others is missed once in e^50


def _keys_of_all(job: Job, repeat: int) -> np.ndarray:
    """Return the first key that draws each of the n combinations, sorted by their parameters."""
    n = job.settings.n
    found: dict[tuple[float, ...], int] = {}
    for chunk in range(math.ceil(_PATIENCE * n / _CHUNK)):
        keys = rollout_keys(repeat, chunk * _CHUNK, _CHUNK)
        for key, drawn in zip(keys.tolist(), job.parameters_of(keys).tolist(), strict=True):
            found.setdefault(tuple(drawn), key)
        if len(found) >= n:
            break
    if len(found) != n:
        count = f"{'at least ' * (len(found) > n)}{len(found):,}"
        raise InputError(f"A sweep needs n to be the number of combinations: {count}, not {n:,}.")
    return np.array([found[drawn] for drawn in sorted(found)], np.uint64)


class SweepRun(Run):
    """One repeat. It goes by the keys, a random order, so its first failures are a fair sample."""

    def __init__(self, job: Job, repeat: int, keys: np.ndarray) -> None:
        self._job, self._repeat = job.for_workers(), repeat
        self.order, self._keys = np.argsort(keys), np.sort(keys)
        self.margins, self.failed = np.empty(0), np.empty(0, bool)
        self.failures: list[Failure] = []

    @property
    def done(self) -> bool:
        return len(self.failed) == len(self._keys)

    @property
    def fraction(self) -> float:
        return len(self.failed) / len(self._keys)

    def batch(self) -> Batch:
        job, keys = self._job, self._keys[len(self.failed) :][: self._job.batch_rows]
        table = np.repeat(keys[:, None], job.steps + 1, axis=1)
        return Batch.fresh(job.settings.seed, table, **job.batch_options)

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        settings, first = self._job.settings, len(self.failed)
        self.failures += [
            Failure.of(outcome, row, batch.keys, first + row, self._repeat, 1 / settings.n)
            for row in np.flatnonzero(outcome.failed)[: settings.max_failures - len(self.failures)]
        ]
        self.margins = np.append(self.margins, outcome.robustness - settings.threshold)
        self.failed = np.append(self.failed, outcome.failed)

    def state(self) -> Arrays:
        failures = nest("failures", failures_as_arrays(self.failures))
        return {"margins": self.margins, "failed": self.failed, **failures}

    def restore(self, arrays: Arrays) -> None:
        self.margins, self.failed = arrays["margins"], arrays["failed"]
        self.failures = failures_from_arrays(section("failures", arrays))


class Sweep(Method[SweepRun]):
    title = "a sweep of all combinations"
    n_range = 1, MAX_COMBINATIONS
    sweeps = True

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        if job.settings.rollouts is not None:
            raise InputError("A sweep runs every combination, so it takes no cap on the rollouts.")
        self._failed = np.zeros(job.settings.n, np.int64)

    def start(self, repeat: int) -> SweepRun:
        return SweepRun(self.job, repeat, _keys_of_all(self.job, repeat))

    def add(self, run: SweepRun) -> None:
        n, failed = len(run.failed), int(run.failed.sum())
        histogram = Histogram.of(run.margins, run.failed, np.full(n, 1 / n))
        self.findings.add(failed / n, failed, failed, run.failures, histogram)
        self._failed[run.order] += run.failed

    def interval(self) -> tuple[float, float]:
        return self.plain_interval()

    def conclude(self, result: Result) -> Result:
        note = f"{np.count_nonzero(self._failed):,} of the {result.n:,} combinations have failed."
        return dataclasses.replace(
            result,
            details=result.details | {"failures_by_combination": self._failed.tolist()},
            warnings=self.no_failure_warnings(),
            notes=[note],
        )

    def state(self) -> Arrays:
        return super().state() | {"swept": self._failed.copy()}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        self._failed = arrays["swept"].copy()
