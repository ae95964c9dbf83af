"""One independent run of a method: how it is driven, and what it leaves."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.sampling.arrays import Arrays, stack_padded
from stlams_ros.sampling.engine import Batch, Engine, Outcome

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
    """A rollout that broke the rule. The seed, its keys and its moves replay it from t = 0."""

    keys: np.ndarray  # (steps + 1,) uint64
    ancestor: int  # the first-stage rollout that it descends from
    repeat: int
    robustness: float  # at `last`; a longer trace can only keep it or make it worse
    last: int  # the step at which failure became certain
    features: np.ndarray  # (steps + 1, F), NaN after `last`; F is 0 unless they were kept
    weight: float = 0.0  # the part of its repeat's estimate that it stands for
    moves: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint64))  # see `Noise`

    def __post_init__(self) -> None:
        # Zeros only pad a table, whose width depends on the other rows.
        object.__setattr__(self, "moves", self.moves[self.moves != 0])

    @property
    def family(self) -> tuple[int, int]:
        """Failures of one family share some of their draws. Those of others are independent."""
        return self.repeat, self.ancestor

    @classmethod
    def of(
        cls, ends: Any, draws: Any, row: int, ancestor: int, repeat: int, weight: float
    ) -> "Failure":
        """Return a row of an `Outcome` and its `Batch`, or of a `Population`, which is both."""
        end = float(ends.robustness[row]), int(ends.last[row]), ends.features[row].copy()
        moves = np.empty(0, np.uint64) if draws.moves is None else draws.moves[row]
        return cls(draws.keys[row].copy(), int(ancestor), repeat, *end, float(weight), moves)


class Stages(NamedTuple):
    """The stages of one repeat of splitting."""

    levels: np.ndarray
    discards: np.ndarray
    ancestors: np.ndarray  # first-stage rollouts that still had descendants after the stage


class Run(ABC):
    """A repeat or a pilot in progress. It asks for batches, so that any engine can run it.

    It may be pickled for a worker, and comes back as its `state()`.
    """

    phase = "sampling"  # this and the next three are for `Progress`
    stage = 0
    level = math.inf
    weight = 1.0

    @property
    @abstractmethod
    def done(self) -> bool:
        """Whether it needs no more batches."""

    @property
    def fraction(self) -> float:
        """A guess at how much of the work is done, from 0 to 1."""
        return 0.0

    @abstractmethod
    def batch(self) -> Batch:
        """Return the rollouts to run next. Changes nothing, so an engine may fail after it."""

    @abstractmethod
    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        """Take the outcome of that batch."""

    @abstractmethod
    def state(self) -> Arrays:
        """Return a copy of all that it remembers."""

    @abstractmethod
    def restore(self, arrays: Arrays) -> None:
        """Go on from such a copy."""


class DivisibleRun(Run):
    """A run of independent rollouts, of which workers can take a range each."""

    @abstractmethod
    def divide(self, parts: int, rollouts: int) -> Sequence[Run]:
        """Return runs of its next rollouts, with at most so many each."""

    @abstractmethod
    def merge(self, arrays: Arrays) -> None:
        """Take the final state of the next such part."""


def advance(engine: Engine, runs: Sequence[Run]) -> Outcome:
    """Take unfinished runs one batch further. One large batch is cheaper than many small ones."""
    batches = [run.batch() for run in runs]
    outcome = engine.run(Batch.join(batches) if len(batches) > 1 else batches[0])
    ends = itertools.accumulate(map(len, batches))
    for run, batch, end in zip(runs, batches, ends, strict=True):
        run.absorb(batch, outcome.take(slice(end - len(batch), end)))
    return outcome


def batch_of(seed: int, failures: Sequence[Failure], **options: Any) -> Batch:
    """Return the batch that runs these failures again, of which there is at least one."""
    keys = np.array([failure.keys for failure in failures])
    return Batch.fresh(seed, keys, moves=_moves_of(failures), **options)


def _moves_of(failures: Sequence[Failure]) -> np.ndarray:
    return stack_padded([np.empty((0, 0), np.uint64), *(each.moves[None] for each in failures)])


def failures_as_arrays(failures: list[Failure]) -> Arrays:
    """Return a table of failures, an array a field."""
    return {"moves": _moves_of(failures)} | {
        name: np.array([getattr(failure, name) for failure in failures])
        for name in Failure.__dataclass_fields__
        if name != "moves"
    }


def failures_from_arrays(arrays: Arrays) -> list[Failure]:
    """Return the failures that `failures_as_arrays` was given."""
    arrays = {"moves": np.empty((len(arrays["keys"]), 0), np.uint64)} | arrays  # 0.1.0 has none
    columns = [arrays[name] for name in Failure.__dataclass_fields__]
    rows = zip(*(c.tolist() if c.ndim == 1 else c for c in columns), strict=True)
    return [Failure(*row) for row in rows]
