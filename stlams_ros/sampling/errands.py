"""Work of many batches that a worker does by itself, and the engines that have such workers.

Sharing each batch makes every process wait for the slowest, and sends every rollout's trace to
the sampler. An errand does neither. It never changes, so running it again gives the same answer.
"""

import dataclasses
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

from stlams_ros.sampling.arrays import Arrays
from stlams_ros.sampling.engine import Batch, Engine, Outcome, Score, Totals
from stlams_ros.sampling.repeat import Run
from stlams_ros.sampling.roster import Recipe, advance_together


class Report(NamedTuple):
    """How far an errand came. Runs travel as they do in a checkpoint."""

    states: list[Arrays]
    spent: Totals
    seconds: float


@dataclass(frozen=True, eq=False)
class Stint:
    """Take some repeats further, for `seconds` or until recalled, but by one batch at least."""

    recipe: Recipe
    states: dict[int, Arrays]  # by repeat
    seconds: float

    @property
    def rows(self) -> int:
        """The most rows in one of its batches."""
        return len(self.states) * self.recipe.settings.n

    def run(self, engine: Engine, score: Score | None, recalled: Callable[[], bool]) -> Report:
        runs = [self.recipe.run(repeat, score) for repeat in self.states]
        for run, state in zip(runs, self.states.values(), strict=True):
            run.restore(state)
        due = time.perf_counter() + self.seconds
        return _work(engine, runs, lambda: recalled() or time.perf_counter() >= due)


@dataclass(frozen=True, eq=False)
class Stretch:
    """Run some consecutive rollouts of one plain repeat, which should take about `seconds`."""

    recipe: Recipe
    repeat: int
    rollouts: range
    seconds: float

    @property
    def rows(self) -> int:
        return min(len(self.rollouts), self.recipe.batch_rows)

    def run(self, engine: Engine, score: Score | None, recalled: Callable[[], bool]) -> Report:
        return _work(engine, [self.recipe.plain_run(self.repeat, self.rollouts)], lambda: False)


Errand = Stint | Stretch


def _work(engine: Engine, runs: Sequence[Run], should_stop: Callable[[], bool]) -> Report:
    spent, began = Totals(), time.perf_counter()
    while unfinished := [run for run in runs if not run.done]:
        spent.add(advance_together(engine, unfinished))
        if should_stop():
            break
    return Report([run.state() for run in runs], spent, time.perf_counter() - began)


@runtime_checkable
class Crew(Engine, Protocol):
    """An engine whose workers also run errands. `run` is called only while none is away."""

    def hands(self, score: Score | None) -> int:
        """Return how many errands can be away at once: 0 until `run` has tried the system."""

    def send(self, errand: Errand, score: Score | None) -> None:
        """Start an errand, and return at once."""

    def recall(self, errand: Errand) -> None:
        """Ask for an errand to end after its present batch."""

    def receive(self) -> tuple[Errand, Report]:
        """Wait for any errand. After an error, `close` gives up the others."""


class Stumble(NamedTuple):
    """An error in a worker, and the batch with which the sampler's process can reproduce it."""

    batch: Batch  # without its score
    error: str
    is_import_error: bool


def attempt(
    work: Batch | Errand, engine: Engine, score: Score | None, recalled: Callable[[], bool]
) -> Outcome | Report | Stumble:
    """Do in a worker what it was sent. The error stays here, since it may not survive a pickle."""
    watched = _WatchedEngine(engine)
    try:
        if isinstance(work, Batch):
            return watched.run(dataclasses.replace(work, score=score))
        return work.run(watched, score, recalled)
    except BaseException as error:
        if watched.running is None:
            raise
        batch = dataclasses.replace(watched.running, score=None)
        return Stumble(batch, repr(error), isinstance(error, ImportError))


class _WatchedEngine:
    def __init__(self, engine: Engine) -> None:
        self._engine, self.steps = engine, engine.steps
        self.running: Batch | None = None

    def run(self, batch: Batch) -> Outcome:
        self.running = batch
        outcome = self._engine.run(batch)
        self.running = None
        return outcome

    def close(self) -> None:
        """The engine belongs to the worker."""
