"""Workers on this machine: loky's executor, whose processes import no script and end with us."""

import concurrent.futures
import contextlib
import math
import os
import signal
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import BrokenExecutor, Future
from typing import Any

import loky

from stlams_ros.errors import RunError
from stlams_ros.parent import end_with_parent

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
POLL_INTERVAL = 0.2  # s


class WorkerLostError(RunError):
    def __init__(self) -> None:
        super().__init__("A worker was ended from outside, perhaps for lack of memory.")


@contextlib.contextmanager
def without_ctrl_c() -> Iterator[None]:
    """Processes that start within never see Ctrl-C: this one answers it, and ends them."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class Processes:
    """`count` processes, which start with the first task. A lost one makes them all useless."""

    def __init__(self, count: int) -> None:
        self._executor = loky.ProcessPoolExecutor(
            count, initializer=end_with_parent, initargs=(os.getpid(),), env=ONE_THREAD
        )

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        try:
            with without_ctrl_c():
                return self._executor.submit(function, *arguments)
        except BrokenExecutor as error:
            raise WorkerLostError from error

    def first_done(self, futures: Collection[Future], deadline: float = math.inf) -> set[Future]:
        """Wait until some have ended, and return those. `deadline` is by `time.monotonic`."""
        first = concurrent.futures.FIRST_COMPLETED
        while not (done := concurrent.futures.wait(futures, POLL_INTERVAL, first).done):
            if time.monotonic() > deadline or any(each.exitcode for each in self._workers()):
                raise WorkerLostError
        if any(isinstance(future.exception(), BrokenExecutor) for future in done):
            raise WorkerLostError
        return done

    def close(self) -> None:
        # If a worker dies while it sends a result, loky waits for the rest, even at shutdown.
        # Only the end of the pipe stops that, and loky offers no public way to bring it about.
        for worker in self._workers():
            if worker.exitcode is None:
                os.kill(worker.pid, signal.SIGKILL)
        self._executor._result_queue._writer.close()
        self._executor.shutdown(kill_workers=True)

    def _workers(self) -> list[Any]:
        return list(self._executor._processes.values())
