"""The sum of the finished repeats, in memory that does not grow with their rollouts."""

from collections import Counter

import numpy as np

from stlams_ros.sampling.arrays import Arrays, nest, section
from stlams_ros.sampling.distribution import Histogram
from stlams_ros.sampling.repeat import (
    NO_STAGES,
    Failure,
    Repeat,
    Stages,
    failures_as_arrays,
    failures_from_arrays,
)


class Findings:
    """Repeats are added in their order, so the sums do not depend on how they were batched."""

    def __init__(self, max_failures: int) -> None:
        self._max_failures = max_failures
        self.estimates: list[float] = []
        self.variances: list[float] = []
        self.concentrations: list[float] = []
        self.stages: list[Stages] = []
        self.failures: list[Failure] = []
        self.histogram = Histogram.empty()
        self.plain_failures = 0
        self.distinct_failures = 0
        self.ancestors = 0

    def __len__(self) -> int:
        return len(self.estimates)

    def add(self, repeat: Repeat) -> None:
        self.estimates.append(repeat.estimate)
        self.variances.append(repeat.variance)
        self.concentrations.append(repeat.concentration)
        self.stages.append(repeat.stages)
        self.histogram = self.histogram.plus(repeat.histogram)
        self.plain_failures += repeat.plain_failures
        self.distinct_failures += repeat.distinct_failures
        self.ancestors += repeat.ancestors
        if repeat.failures:
            varied = _varied_first([*self.failures, *repeat.failures])
            self.failures = varied[: self._max_failures]

    @property
    def probability(self) -> float:
        return float(np.mean(self.estimates))

    def state(self) -> Arrays:
        stages = Stages(*map(np.concatenate, zip(NO_STAGES, *self.stages, strict=True)))
        return {
            "repeats": np.array([self.estimates, self.variances, self.concentrations]),
            "totals": np.array([self.plain_failures, self.distinct_failures, self.ancestors]),
            "stage_ends": np.cumsum([len(each.levels) for each in self.stages], dtype=np.int64),
            **nest("stages", stages._asdict()),
            **nest("histogram", self.histogram._asdict()),
            **nest("failures", failures_as_arrays(self.failures)),
        }

    def restore(self, arrays: Arrays) -> None:
        self.estimates, self.variances, self.concentrations = arrays["repeats"].tolist()
        self.plain_failures, self.distinct_failures, self.ancestors = arrays["totals"].tolist()
        joined = Stages(**section("stages", arrays))
        columns = [np.split(column, arrays["stage_ends"])[:-1] for column in joined]
        self.stages = [Stages(*each) for each in zip(*columns, strict=True)]
        self.histogram = Histogram(**section("histogram", arrays))
        self.failures = failures_from_arrays(section("failures", arrays))


def _varied_first(failures: list[Failure]) -> list[Failure]:
    """Order failures so that every family shows one before any shows a second."""
    seen: Counter[tuple[int, int]] = Counter()
    places = []
    for failure in failures:
        places.append(seen[failure.repeat, failure.ancestor])
        seen[failure.repeat, failure.ancestor] += 1
    return [failures[index] for index in np.argsort(places, kind="stable")]
