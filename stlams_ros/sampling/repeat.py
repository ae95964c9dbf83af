"""One independent run of a sampler: how it is driven, and what it leaves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from stlams_ros.sampling.arrays import Arrays
from stlams_ros.sampling.distribution import Histogram
from stlams_ros.sampling.engine import Batch, Outcome

_COUNTER_BITS = 40
PILOT_REPEAT = 2**23  # pilots take the repeat numbers from here on, so their noise is their own


def rollout_keys(repeat: int, first: int, n: int) -> np.ndarray:
    """Return the noise keys of a repeat's rollouts number `first` to `first + n - 1`."""
    return np.uint64((repeat << _COUNTER_BITS) + first) + np.arange(n, dtype=np.uint64)


def fresh_keys(repeat: int, first: int, n: int, steps: int) -> np.ndarray:
    """Return the keys of a batch of such rollouts, each with one key for all its samples."""
    return np.repeat(rollout_keys(repeat, first, n)[:, None], steps + 1, axis=1)


@dataclass(frozen=True)
class Failure:
    """A rollout that broke the rule. The seed and its keys replay it from t = 0."""

    keys: np.ndarray  # (steps + 1,) uint64
    ancestor: int  # the first-stage rollout that it descends from
    repeat: int
    robustness: float  # at `last`; a longer trace can only keep it or make it worse
    last: int  # the step at which failure became certain
    features: np.ndarray  # (steps + 1, F), NaN after `last`; F is 0 unless they were kept
    weight: float = 0.0  # the part of its repeat's estimate that its ancestor's family makes up


class Stages(NamedTuple):
    """The stages of one repeat of splitting."""

    levels: np.ndarray
    discards: np.ndarray
    ancestors: np.ndarray  # first-stage rollouts that still had descendants after the stage


@dataclass(frozen=True)
class Repeat:
    """A finished run."""

    estimate: float
    plain_failures: int  # among the n independent rollouts that it began with
    distinct_failures: int
    ancestors: int  # with a descendant among the failures
    concentration: float  # the sum of the squares of their shares of the failures
    stages: Stages
    histogram: Histogram
    failures: list[Failure]


class Run(Protocol):
    """A run in progress. It asks for batches, so that many runs can share an engine's."""

    @property
    def done(self) -> bool:
        """Whether it needs no more batches."""

    @property
    def fraction(self) -> float:
        """A guess at how much of the work is done, from 0 to 1."""

    def batch(self) -> Batch:
        """Return the rollouts to run next. Changes nothing, so an engine may fail after it."""

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        """Take the outcome of that batch."""

    def finish(self) -> Repeat:
        """Return what it found, once done."""

    def state(self) -> Arrays:
        """Return a copy of all that it remembers."""

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Go on from such a copy."""


def failures_as_arrays(failures: list[Failure]) -> Arrays:
    """Return a table of failures, an array a field."""
    return {
        name: np.array([getattr(failure, name) for failure in failures])
        for name in Failure.__dataclass_fields__
    }


def failures_from_arrays(arrays: Mapping[str, np.ndarray]) -> list[Failure]:
    """Return the failures that `failures_as_arrays` was given."""
    columns = [arrays[name] for name in Failure.__dataclass_fields__]
    rows = zip(*(c.tolist() if c.ndim == 1 else c for c in columns), strict=True)
    return [Failure(*row) for row in rows]
