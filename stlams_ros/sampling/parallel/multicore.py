"""The `local` engine: this process and its forks share batches, and the forks run errands.

Whatever goes wrong with a fork, this process does that work itself. The noise is keyed, so that
is the same computation again, not a second draw.
"""

import dataclasses
import math
import sys
import time
import warnings
from functools import cached_property
from typing import Any

import numba

from stlams_ros.sampling.batch_size import rows_for
from stlams_ros.sampling.engine import Batch, Outcome, Score
from stlams_ros.sampling.errands import Errand, Report, Stumble
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.parallel.cores import usable_cores
from stlams_ros.sampling.parallel.forks import Forks
from stlams_ros.sampling.parallel.pieces import deal, gather, steps_ahead
from stlams_ros.sampling.parallel.portable import fingerprint
from stlams_ros.sampling.system import System
from stlams_ros.stl import BatchMonitor

# All in seconds. They decide who runs a row, and so never the result.
_WORTH_FORKING = 0.3  # of work that could have been shared, this batch's included
_SMALLEST_PIECE = 0.003  # handing one over costs a tenth of this
_TRIAL = 0.015  # a shorter one measures mostly the overhead of a batch
_MIN_PATIENCE = 10.0
_PATIENCE = 20  # times the expected duration, after which a silent worker has hung

_MAX_LOSSES = 3  # batches in a row, or errands for each worker
_MAX_CHANGES = 3  # a lazy cache changes a system once or twice; a counter or a generator, always


class _WorkerError(Exception):
    """The system raised in a worker."""


class MulticoreEngine:
    """Keeps up to `workers` processes busy. This one is among them, unless it awaits errands.

    By default it takes every usable core, but only once the work has proved worth it.
    """

    def __init__(self, system: System, monitor: BatchMonitor, workers: int | None = None) -> None:
        self._system, self._engine = system, LocalEngine(system, monitor)
        self.steps = self._engine.steps
        # Elsewhere there is no fork, or the system's libraries do not survive one.
        self._processes = (workers or usable_cores()) if sys.platform == "linux" else 1
        self._insist = workers is not None
        self.batch_rows = max(rows_for(max(self._processes, 2), self.steps), self._processes)
        self._forks = Forks(self._engine, _MIN_PATIENCE)
        self._compiled: set[type] = set()  # the kinds of score that have run in this process
        self._step_seconds = math.inf  # the least seen, since compiling and noise only add
        self._shareable_seconds = self._trial_seconds = 0.0
        self._trusted = False
        self._changes = self._losses = 0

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

    def hands(self, score: Score | None) -> int:
        """Return how many errands can be away at once."""
        is_worth_it = self._insist or self._shareable_seconds >= _WORTH_FORKING
        is_ready = self._trusted and type(score) in self._compiled
        return self._processes if self._processes > 1 and is_ready and is_worth_it else 0

    def send(self, errand: Errand, score: Score | None) -> None:
        with self._thread_pools.limit(limits=1):  # the forks inherit it
            self._forks.hire(self._processes, score)
        expected = errand.seconds + self._step_seconds * self.steps * errand.rows
        self._forks.send_errand(errand, max(_PATIENCE * expected, _MIN_PATIENCE))

    def recall(self, errand: Errand) -> None:
        self._forks.recall(errand)

    def receive(self) -> tuple[Errand, Report]:
        errand, answer = self._forks.first_back()
        score = self._forks.score
        if isinstance(answer, Stumble):
            self._forks.dismiss_all()
            self._engine.run(dataclasses.replace(answer.batch, score=score))
            self._go_on_alone(f"in a worker it raised {answer.error}")
        elif self._processes > 1:
            self._count_losses(answer is None)
        if not isinstance(answer, Report):
            answer = errand.run(self._engine, score, recalled=lambda: True)
        return errand, answer

    def close(self) -> None:
        """End the workers. Later work would start new ones."""
        self._forks.close()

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
            if self._changes == _MAX_CHANGES:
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
            workers = self._forks.hire(count - 1, batch.score)
            rows = deal(batch, len(workers) + 1)
            own, *pieces = (batch.take(each) for each in rows)
            for worker, piece in zip(workers, pieces, strict=True):
                self._forks.send(worker, piece)
            began = time.perf_counter()
            outcomes = [self._run_here(own)]
            patience = max(_PATIENCE * (time.perf_counter() - began), _MIN_PATIENCE)
            for worker, piece in zip(workers, pieces, strict=True):
                answer = self._forks.collect(worker, patience)
                if isinstance(answer, Stumble):
                    raise _WorkerError(answer.error)
                outcomes.append(answer if isinstance(answer, Outcome) else self._run_here(piece))
                if answer is None:
                    patience = _TRIAL  # the others have had their time as well
        is_loss = sum(worker in self._forks for worker in workers) < count - 1
        self._count_losses(self._processes * is_loss)
        return gather(outcomes, rows)

    def _count_losses(self, losses: int) -> None:
        self._losses = self._losses + losses if losses else 0
        if self._losses >= _MAX_LOSSES * self._processes:
            self._go_on_alone("its workers keep dying or hanging, or cannot be started")

    def _go_on_alone(self, reason: str) -> None:
        self._forks.dismiss_all()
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
