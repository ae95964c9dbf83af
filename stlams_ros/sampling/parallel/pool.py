"""How work is divided among workers. It goes in rounds: a task each, and then all are awaited.

A task takes some runs further, or else, where the runs are too few or too large to send, it is
some rows of one batch. Between two rounds this process holds all state, so it can be saved.
"""

import math
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import Future
from functools import cached_property, partial
from operator import methodcaller
from typing import Any

import numpy as np

from stlams_ros.sampling.arrays import Arrays
from stlams_ros.sampling.engine import Batch, Engine, Outcome, Totals, rows_for
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.parallel.task import Reply, Task, run_task, with_own_code
from stlams_ros.sampling.repeat import DivisibleRun, Run, advance
from stlams_ros.sampling.system import System
from stlams_ros.stl import BatchMonitor

# A round lasts a tenth of the time so far. Longer ones cost less, but delay the checkpoints.
_MIN_ROUND, _MAX_ROUND = 6.0, 30.0  # s
_MAX_GROWTH = 8  # of a range of plain rollouts, from one round to the next


def advance_runs(
    runs: Sequence[Run], seconds: float, engine: Engine
) -> tuple[list[Arrays], Totals]:
    """Go on for about so long, but by one batch at least. Return the runs' states, and the cost."""
    totals, deadline = Totals(), time.monotonic() + seconds
    while unfinished := [run for run in runs if not run.done]:
        totals.add(advance(engine, unfinished))
        if time.monotonic() >= deadline:
            break
    return [run.state() for run in runs], totals


class PoolEngine(ABC):
    """An engine with workers, each of which has a copy of this process's `LocalEngine`."""

    def __init__(self, system: System, monitor: BatchMonitor, size: int) -> None:
        """`size` is the number of workers to expect."""
        self._engine, self._name = LocalEngine(system, monitor), type(system).__name__
        self.steps = self._engine.steps
        self.batch_rows = max(rows_for(max(size, 2), self.steps), size)
        self._worker_rows = self._range_rows = rows_for(1, self.steps)
        self._began = time.monotonic()
        self._warned: dict[Any, Any] = {}

    @abstractmethod
    def run(self, batch: Batch) -> Outcome:
        """Run every row to its end."""

    @abstractmethod
    def _ready(self) -> int:
        """Return how many tasks can run at once now."""

    @abstractmethod
    def _map(self, tasks: list[Task]) -> list[Any]:
        """Return each task's result, or None for one that was lost with its worker."""

    def min_runs(self, n: int) -> int:
        """Return how many runs of n rollouts should be under way, to keep the workers busy."""
        return self._ready() if n <= self._worker_rows else 1

    def advance(self, runs: Sequence[Run], n: int) -> Totals | None:
        """Take runs of n rollouts one round further. None: they had better go batch by batch."""
        workers, age = self._ready(), time.monotonic() - self._began
        seconds = min(max(age / 10, _MIN_ROUND), _MAX_ROUND)
        if workers > 1 and n <= self._worker_rows and len(runs) > workers / 2:
            return self._advance_groups(runs, min(workers, len(runs)), seconds)
        if workers > 1 and isinstance(runs[0], DivisibleRun):
            return self._advance_ranges(runs[0], workers, seconds)
        return None

    def _advance_groups(self, runs: Sequence[Run], workers: int, seconds: float) -> Totals:
        groups, totals = [runs[first::workers] for first in range(workers)], Totals()
        results = self._map([partial(advance_runs, group, seconds) for group in groups])
        for group, result in zip(groups, results, strict=True):
            if result is not None:
                for run, state in zip(group, result[0], strict=True):
                    run.restore(state)
                totals.add(result[1])
        return totals

    def _advance_ranges(self, run: DivisibleRun, workers: int, seconds: float) -> Totals:
        parts, totals, began = run.divide(workers, self._range_rows), Totals(), time.monotonic()
        for result in self._map([partial(advance_runs, [part], math.inf) for part in parts]):
            if result is None:  # a run holds one count of rollouts, so it cannot skip a range
                break
            run.merge(result[0][0])
            totals.add(result[1])
        growth = min(seconds / max(time.monotonic() - began, 1e-3), _MAX_GROWTH)
        self._range_rows = min(max(int(self._range_rows * growth), self._worker_rows), 2**40)
        return totals

    def _share(self, batch: Batch, count: int) -> Outcome:
        """Deal the rows out in the order of their starts, so that the shares take equally long."""
        if len(batch) == 0:
            return self._engine.run(batch)
        order = np.argsort(batch.start, kind="stable")
        shares = [order[first::count] for first in range(min(count, len(batch)))]
        results = self._map([methodcaller("run", batch.take(rows)) for rows in shares])
        outcomes = [
            r or self.run(batch.take(rows)) for r, rows in zip(results, shares, strict=True)
        ]
        return Outcome.join(outcomes).take(np.argsort(np.concatenate(shares)))

    @cached_property
    def _pickled_engine(self) -> bytes:
        return with_own_code([self._engine])[0]

    def _send(self, workers: Any, tasks: list[Task]) -> list[Future]:
        return [
            workers.submit(run_task, each, self._pickled_engine) for each in with_own_code(tasks)
        ]

    def _collect(self, workers: Any, futures: list[Future], **options: float) -> list[Reply]:
        """Wait for what `_send` returned, and pass the workers' warnings on."""
        waiting = set(futures)
        while waiting:
            waiting -= workers.first_done(waiting, **options)
        # A task raises only where its worker lacks this release.
        replies = [
            Reply(None, repr(e), True) if (e := f.exception()) else f.result() for f in futures
        ]
        for reply in replies:
            for text, category, file, line in reply.warnings:
                warnings.warn_explicit(text, category, file, line, registry=self._warned)
        return replies
