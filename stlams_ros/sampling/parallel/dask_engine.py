"""The `dask` engine: the sampler stays in this process, and a cluster runs its batches."""

import pickle
import uuid
import warnings
from typing import Any

import numpy as np

from stlams_ros.errors import InputError, RunError
from stlams_ros.sampling.engine import Batch, Outcome, Score
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.parallel.cluster import Cluster, lost_scheduler, require_dask
from stlams_ros.sampling.parallel.dask_task import Parcel, Task
from stlams_ros.sampling.parallel.pieces import deal, gather
from stlams_ros.sampling.parallel.portable import with_own_code
from stlams_ros.sampling.system import System
from stlams_ros.stl import BatchMonitor

_THREAD_SAMPLES = 100_000  # rows times samples that a thread gets in a batch, given the choice
_MOST_SAMPLES = 800_000  # in a batch, which this process has to hold
_PIECE_SAMPLES = 20_000  # smaller pieces even out unequal workers, but each costs milliseconds
_PIECES_A_THREAD = 4


class DaskEngine:
    """Runs batches on `cluster`, which it leaves open."""

    def __init__(self, system: System, monitor: BatchMonitor, cluster: Cluster) -> None:
        self._engine, self._cluster = LocalEngine(system, monitor), cluster
        self._name = type(system).__name__
        self.steps = self._engine.steps
        samples = min(cluster.threads() * _THREAD_SAMPLES, _MOST_SAMPLES)
        self.batch_rows = max(samples // (self.steps + 1), 100)
        self._engine_parcel = _parcel(self._engine, self._name)
        self._score: Score | None = None
        self._score_parcel = _parcel(None, "")
        self._tried: set[type] = set()  # kinds of score
        self._is_news = True

    def run(self, batch: Batch) -> Outcome:
        """Run every row to its end."""
        if len(batch) == 0:
            return self._engine.run(batch)
        if type(batch.score) not in self._tried:
            self._try_here(batch.take(slice(2)))
        if batch.score is not self._score:
            self._score, self._is_news = batch.score, True
            self._score_parcel = _parcel(batch.score, "The score function")
        threads = self._cluster.threads()
        each = np.clip(batch.keys.size // (threads * _PIECE_SAMPLES), 1, _PIECES_A_THREAD)
        rows = deal(batch, threads * int(each))
        tasks = [Task(batch.take(piece), self._engine_parcel, self._score_parcel) for piece in rows]
        outcomes = self._compute(tasks, with_content=self._is_news)
        self._is_news = False
        if unanswered := [index for index, outcome in enumerate(outcomes) if outcome is None]:
            again = self._compute([tasks[index] for index in unanswered], with_content=True)
            for index, outcome in zip(unanswered, again, strict=True):
                outcomes[index] = outcome
        return gather(outcomes, rows)

    def close(self) -> None:
        """There is nothing to release: the cluster belongs to whoever opened it."""

    def _try_here(self, batch: Batch) -> None:
        """Compile once, into the cache that local workers read, and refuse a wrong system."""
        outcome = self._engine.run(batch)
        # Every worker gets the same copy of a generator, so their rollouts would be twins.
        if not self._tried and (outcome.robustness != self._engine.run(batch).robustness).any():
            raise InputError(
                f"{self._name} gave two results for the same noise. On Dask, all its chance must "
                "come from the `noise` argument, and all its memory must be in the state."
            )
        self._tried.add(type(batch.score))

    def _compute(self, tasks: list[Task], with_content: bool) -> list[Any]:
        futures = self._submit([task.pickled(with_content) for task in tasks])
        try:
            return self._results(futures, tasks)
        finally:
            for future in futures:
                future.release()  # which also drops those that have not run

    def _submit(self, tasks: list[bytes]) -> list[Any]:
        client, name = self._cluster.client, uuid.uuid4().hex
        if client.status != "running":
            raise lost_scheduler()
        with warnings.catch_warnings():
            # Dask advises scattering, but what is scattered dies with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            keys = [f"rollouts-{name}-{index}" for index in range(len(tasks))]
            return client.map(pickle.loads, tasks, key=keys)

    def _results(self, futures: list[Any], tasks: list[Task]) -> list[Any]:
        gathered = self._cluster.gather(futures)
        if not gathered.cancelled() and gathered.exception() is None:
            return gathered.result()
        for future, task in zip(futures, tasks, strict=True):
            if future.status == "error":
                failure = future.exception()
                raise self._blame(failure, task.batch) from failure
        raise lost_scheduler()

    def _blame(self, failure: BaseException, batch: Batch) -> RunError:
        """Raise the system's own error if it has one here too, or else blame the worker."""
        if isinstance(failure, require_dask().KilledWorker):
            return RunError(
                "The same rollouts have ended several Dask workers in a row. "
                f"{self._name} may be crashing them, or they may lack memory."
            )
        advice = ""
        if isinstance(failure, ImportError):
            advice = " Workers need the same stlams_ros and the packages that the system imports."
        else:
            self._engine.run(batch)
        return RunError(f"A Dask worker failed where this process does not: {failure!r}.{advice}")


def _parcel(value: Any, name: str) -> Parcel:
    try:
        return Parcel.of(with_own_code(value))
    except Exception as error:  # an object may refuse in any way that it likes
        raise InputError(
            f"{name} cannot be sent to Dask's workers ({error}). Let it open files, locks and "
            "connections in `__setstate__`, or use the local engine."
        ) from error
