"""Every combination of the parameters once a repeat, as a test protocol asks.

Noise decides a rollout's parameters, so a sweep looks for a key that draws each combination. That
costs no rollout, and its rollouts then run on any engine, and replay, like all others. The
binomial interval holds although the combinations' chances differ (Hoeffding 1956).
"""

import dataclasses
import math

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.sampling.arrays import Arrays
from stlams_ros.sampling.methods.chosen import ChosenRun
from stlams_ros.sampling.methods.method import Job, Method
from stlams_ros.sampling.repeat import rollout_keys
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


class Sweep(Method[ChosenRun]):
    title = "a sweep of all combinations"
    n_range = 1, MAX_COMBINATIONS
    sweeps = True

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        if job.settings.rollouts is not None:
            raise InputError("A sweep runs every combination, so it takes no cap on the rollouts.")
        self._failed = np.zeros(job.settings.n, np.int64)

    def start(self, repeat: int) -> ChosenRun:
        n = self.job.settings.n
        return ChosenRun(self.job, repeat, _keys_of_all(self.job, repeat), np.full(n, 1 / n))

    def add(self, run: ChosenRun) -> None:
        failed = int(run.failed.sum())
        self.findings.add(failed / len(run.failed), failed, failed, run.failures, run.histogram)
        self._failed += run.failed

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
