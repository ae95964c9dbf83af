"""The sum of the finished repeats, in memory that does not grow with their rollouts."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from stlams_ros.sampling import intervals
from stlams_ros.sampling.arrays import Arrays, nest, section
from stlams_ros.sampling.distribution import Histogram
from stlams_ros.sampling.repeat import (
    Failure,
    Repeat,
    Stages,
    failures_as_arrays,
    failures_from_arrays,
)
from stlams_ros.sampling.settings import SamplingSettings


class Tally:
    """Repeats are added in their order, so the sums do not depend on how they were batched."""

    def __init__(self, settings: SamplingSettings) -> None:
        self._settings = settings
        self.estimates: list[float] = []
        self._variances: list[float] = []
        self._concentrations: list[float] = []
        self.stages: list[Stages] = []
        self.failures: list[Failure] = []
        self.histogram = Histogram.empty()
        self.plain_failures = 0
        self.distinct_failures = 0
        self.ancestors = 0

    def __len__(self) -> int:
        return len(self.estimates)

    def add(self, repeat: Repeat) -> None:
        variance = 0.0
        if repeat.estimate > 0 and self._settings.method == "ams":
            variance = intervals.ancestry_variance(
                repeat.concentration, repeat.stages, self._settings.n, repeat.estimate
            )
        self.estimates.append(repeat.estimate)
        self._variances.append(variance)
        self._concentrations.append(repeat.concentration)
        self.stages.append(repeat.stages)
        self.histogram = self.histogram.plus(repeat.histogram)
        self.plain_failures += repeat.plain_failures
        self.distinct_failures += repeat.distinct_failures
        self.ancestors += repeat.ancestors
        if repeat.failures:
            varied = _varied_first([*self.failures, *repeat.failures])
            self.failures = varied[: self._settings.max_failures]

    @property
    def probability(self) -> float:
        return float(np.mean(self.estimates))

    @property
    def effective_ancestors(self) -> float:
        estimates, concentrations = np.array(self.estimates), np.array(self._concentrations)
        return intervals.effective_ancestors(estimates, concentrations)

    @property
    def was_split(self) -> bool:
        """False if the estimate is no more than the share of failures among plain rollouts."""
        return any(len(stages.levels) for stages in self.stages)

    @property
    def interval(self) -> tuple[float, float]:
        # The rollouts that a repeat begins with are a plain sample, whatever follows.
        plain = intervals.binomial_interval(self.plain_failures, self._settings.n * len(self))
        if self.probability == 0 or not self.was_split:
            return plain
        low, high = intervals.splitting_interval(
            np.array(self.estimates), np.array(self._variances), self.effective_ancestors
        )
        if self.plain_failures == 0 and self.probability < plain[1]:
            high = min(high, plain[1])
        return low, high

    def state(self) -> Arrays:
        none = Stages(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))
        stages = Stages(*map(np.concatenate, zip(none, *self.stages, strict=True)))
        return {
            "repeats": np.array([self.estimates, self._variances, self._concentrations]),
            "totals": np.array([self.plain_failures, self.distinct_failures, self.ancestors]),
            "stage_ends": np.cumsum([len(each.levels) for each in self.stages], dtype=np.int64),
            **nest("stages", stages._asdict()),
            **nest("histogram", self.histogram._asdict()),
            **nest("failures", failures_as_arrays(self.failures)),
        }

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.estimates, self._variances, self._concentrations = arrays["repeats"].tolist()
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
