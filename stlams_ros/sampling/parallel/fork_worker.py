"""A forked copy of this process that runs pieces of batches, and errands.

A fork starts in milliseconds, inherits the compiled kernels, and needs no main guard and no
importable system. Its dangers are met here: it shares no pipe or socket with its parent, and the
parent never waits for it without a limit.
"""

import contextlib
import ctypes
import dataclasses
import gc
import math
import mmap
import os
import signal
import socket
import stat
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from stlams_ros.sampling.auto.score import AutoScore
from stlams_ros.sampling.engine import Batch, Engine, Outcome, Score
from stlams_ros.sampling.errands import Errand, Report, Stumble, attempt
from stlams_ros.sampling.parallel.link import receive, send, socket_pair

_PR_SET_PDEATHSIG = 1


class Answer(NamedTuple):
    result: Outcome | Report | Stumble
    warnings: tuple[tuple[str, type[Warning], str, int], ...]  # text, category, file, line


class ForkWorker:
    """Runs `engine` on work that has the given `score`, or the one that it was last sent.

    `send` and `receive` raise OSError if the worker has died or has kept silent for `timeout`.
    """

    def __init__(self, engine: Engine, score: Score | None) -> None:
        self._socket, theirs = socket_pair()
        self._recalled = mmap.mmap(-1, 1)  # a byte that both processes see
        self.deadline = math.inf  # by which its errand must be back
        parent = os.getpid()
        _flush_output()  # or both would write what is buffered
        with theirs, _signals_held() as mask, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # Python 3.12 on, about threads
            self.pid = os.fork()
            if self.pid == 0:
                _live(parent, mask, theirs, engine, score, lambda: bool(self._recalled[0]))

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, work: Batch | Errand | AutoScore, timeout: float) -> None:
        if isinstance(work, Batch):
            work = dataclasses.replace(work, score=None)
        self._recalled[0] = False
        self._socket.settimeout(timeout)
        send(self._socket, work)

    def recall(self) -> None:
        self._recalled[0] = True

    def receive(self, timeout: float) -> Answer:
        self._socket.settimeout(timeout)
        return receive(self._socket)

    def close(self) -> None:
        self._socket.close()
        with contextlib.suppress(ChildProcessError, ProcessLookupError):  # reaped by the user
            if os.waitpid(self.pid, os.WNOHANG)[0] == 0:
                os.kill(self.pid, signal.SIGKILL)
                os.waitpid(self.pid, 0)


@contextlib.contextmanager
def _signals_held() -> Iterator[set[Any]]:
    """A Ctrl-C must not raise in a child that still has its parent's handlers and stack."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    try:
        yield mask
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def die_with_parent() -> None:
    """Have Linux kill this process when its parent ends, even by `kill -9`."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _live(
    parent: int,
    mask: set[Any],
    link: socket.socket,
    engine: Engine,
    score: Score | None,
    recalled: Callable[[], bool],
) -> NoReturn:
    try:
        die_with_parent()
        gc.freeze()  # a collection would copy every page, and finalise the parent's objects
        _reset_signals(mask)
        _disown_descriptors(link.fileno())
        np.random.seed()  # noqa: NPY002  (a system that draws from it must not draw twins)
        link.settimeout(None)
        while os.getppid() == parent:
            work = receive(link)
            if isinstance(work, AutoScore):
                score = work
                continue
            with warnings.catch_warnings(record=True) as caught:
                result = attempt(work, engine, score, recalled)
            _flush_output()
            heard = ((str(w.message), w.category, w.filename, w.lineno) for w in caught)
            send(link, Answer(result, tuple(heard)))
    finally:
        os._exit(0)  # never into the parent's code, or its exit handlers


def _reset_signals(mask: set[Any]) -> None:
    signal.set_wakeup_fd(-1)
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers it, and ends us
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _disown_descriptors(link: int) -> None:
    """Make what the parent has open unusable here, except for its output and its logs.

    Two processes on one simulator's socket would silently get each other's replies. This way the
    worker gets an error, and the parent goes on alone. The numbers stay taken, since objects still
    refer to them.
    """
    import fcntl  # here, so that the package still imports on Windows

    dead_end = os.open(os.devnull, os.O_PATH)
    for number in [int(entry.name) for entry in Path("/proc/self/fd").iterdir()]:
        with contextlib.suppress(OSError):  # the listing's own descriptor has gone
            is_file = stat.S_ISREG(os.fstat(number).st_mode)
            is_log = is_file and fcntl.fcntl(number, fcntl.F_GETFL) & os.O_ACCMODE == os.O_WRONLY
            if number not in (1, 2, link, dead_end) and not is_log:
                os.dup2(dead_end, number)


def _flush_output() -> None:
    for stream in (sys.__stdout__, sys.__stderr__):
        with contextlib.suppress(OSError, ValueError):
            if stream is not None:
                stream.flush()
