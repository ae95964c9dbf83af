"""A repeat whose rollouts are chosen beforehand, by the parameters that their keys draw."""

import numpy as np

from stlams_ros.sampling.arrays import Arrays, nest, section
from stlams_ros.sampling.engine import Batch, Outcome
from stlams_ros.sampling.findings import Histogram
from stlams_ros.sampling.methods.method import Job
from stlams_ros.sampling.repeat import Failure, Run, failures_as_arrays, failures_from_arrays
from stlams_ros.sampling.thinning import extended


class ChosenRun(Run):
    """Runs a rollout for each key. Its estimate is the sum of the failures' weights."""

    def __init__(self, job: Job, repeat: int, keys: np.ndarray, weights: np.ndarray) -> None:
        self._job, self._repeat = job.for_workers(), repeat
        self._keys, self.weights = keys, weights
        self._robustness, self.failed = np.empty(0), np.empty(0, bool)
        self.failures: list[Failure] = []

    @property
    def done(self) -> bool:
        return len(self.failed) == len(self._keys)

    @property
    def fraction(self) -> float:
        return len(self.failed) / len(self._keys)

    @property
    def histogram(self) -> Histogram:
        margins = self._robustness - self._job.settings.threshold
        return Histogram.of(margins, self.failed, self.weights)

    def batch(self) -> Batch:
        return self._job.with_keys(self._keys[len(self.failed) :][: self._job.batch_rows])

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        first = len(self.failed)
        found = (
            Failure.of(outcome, batch, row, first + row, self._repeat, self.weights[first + row])
            for row in np.flatnonzero(outcome.failed).tolist()
        )
        self.failures = extended(self.failures, found, self._job.settings.max_failures)
        self._robustness = np.append(self._robustness, outcome.robustness)
        self.failed = np.append(self.failed, outcome.failed)

    def state(self) -> Arrays:
        failures = nest("failures", failures_as_arrays(self.failures))
        return {"robustness": self._robustness, "failed": self.failed, **failures}

    def restore(self, arrays: Arrays) -> None:
        self._robustness, self.failed = arrays["robustness"], arrays["failed"]
        self.failures = failures_from_arrays(section("failures", arrays))
