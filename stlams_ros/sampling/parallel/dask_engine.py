"""The `dask` engine: the sampler stays in this process, and a cluster runs the rollouts."""

from typing import Any

from stlams_ros.errors import InputError, RunError
from stlams_ros.sampling.engine import Batch, Outcome
from stlams_ros.sampling.parallel.cluster import Cluster
from stlams_ros.sampling.parallel.pool import PoolEngine
from stlams_ros.sampling.parallel.task import Task, with_own_code
from stlams_ros.sampling.system import System
from stlams_ros.stl import BatchMonitor

_EXPECTED_THREADS = 8  # of a cluster that is still empty, as when its jobs are queued
_ADVICE = " Workers need the same stlams_ros and the packages that the system imports."


class DaskEngine(PoolEngine):
    """Runs on `cluster`, which it leaves open."""

    def __init__(self, system: System, monitor: BatchMonitor, cluster: Cluster) -> None:
        super().__init__(system, monitor, cluster.threads() or _EXPECTED_THREADS)
        self._cluster, self._kind = cluster, type(system)
        self._tried = self._kind in cluster.tried

    def run(self, batch: Batch) -> Outcome:
        if not self._tried:
            self._try_here(batch.take(slice(2)))
        return self._share(batch, self._ready())

    def _ready(self) -> int:
        return (self._cluster.threads() or _EXPECTED_THREADS) if self._tried else 0

    def _try_here(self, batch: Batch) -> None:
        """Compile once, into the cache that local workers read, and refuse a wrong system."""
        for name, value in ((self._name, self._engine), ("The score function", batch.score)):
            try:
                with_own_code([value])
            except Exception as error:  # an object may refuse in any way that it likes
                raise InputError(
                    f"{name} cannot be sent to Dask's workers ({error}). Let it open files, locks "
                    "and connections in `__setstate__`, or use the local engine."
                ) from error
        # Every worker gets the same copy of a generator, so their rollouts would be twins.
        if (self._engine.run(batch).robustness != self._engine.run(batch).robustness).any():
            raise InputError(
                f"{self._name} gave two results for the same noise. On Dask, all its chance must "
                "come from the `noise` argument, and all its memory must be in the state."
            )
        self._tried = True
        self._cluster.tried.add(self._kind)

    def _map(self, tasks: list[Task]) -> list[Any]:
        replies = self._collect(self._cluster, self._send(self._cluster, tasks))
        for task, (_, error, lacks_code, _) in zip(tasks, replies, strict=True):
            if error is not None:
                if not lacks_code:
                    task(self._engine)  # raises the system's own error, with its traceback
                failed = f"A Dask worker failed where this process does not: {error}."
                raise RunError(failed + _ADVICE * lacks_code)
        return [reply.result for reply in replies]
