"""A connection to a Dask cluster: the user's, or one that is started here on 127.0.0.1."""

import concurrent.futures
import contextlib
import logging
import os
import pickle
import signal
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from typing import Any

import loky

import stlams_ros
from stlams_ros.errors import RunError
from stlams_ros.extras import require
from stlams_ros.sampling.parallel.processes import ONE_THREAD, POLL_INTERVAL, without_ctrl_c
from stlams_ros.sampling.parallel.settings import DaskSettings

_SCHEDULER_TIMEOUT = 120.0  # s
_LOST = "The connection to the Dask scheduler was lost."
_LOCAL_CONFIG = {
    # Dask's own way to start a process imports the user's script again, which needs a main guard.
    "distributed.worker.multiprocessing-method": "loky",
    "distributed.nanny.pre-spawn-environ": ONE_THREAD,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # These wake every few milliseconds, and take the GIL to do so.
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}
_QUIET = logging.CRITICAL + 1  # Dask logs tracebacks for what we survive, or report in a sentence


def require_dask() -> Any:
    return require("distributed", "dask")


class Cluster:
    """The executor of a `distributed.Client`. Dask itself repeats a lost worker's task."""

    def __init__(self, client: Any, worker_timeout: float) -> None:
        self.client, self._worker_timeout = client, worker_timeout
        self.tried: set[type] = set()  # kinds of system: a campaign's many runs need one trial
        # Were tasks pure, Dask would hash each, at some 20 ms a megabyte.
        self._executor = client.get_executor(pure=False)

    def threads(self) -> int:
        """Return how many tasks can run at once now."""
        # A scheduler that is silent, or closing, shows it in many ways.
        with contextlib.suppress(Exception):
            if self.client.status == "running":
                return sum(self.client.nthreads(callback_timeout=_SCHEDULER_TIMEOUT).values())
        raise RunError(_LOST)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        if self.client.status != "running":
            raise RunError(_LOST)
        with warnings.catch_warnings():
            # Dask advises scattering, but what is scattered dies with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._executor.submit(pickle.loads, pickle.dumps(_Call(function, *arguments)))

    def first_done(self, futures: Collection[Future]) -> set[Future]:
        """Wait until some have ended, and return those."""
        first, staffed = concurrent.futures.FIRST_COMPLETED, time.monotonic()
        while not (done := concurrent.futures.wait(futures, 5 * POLL_INTERVAL, first).done):
            if self.threads():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > self._worker_timeout:
                raise RunError(
                    f"The Dask cluster has had no worker for {self._worker_timeout:g} s. Start "
                    "some, or raise dask.worker_timeout."
                )
        if any(future.cancelled() for future in done):
            raise RunError(_LOST)
        if any(isinstance(future.exception(), require_dask().KilledWorker) for future in done):
            raise RunError(
                "The same rollouts have ended several Dask workers in a row. The system may be "
                "crashing them, or they may lack memory."
            )
        return done


class _Call:
    """Unpickling it makes the call, so the scheduler sees bytes alone and needs no stlams_ros."""

    def __init__(self, *call: Any) -> None:
        self._call = call

    def __reduce__(self) -> tuple[Any, ...]:
        return _call, (stlams_ros.__version__, *self._call)


def _call(version: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if version != stlams_ros.__version__:
        raise ImportError(f"the worker has stlams_ros {stlams_ros.__version__}, not {version}")
    return function(*arguments)


@contextlib.contextmanager
def connect(settings: DaskSettings | Any, workers: int | None = None) -> Iterator[Cluster]:
    """Yield the cluster at `settings.scheduler`, or else a local one of `workers` processes.

    In place of settings it takes a user's `distributed.Client` or a `Cluster`, which stay open.
    """
    distributed = require_dask()
    if isinstance(settings, Cluster):
        yield settings
        return
    if isinstance(settings, distributed.Client):
        yield Cluster(settings, DaskSettings().worker_timeout)
        return
    with contextlib.ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(_QUIET)
        address = settings.scheduler or stack.enter_context(_local_cluster(workers))
        try:
            client = distributed.Client(
                address,
                timeout=settings.connect_timeout,
                set_as_default=False,
                direct_to_workers=not settings.scheduler,  # remote ones may be behind a firewall
            )
        except (OSError, TypeError, ValueError) as error:
            raise RunError(f"No Dask scheduler answers at {address}: {error}") from error
        try:
            yield Cluster(client, settings.worker_timeout)
        finally:
            with contextlib.suppress(OSError, TimeoutError):  # the scheduler may have gone
                client.close()


@contextlib.contextmanager
def _local_cluster(workers: int | None) -> Iterator[str]:
    """Yield its address. Dask replaces workers that die, and ends them all if this process does."""
    with require("dask", "dask").config.set(_LOCAL_CONFIG), contextlib.ExitStack() as stack:
        with without_ctrl_c():
            cluster = require_dask().LocalCluster(
                n_workers=workers or loky.cpu_count(),
                threads_per_worker=1,
                memory_limit=0,
                host="127.0.0.1",
                silence_logs=_QUIET,
                dashboard_address=None,
                # With no dashboard it still listens for HTTP, so that needs an address too.
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            )
            stack.callback(_close, cluster)
        yield cluster.scheduler_address


def _close(cluster: Any) -> None:
    """Dask would wait for busy workers, and then find no way to kill a process of loky's."""
    for nanny in cluster.workers.values():
        nanny.close_gracefully()  # so that it starts no replacement
        with contextlib.suppress(TypeError, ProcessLookupError):  # it has gone already
            os.kill(nanny.pid, signal.SIGKILL)
    cluster.close()
