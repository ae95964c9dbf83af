"""The `local` engine: this process and its forks each run a piece of every batch.

Whatever goes wrong with a fork, this process runs that piece itself. The noise is keyed, so that
is the same computation again, not a second draw.
"""

import math
import sys
import time
import warnings
from functools import cached_property
from typing import Any

import numba

from stlams_ros.sampling.engine import Batch, Outcome, Score
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.parallel.cores import usable_cores
from stlams_ros.sampling.parallel.fork_worker import ForkWorker
from stlams_ros.sampling.parallel.pieces import deal, gather, steps_ahead
from stlams_ros.sampling.parallel.portable import fingerprint
from stlams_ros.sampling.system import System
from stlams_ros.stl import BatchMonitor

# All in seconds. They decide who runs a row, and so never the result.
_WORTH_FORKING = 0.3  # of work that could have been shared, this batch's included
_SMALLEST_PIECE = 0.003  # handing one over costs a tenth of this
_TRIAL = 0.015  # a shorter one measures mostly the overhead of a batch
_LEAST_PATIENCE = 10.0
_PATIENCE = 20  # times our own piece's duration, after which a silent worker has hung

_MOST_LOSSES = 3  # batches in a row
_MOST_CHANGES = 3  # a lazy cache changes a system once or twice; a counter or a generator, always
_PIECE_SAMPLES = 100_000  # rows times samples that a process gets at once, where there is a choice
_MOST_PIECES = 8  # of that size in a batch, which this process has to hold


class _WorkerError(Exception):
    """The system raised in a worker."""


