"""The `local` engine: this process, joined by workers on the other cores once the job proves long.

It does not wait for them to start, and does their work if they fail. The noise is keyed, so that is
the same computation again, not a second draw.
"""

import math
import time
import warnings
from concurrent.futures import Future
from functools import cached_property
from operator import methodcaller
from typing import Any

import cloudpickle
import loky
import numpy as np
from threadpoolctl import ThreadpoolController

from stlams_ros.sampling.engine import Batch, Outcome
from stlams_ros.sampling.parallel.pool import PoolEngine
from stlams_ros.sampling.parallel.processes import Processes, WorkerLostError
from stlams_ros.sampling.parallel.task import Reply, Task
from stlams_ros.sampling.system import System
from stlams_ros.stl import BatchMonitor

# All in seconds. They decide who runs a row, and so never the result.
_WORTH_STARTING = 0.5  # of rollouts in this process
_TRIAL = 0.1  # a shorter batch measures mostly its overhead
_MIN_SHARE = 0.015  # of a batch; handing one over costs a fifth of this
_MIN_PATIENCE = 60.0  # with a silent worker
_PATIENCE = 20  # times what this process took for its own task, if that is longer

_FIRST_ROWS = 16
_MAX_LOSSES = 3  # rounds in a row
_MAX_CHANGES = 3  # a lazy cache changes a system once or twice; a counter or a generator, always


class MulticoreEngine(PoolEngine):
    """Keeps `workers` processes busy, this one among them: by default one a core, if it pays."""

    def __init__(self, system: System, monitor: BatchMonitor, workers: int | None = None) -> None:
        self._size, self._insist = workers or loky.cpu_count(), workers is not None
        super().__init__(system, monitor, self._size)
        self._system = system
        self._processes: Processes | None = None
        self._test: tuple[list[Future], bytes] | None = None  # of new workers, and the right answer
        self._trial_rows, self._trial_steps = _FIRST_ROWS, 0
        self._step_seconds = math.inf  # the least seen, since compiling and noise only add
        self._trials = self._changes = self._losses = 0

    def run(self, batch: Batch) -> Outcome:
        if batch.proposal is not None or len(batch) < 2:
            return self._engine.run(batch)
        outcomes = []
        while len(batch) and self._ready() < self._size:
            outcomes.append(self._run_trial(batch.take(slice(self._trial_rows))))
            batch = batch.take(slice(len(outcomes[-1].last), None))
        if len(batch):
            worth = self._step_seconds * _steps(batch) / _MIN_SHARE
            count = self._size if self._insist else int(min(self._size, worth))
            outcomes.append(self._share(batch, count) if count > 1 else self._engine.run(batch))
        return outcomes[0] if len(outcomes) == 1 else Outcome.join(outcomes)

    def close(self) -> None:
        if self._processes is not None:
            self._processes.close()
        self._processes = self._test = None

    def _run_trial(self, batch: Batch) -> Outcome:
        """Run a few rows here, time them, and start the workers if that has become worth it."""
        is_long = self._trials > 1 and self._trial_steps * self._step_seconds >= _WORTH_STARTING
        starting = self._processes is None and (self._insist or is_long)
        before, began = self._pickled(batch) if starting else None, time.perf_counter()
        outcome = self._engine.run(batch)
        seconds = time.perf_counter() - began
        self._step_seconds = min(self._step_seconds, seconds / _steps(batch))
        self._trials, self._trial_steps = self._trials + 1, self._trial_steps + _steps(batch)
        if seconds < _TRIAL and len(batch) == self._trial_rows and not self._insist:
            self._trial_rows *= 4
        if before and before == self._pickled(batch):
            self._start(batch.take(slice(_FIRST_ROWS)), outcome.take(slice(_FIRST_ROWS)))
        elif before:
            self._changes += 1
            if self._changes == _MAX_CHANGES:
                self._go_on_alone("it changes its own attributes as it runs")
        return outcome

    def _pickled(self, batch: Batch) -> bytes | None:
        try:
            return cloudpickle.dumps((self._system, batch.score))
        except Exception:  # an object may refuse in any way that it likes
            self._go_on_alone("it holds something that cannot be copied, such as a connection")
            return None

    def _start(self, batch: Batch, outcome: Outcome) -> None:
        """Have new workers run these rows again, which loads their kernels and tests them."""
        try:
            self._processes = Processes(self._size - 1)
            tasks: list[Task] = [methodcaller("run", batch)] * (self._size - 1)
            self._test = self._send(self._processes, tasks), _digits(outcome)
        except Exception as error:  # such as no more memory, or this being a daemon process
            self._go_on_alone(f"its workers cannot be started ({error})")

    def _ready(self) -> int:
        if self._test and (self._insist or all(future.done() for future in self._test[0])):
            (futures, expected), self._test = self._test, None
            for reply in self._replies(futures, math.inf):
                if reply.error is not None:
                    self._go_on_alone(f"in a worker it raised {reply.error}")
                elif reply.result is not None and _digits(reply.result) != expected:
                    self._go_on_alone("a copy of it gives other results for the same noise")
        return self._size if self._processes and not self._test else 1

    def _map(self, tasks: list[Task]) -> list[Any]:
        try:
            futures, began = self._send(self._processes, tasks[1:]), time.monotonic()
        except WorkerLostError:
            self._note_loss()
            return [None] * len(tasks)
        with self._thread_pools.limit(limits=1):
            results = [tasks[0](self._engine)]
        replies = self._replies(futures, max(_PATIENCE * (time.monotonic() - began), _MIN_PATIENCE))
        for task, reply in zip(tasks[1:], replies, strict=True):
            # Run here, a task raises the system's own error with its traceback, if it has one.
            results.append(reply.result if reply.error is None else task(self._engine))
            if reply.error is not None:
                self._go_on_alone(f"in a worker it raised {reply.error}")
        if futures and self._processes:
            self._losses = 0
        return results

    def _replies(self, futures: list[Future], seconds: float) -> list[Reply]:
        """Return empty ones if a worker has died or hung. New workers then start."""
        try:
            return self._collect(self._processes, futures, deadline=time.monotonic() + seconds)
        except WorkerLostError:
            self._note_loss()
            return [Reply()] * len(futures)

    def _note_loss(self) -> None:
        self.close()
        self._losses += 1
        if self._losses == _MAX_LOSSES:
            self._go_on_alone("its workers keep dying or hanging")

    def _go_on_alone(self, reason: str) -> None:
        self.close()
        if self._insist and self._size > 1:
            warnings.warn(f"{self._name} runs in one process: {reason}.", RuntimeWarning, 2)
        self._size = 1

    @cached_property
    def _thread_pools(self) -> ThreadpoolController:
        return ThreadpoolController()


def _steps(batch: Batch) -> int:
    """Return the steps that the batch takes if no rollout ends early."""
    return max(int(np.sum(batch.keys.shape[1] - 1 - batch.start)), 1)


def _digits(outcome: Outcome) -> bytes:
    return b"".join(a.tobytes() for a in (outcome.robustness, outcome.scores, outcome.features))
