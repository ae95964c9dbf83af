"""A connection to a Dask cluster: the user's, or one that is started here on 127.0.0.1."""

import concurrent.futures
import contextlib
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

from stlams_ros.errors import RunError
from stlams_ros.extras import require
from stlams_ros.sampling.parallel.cores import usable_cores
from stlams_ros.sampling.parallel.settings import DaskSettings

_WORKER = Path(__file__).with_name("dask_worker.py")
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MAX_RESTARTS = 5  # of each worker, with no batch finished in between
_EXPECTED_THREADS = 8  # of a cluster that is still empty, as when its jobs are queued
_LOOK_INTERVAL = 0.5  # s
_HEADCOUNT_LIFE = 1.0  # s
_SCHEDULER_PATIENCE = 120.0  # s
_LOCAL_CONFIG = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # These wake every few milliseconds, and take the GIL to do so.
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}


def require_dask() -> Any:
    return require("distributed", "dask")


class _LocalWorkers:
    """Processes that cannot outlive this one, and are replaced if they die."""

    def __init__(self, address: str, count: int, folder: str) -> None:
        from dask.config import serialize

        self._command = [sys.executable, str(_WORKER), address, folder]
        self._environment = {
            **os.environ,
            **dict.fromkeys(_THREAD_LIMITS, "1"),
            "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
            "DASK_INTERNAL_INHERIT_CONFIG": serialize(_LOCAL_CONFIG),
        }
        self.restarts = 0
        self.processes = [self._start() for _ in range(count)]

    def replace_dead(self) -> None:
        for index, process in enumerate(self.processes):
            if process.poll() is not None:
                self.restarts += 1
                if self.restarts > _MAX_RESTARTS * len(self.processes):
                    raise RunError(
                        f"The local Dask workers keep ending, the last with status "
                        f"{process.returncode}."
                    )
                _end(process)
                self.processes[index] = self._start()

    def close(self) -> None:
        for process in self.processes:
            _end(process)

    def _start(self) -> subprocess.Popen:
        # In a session of its own, so that Ctrl-C reaches us alone. Our stdout may be for JSON.
        return subprocess.Popen(
            self._command,
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=2,
            start_new_session=True,
        )


def _end(process: subprocess.Popen) -> None:
    process.kill()
    process.communicate()


class Cluster:
    """A `distributed.Client`, and what engines need to know about its workers."""

    def __init__(
        self, client: Any, worker_timeout: float, own: _LocalWorkers | None = None
    ) -> None:
        self.client = client
        self._worker_timeout, self._own = worker_timeout, own
        self._threads, self._counted_at = 0, -_HEADCOUNT_LIFE
        self._empty_since: float | None = None

    def threads(self) -> int:
        """Return how many tasks can run at once, counting local workers that are still starting."""
        if self._own is not None:
            return len(self._own.processes)
        return self._connected_threads() or _EXPECTED_THREADS

    def fetch(self, futures: list[Any]) -> concurrent.futures.Future:
        """Begin to fetch the results, or an error."""
        return self._in_background(self.client.gather, futures)

    def first_fetched(self, fetches: Collection[concurrent.futures.Future]) -> Any:
        """Return one of them that is done, tending the cluster meanwhile."""
        first = concurrent.futures.FIRST_COMPLETED
        while not (done := [fetch for fetch in fetches if fetch.done()]):
            if not concurrent.futures.wait(fetches, _LOOK_INTERVAL, first).done:
                self._check()
        self._note_progress()
        return done[0]

    def tell_workers(self, function: Callable[[str], None], text: str) -> None:
        """Have every worker call `function(text)`. Do not wait, and do not mind if one cannot."""
        if self.client.status == "running":
            self._in_background(self.client.run, function, text, on_error="ignore")

    def _in_background(self, call: Any, *arguments: Any, **options: Any) -> Any:
        import asyncio  # loaded with Dask, and not needed without it

        async def run() -> Any:
            return await call(*arguments, **options)  # in the client's loop, it gives a coroutine

        return asyncio.run_coroutine_threadsafe(run(), self.client.loop.asyncio_loop)

    def first_ended(self, futures: list[Any]) -> list[Any]:
        """Wait until some of these long tasks have ended, and return those."""
        while not (ended := [future for future in futures if future.done()]):
            time.sleep(_LOOK_INTERVAL)
            self._check()
        self._note_progress()
        return ended

    def _note_progress(self) -> None:
        self._empty_since = None
        if self._own is not None:
            self._own.restarts = 0
            self._own.replace_dead()

    def _check(self) -> None:
        """Replace dead local workers. Raise RunError if waiting for tasks has become pointless."""
        if self._own is not None:
            self._own.replace_dead()
        if self._connected_threads():
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
        elif time.monotonic() - self._empty_since > self._worker_timeout:
            raise RunError(
                f"The Dask cluster has had no worker for {self._worker_timeout:g} s. Start some, "
                "or raise dask.worker_timeout."
            )

    def _connected_threads(self) -> int:
        if time.monotonic() - self._counted_at >= _HEADCOUNT_LIFE:
            if self.client.status != "running":
                raise lost_scheduler()
            try:
                threads = self.client.nthreads(callback_timeout=_SCHEDULER_PATIENCE)
            except Exception as error:  # silent, or closing, which shows in many ways
                raise lost_scheduler() from error
            self._threads, self._counted_at = sum(threads.values()), time.monotonic()
        return self._threads


def lost_scheduler() -> RunError:
    return RunError("The connection to the Dask scheduler was lost.")


@contextlib.contextmanager
def connect(settings: DaskSettings, workers: int | None = None) -> Iterator[Cluster]:
    """Yield the cluster at `settings.scheduler`, or else a local one of `workers` processes."""
    distributed = require_dask()
    with contextlib.ExitStack() as stack:
        stack.enter_context(_quiet())
        address, own = settings.scheduler, None
        if address is None:
            folder = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="stlams-dask-", ignore_cleanup_errors=True)
            )
            address = stack.enter_context(_local_scheduler(distributed)).scheduler_address
            own = _LocalWorkers(address, workers or usable_cores(), folder)
            stack.callback(own.close)
        try:
            client = distributed.Client(
                address,
                timeout=settings.connect_timeout,
                set_as_default=False,
                direct_to_workers=own is not None,  # remote ones may be behind a firewall
            )
        except (OSError, TypeError, ValueError) as error:
            raise RunError(f"No Dask scheduler answers at {address}: {error}") from error
        stack.callback(_close, client)
        yield Cluster(client, settings.worker_timeout, own)


def _local_scheduler(distributed: Any) -> Any:
    import dask

    with dask.config.set(_LOCAL_CONFIG):
        return distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            silence_logs=False,
            dashboard_address=None,
            # With no dashboard it still listens for HTTP, so that needs an address too.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        )


def _close(client: Any) -> None:
    with contextlib.suppress(OSError, TimeoutError):  # the scheduler may have gone
        client.close()


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for what we survive, or report in one sentence."""
    with contextlib.ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield
