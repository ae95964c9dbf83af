"""The `dask` engine: the sampler stays in this process, and a cluster runs the rollouts."""

import concurrent.futures
import dataclasses
import pickle
import uuid
import warnings
from typing import Any

import numpy as np

from stlams_ros.errors import InputError, RunError
from stlams_ros.sampling.batch_size import rows_for
from stlams_ros.sampling.engine import Batch, Outcome, Score
from stlams_ros.sampling.errands import Errand, Report, Stumble
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.parallel.cluster import Cluster, lost_scheduler, require_dask
from stlams_ros.sampling.parallel.dask_task import Parcel, Task, note_recall
from stlams_ros.sampling.parallel.pieces import deal, gather
from stlams_ros.sampling.parallel.portable import with_own_code
from stlams_ros.sampling.system import System
from stlams_ros.stl import BatchMonitor

_PIECE_SAMPLES = 20_000  # smaller pieces even out unequal workers, but each costs milliseconds
_PIECES_A_THREAD = 4


@dataclasses.dataclass
class _Away:
    task: Task
    futures: list[Any]
    fetch: concurrent.futures.Future
    is_recalled: bool = False


class DaskEngine:
    """Runs batches and errands on `cluster`, which it leaves open."""

    def __init__(self, system: System, monitor: BatchMonitor, cluster: Cluster) -> None:
        self._engine, self._cluster = LocalEngine(system, monitor), cluster
        self._name = type(system).__name__
        self.steps = self._engine.steps
        self.batch_rows = rows_for(cluster.threads(), self.steps)
        self._engine_parcel = _parcel(self._engine, self._name)
        self._score: Score | None = None
        self._score_parcel = _parcel(None, "")
        self._tried: set[type] = set()  # kinds of score
        self._is_news = True
        self._away: dict[Errand, _Away] = {}

    def run(self, batch: Batch) -> Outcome:
        """Run every row to its end."""
        if len(batch) == 0:
            return self._engine.run(batch)
        if type(batch.score) not in self._tried:
            self._try_here(batch.take(slice(2)))
        self._use(batch.score)
        threads = self._cluster.threads()
        each = np.clip(batch.keys.size // (threads * _PIECE_SAMPLES), 1, _PIECES_A_THREAD)
        rows = deal(batch, threads * int(each))
        tasks = [self._task("rollouts", batch.take(piece)) for piece in rows]
        outcomes = self._compute(tasks, with_content=self._is_news)
        self._is_news = False
        if unanswered := [index for index, outcome in enumerate(outcomes) if outcome is None]:
            again = self._compute([tasks[index] for index in unanswered], with_content=True)
            for index, outcome in zip(unanswered, again, strict=True):
                outcomes[index] = outcome
        return gather(outcomes, rows)

    def hands(self, score: Score | None) -> int:
        """Return how many errands can be away at once."""
        return self._cluster.threads() if type(score) in self._tried else 0

    def send(self, errand: Errand, score: Score | None) -> None:
        self._use(score)
        self._away[errand] = self._start(self._task("errand", errand), with_content=False)

    def recall(self, errand: Errand) -> None:
        away = self._away[errand]
        if not away.is_recalled:
            away.is_recalled = True
            self._cluster.tell_workers(note_recall, away.task.name)

    def receive(self) -> tuple[Errand, Report]:
        while True:
            errands = {away.fetch: errand for errand, away in self._away.items()}
            errand = errands[self._cluster.first_fetched(errands)]
            away = self._away.pop(errand)
            (report,) = self._results(away.futures, away.fetch)
            if report is not None:
                return errand, report
            self._away[errand] = self._start(away.task, with_content=True)

    def close(self) -> None:
        """Give up the errands. The cluster belongs to whoever opened it."""
        for errand, away in self._away.items():
            self.recall(errand)
            _release(away.futures)
        self._away.clear()

    def _use(self, score: Score | None) -> None:
        if score is not self._score:
            self._score_parcel = _parcel(score, "The score function")
            self._score, self._is_news = score, True

    def _task(self, kind: str, work: Batch | Errand) -> Task:
        # The scheduler learns how long tasks take from the first word of their names.
        return Task(f"{kind}-{uuid.uuid4().hex}", work, self._engine_parcel, self._score_parcel)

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

    def _start(self, task: Task, with_content: bool) -> _Away:
        futures = self._submit([task], with_content)
        return _Away(task, futures, self._cluster.fetch(futures))

    def _compute(self, tasks: list[Task], with_content: bool) -> list[Any]:
        futures = self._submit(tasks, with_content)
        return self._results(futures, self._cluster.fetch(futures))

    def _submit(self, tasks: list[Task], with_content: bool) -> list[Any]:
        client = self._cluster.client
        if client.status != "running":
            raise lost_scheduler()
        pickles = [task.pickled(with_content) for task in tasks]
        keys = [f"{task.name}-{int(with_content)}" for task in tasks]
        with warnings.catch_warnings():
            # Dask advises scattering, but what is scattered dies with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            # Were they pure, Dask would hash each task's `repr`, at some 20 ms a megabyte.
            return client.map(pickle.loads, pickles, key=keys, pure=False)

    def _results(self, futures: list[Any], fetch: concurrent.futures.Future) -> list[Any]:
        try:
            self._cluster.first_fetched([fetch])
            if fetch.cancelled() or fetch.exception() is not None:
                raise self._explain_loss(futures)
        finally:
            _release(futures)
        for result in fetch.result():
            if isinstance(result, Stumble):
                if not result.is_import_error:  # raise the system's own error, if it has one here
                    self._engine.run(dataclasses.replace(result.batch, score=self._score))
                raise _blame_worker(result.error, result.is_import_error)
        return fetch.result()

    def _explain_loss(self, futures: list[Any]) -> RunError:
        failure = next((each.exception() for each in futures if each.status == "error"), None)
        if failure is None:
            return lost_scheduler()
        if isinstance(failure, require_dask().KilledWorker):
            return RunError(
                "The same rollouts have ended several Dask workers in a row. "
                f"{self._name} may be crashing them, or they may lack memory."
            )
        # A task that names what the worker's release lacks cannot even be unpickled.
        return _blame_worker(repr(failure), isinstance(failure, ImportError | AttributeError))


def _release(futures: list[Any]) -> None:
    for future in futures:
        future.release()  # which also drops those that have not run


def _blame_worker(error: str, lacks_code: bool) -> RunError:
    advice = " Workers need the same stlams_ros and the packages that the system imports."
    return RunError(
        f"A Dask worker failed where this process does not: {error}.{advice * lacks_code}"
    )


def _parcel(value: Any, name: str) -> Parcel:
    try:
        return Parcel.of(with_own_code(value))
    except Exception as error:  # an object may refuse in any way that it likes
        raise InputError(
            f"{name} cannot be sent to Dask's workers ({error}). Let it open files, locks and "
            "connections in `__setstate__`, or use the local engine."
        ) from error
