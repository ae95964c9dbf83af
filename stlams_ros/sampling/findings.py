"""The sum of the finished repeats, in memory that does not grow with their rollouts."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stlams_ros.sampling.arrays import Arrays, nest, section
from stlams_ros.sampling.repeat import (
    Failure,
    Stages,
    failures_as_arrays,
    failures_from_arrays,
)
from stlams_ros.sampling.thinning import extended, from_family_weights, scaled, thinned

_NO_STAGES = Stages(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))
_BINS_PER_OCTAVE = 64
_SMALLEST, _LARGEST = 2.0**-30, 2.0**60


class Histogram(NamedTuple):
    """Weights of robustness minus the threshold, in bins about 1 % wide that start at `edges`."""

    edges: np.ndarray
    weights: np.ndarray

    @classmethod
    def empty(cls) -> "Histogram":
        return cls(np.empty(0), np.empty(0))

    @classmethod
    def of(cls, margins: np.ndarray, failed: np.ndarray, weights: np.ndarray) -> "Histogram":
        """Bin rollouts. A failure goes below 0, also one that fails with a margin of exactly 0."""
        margins = np.clip(margins, -_LARGEST, _LARGEST)
        margins = np.where(np.abs(margins) < _SMALLEST, 0.0, margins)
        mantissa, exponent = np.frexp(np.where(failed, np.minimum(margins, -_SMALLEST), margins))
        scale = 2 * _BINS_PER_OCTAVE
        return cls._merged(np.ldexp(np.floor(mantissa * scale) / scale, exponent), weights)

    def plus(self, other: "Histogram") -> "Histogram":
        return self._merged(*map(np.concatenate, zip(self, other, strict=True)))

    def curve(self, threshold: float, repeats: int) -> tuple[np.ndarray, np.ndarray]:
        """Return thresholds from `threshold` up, and the chance of a robustness below each."""
        edges = np.union1d(0.0, self.edges[(self.edges > 0) & (self.edges < _LARGEST)])
        below = np.concatenate([[0.0], np.cumsum(self.weights)])
        chance = below[np.searchsorted(self.edges, edges)] / repeats
        return threshold + edges, np.minimum(chance, 1.0)

    @classmethod
    def _merged(cls, edges: np.ndarray, weights: np.ndarray) -> "Histogram":
        distinct, bins = np.unique(edges, return_inverse=True)
        return cls(distinct, np.bincount(bins, weights, len(distinct)))


class Findings:
    """Repeats are added in their order, so the sums do not depend on how they were batched."""

    def __init__(self, max_failures: int) -> None:
        self._max_failures = max_failures
        self.estimates: list[float] = []
        self.variances: list[float] = []  # each over its estimate squared
        self.concentrations: list[float] = []  # the sum of the squared shares of the ancestors
        self.stages: list[Stages] = []
        self.failures: list[Failure] = []  # a fair sample, which weighs as much as the estimates
        self.histogram = Histogram.empty()
        self.plain_failures = 0  # among the independent rollouts that the repeats began with
        self.more_plain = 0  # such rollouts beyond n a repeat
        self.distinct_failures = 0
        self.ancestors = 0  # with a descendant among the failures

    def __len__(self) -> int:
        return len(self.estimates)

    def add(
        self,
        estimate: float,
        plain_failures: int,
        distinct_failures: int,
        failures: Iterable[Failure] = (),  # all or a fair sample, with weights in any unit
        histogram: Histogram | None = None,
        ancestry: tuple[int, float, float] = (0, 0.0, 0.0),  # ancestors, concentration, variance
        stages: Stages = _NO_STAGES,
    ) -> None:
        self.estimates.append(estimate)
        self.ancestors += ancestry[0]
        self.concentrations.append(ancestry[1])
        self.variances.append(ancestry[2])
        self.stages.append(stages)
        self.histogram = self.histogram.plus(histogram or Histogram.empty())
        self.plain_failures += plain_failures
        self.distinct_failures += distinct_failures
        own = scaled(extended([], failures, self._max_failures), estimate)
        self.failures = thinned(self.failures + own, self._max_failures)

    @property
    def probability(self) -> float:
        return float(np.mean(self.estimates))

    def state(self) -> Arrays:
        stages = Stages(*map(np.concatenate, zip(_NO_STAGES, *self.stages, strict=True)))
        return {
            "repeats": np.array([self.estimates, self.variances, self.concentrations]),
            "totals": np.array([self.plain_failures, self.distinct_failures, self.ancestors]),
            "more_plain": np.array(self.more_plain),
            "own_weights": np.array(True),
            "stage_ends": np.cumsum([len(each.levels) for each in self.stages], dtype=np.int64),
            **nest("stages", stages._asdict()),
            **nest("histogram", self.histogram._asdict()),
            **nest("failures", failures_as_arrays(self.failures)),
        }

    def restore(self, arrays: Arrays) -> None:
        self.estimates, self.variances, self.concentrations = arrays["repeats"].tolist()
        self.plain_failures, self.distinct_failures, self.ancestors = arrays["totals"].tolist()
        self.more_plain = int(arrays.get("more_plain", 0))
        joined = Stages(**section("stages", arrays))
        columns = [np.split(column, arrays["stage_ends"])[:-1] for column in joined]
        self.stages = [Stages(*each) for each in zip(*columns, strict=True)]
        self.histogram = Histogram(**section("histogram", arrays))
        self.failures = failures_from_arrays(section("failures", arrays))
        if "own_weights" not in arrays:
            self.failures = from_family_weights(self.failures, sum(self.estimates))