class MulticoreEngine:
    """Runs batches in up to `workers` processes, this one included.

    By default it takes every usable core, but only once the work has proved worth it.
    """

    def __init__(self, system: System, monitor: BatchMonitor, workers: int | None = None) -> None:
        self._system, self._engine = system, LocalEngine(system, monitor)
        self.steps = self._engine.steps
        # Elsewhere there is no fork, or the system's libraries do not survive one.
        self._processes = (workers or usable_cores()) if sys.platform == "linux" else 1
        self._insist = workers is not None
        samples = _PIECE_SAMPLES * min(max(self._processes, 2), _MOST_PIECES)
        self.batch_rows = max(samples // (self.steps + 1), 100, self._processes)
        self._workers: list[ForkWorker] = []
        self._score: Score | None = None  # the one that the workers have inherited
        self._compiled: set[type] = set()  # the kinds of score that have run in this process
        self._step_seconds = math.inf  # the least seen, since compiling and noise only add
        self._shareable_seconds = self._trial_seconds = 0.0
        self._trusted = False
        self._changes = self._losses = 0
        self._warned: dict[Any, Any] = {}

    def run(self, batch: Batch) -> Outcome:
        """Run every row to its end."""
        if self._processes == 1 or len(batch) < 2:
            return self._engine.run(batch)
        try:
            return self._run_in_parts(batch)
        except BaseException as error:
            self.close()  # they may be in the middle of a piece
            if not isinstance(error, Exception):
                raise
            failure = error
        # The error that one process meets first, with its own type and traceback.
        outcome = self._engine.run(batch)
        if not isinstance(failure, _WorkerError):
            raise failure
        self._go_on_alone(f"in a worker it raised {failure}")
        return outcome

    def close(self) -> None:
        """End the workers. A later batch would start new ones."""
        while self._workers:
            self._workers.pop().close()

    def _run_in_parts(self, batch: Batch) -> Outcome:
        outcomes = []
        while len(batch) and (rows := self._trial_rows(batch)):
            outcomes.append(self._try_out(batch.take(slice(rows))))
            batch = batch.take(slice(rows, None))
        if len(batch):
            count = self._piece_count(batch)
            outcomes.append(self._share(batch, count) if count > 1 else self._run_here(batch))
            self._shareable_seconds += self._seconds(batch) * self._is_divisible(batch)
        return outcomes[0] if len(outcomes) == 1 else Outcome.join(outcomes)

    def _seconds(self, batch: Batch) -> float:
        return self._step_seconds * max(steps_ahead(batch), 1)

    def _is_divisible(self, batch: Batch) -> bool:
        return len(batch) > 1 and self._seconds(batch) >= 2 * _SMALLEST_PIECE

    def _piece_count(self, batch: Batch) -> int:
        most = min(self._processes, len(batch))
        if self._insist:
            return most
        seconds = self._seconds(batch)
        if self._shareable_seconds + seconds < _WORTH_FORKING:
            return 1
        return max(int(min(most, seconds / _SMALLEST_PIECE)), 1)

    def _trial_rows(self, batch: Batch) -> int:
        """Return how many rows to run here first: to compile, or to learn about the system."""
        if self._piece_count(batch) == 1:
            return 0
        if type(batch.score) not in self._compiled:
            return 2
        if self._trusted:
            return 0
        if self._insist:
            return 1
        return math.ceil(2 * _TRIAL * len(batch) / self._seconds(batch))

    def _try_out(self, batch: Batch) -> Outcome:
        """Run some rows here, and see whether copies of the system would behave as it does."""
        if self._trusted or type(batch.score) not in self._compiled:
            return self._run_here(batch)
        before, began = fingerprint((self._system, batch.score)), time.perf_counter()
        outcome = self._run_here(batch)
        self._trial_seconds += time.perf_counter() - began
        if before is None:
            self._go_on_alone("it holds something that cannot be copied, such as a connection")
        elif _numba_uses_openmp():
            self._go_on_alone("Numba's OpenMP threads are running, and do not survive a fork")
        elif before == fingerprint((self._system, batch.score)):
            self._trusted = self._insist or self._trial_seconds >= _TRIAL
        else:
            self._changes += 1
            if self._changes == _MOST_CHANGES:
                self._go_on_alone("it changes its own attributes as it runs")
        return outcome

    def _run_here(self, batch: Batch) -> Outcome:
        began = time.perf_counter()
        outcome = self._engine.run(batch)
        seconds = time.perf_counter() - began
        self._step_seconds = min(self._step_seconds, seconds / max(steps_ahead(batch), 1))
        self._compiled.add(type(batch.score))
        return outcome

    def _share(self, batch: Batch, count: int) -> Outcome:
        with self._thread_pools.limit(limits=1):  # the forks inherit it
            workers = self._hire(count - 1, batch.score)
            rows = deal(batch, len(workers) + 1)
            own, *pieces = (batch.take(each) for each in rows)
            for worker, piece in zip(workers, pieces, strict=True):
                try:
                    worker.send(piece, _LEAST_PATIENCE)
                except OSError:
                    self._dismiss(worker)
            began = time.perf_counter()
            outcomes = [self._run_here(own)]
            patience = max(_PATIENCE * (time.perf_counter() - began), _LEAST_PATIENCE)
            for worker, piece in zip(workers, pieces, strict=True):
                outcomes.append(self._collect(worker, patience) or self._run_here(piece))
                if worker not in self._workers:
                    patience = _TRIAL  # the others have had their time as well
        self._losses = self._losses + 1 if len(self._workers) < count - 1 else 0
        if self._losses == _MOST_LOSSES:
            self._go_on_alone("its workers keep dying or hanging, or cannot be started")
        return gather(outcomes, rows)

    def _hire(self, count: int, score: Score | None) -> list[ForkWorker]:
        if score is not self._score:  # twice a run, and a user's function needs no pickle
            self.close()
            self._score = score
        try:
            while len(self._workers) < count:
                self._workers.append(ForkWorker(self._engine, score))
        except OSError:
            pass  # out of processes, memory or descriptors: fewer will do
        return self._workers[:count]

    def _collect(self, worker: ForkWorker, patience: float) -> Outcome | None:
        if worker not in self._workers:
            return None
        try:
            answer = worker.receive(patience)
        except OSError:
            self._dismiss(worker)
            return None
        if answer.outcome is None:
            raise _WorkerError(answer.error)
        for text, category, file, line in answer.warnings:
            warnings.warn_explicit(text, category, file, line, registry=self._warned)
        return answer.outcome

    def _dismiss(self, worker: ForkWorker) -> None:
        self._workers.remove(worker)
        worker.close()

    def _go_on_alone(self, reason: str) -> None:
        self.close()
        self._processes = 1
        if self._insist:
            name = type(self._system).__name__
            warnings.warn(f"{name} runs in one process: {reason}.", RuntimeWarning, stacklevel=2)

    @cached_property
    def _thread_pools(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()


def _numba_uses_openmp() -> bool:
    try:
        return numba.threading_layer() == "omp"
    except ValueError:  # no function with `parallel=True` has run
        return False
