"""A small process that starts others, and ends them and their descendants when its parent ends.

It reads one JSON line, {name: [argv, env, cwd]}, and writes a JSON line [name, how] for each
process that has ended. It needs no library but the standard one, so it starts in milliseconds.
"""

import contextlib
import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from stlams_ros.parent import end_with_parent

GRACE_SECONDS = 4.0
_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36
_prctl = ctypes.CDLL(None).prctl


def describe_exit(code: int) -> str:
    """Say how a process ended, given its return code, which is negative for a signal."""
    if code >= 0:
        return f"exited with status {code}"
    return f"was ended by signal {-code} ({signal.strsignal(-code)})"


def _report(name: str, how: str) -> None:
    with contextlib.suppress(BrokenPipeError):
        os.write(sys.stdout.fileno(), json.dumps([name, how]).encode() + b"\n")


def _start(argv: list[str], env: dict[str, str], cwd: str | None) -> subprocess.Popen:
    return subprocess.Popen(
        argv,
        env=env,
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        stdout=sys.stderr,  # the user's stdout may be reserved for JSON
        preexec_fn=lambda: _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL),
    )


def _reap(names: dict[int, str]) -> bool:
    """Report the children that have ended, and return whether any is left."""
    while True:
        try:
            pid, status = os.waitpid(-1, os.WNOHANG)
        except ChildProcessError:
            return False
        if pid == 0:
            return True
        if pid in names:
            _report(names.pop(pid), describe_exit(os.waitstatus_to_exitcode(status)))


def _children() -> set[int]:
    children = set()
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError, IndexError):
            if int(stat.read_bytes().rpartition(b")")[2].split()[1]) == os.getpid():
                children.add(int(stat.parent.name))
    return children


def _end_all() -> None:
    """Ask each child to end, then insist. Orphans become our children, so all get their turn."""
    deadline = time.monotonic() + GRACE_SECONDS
    asked: set[int] = set()
    while _reap({}):
        for pid in _children():
            if time.monotonic() > deadline:
                os.kill(pid, signal.SIGKILL)
            elif pid not in asked:
                asked.add(pid)
                os.kill(pid, signal.SIGTERM)
                os.kill(pid, signal.SIGCONT)  # a stopped process handles no signal
        time.sleep(0.02)


def main(parent: int) -> None:
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    processes = {}
    try:
        for name, command in json.loads(sys.stdin.readline() or "{}").items():
            try:
                processes[name] = _start(*command)
            except (OSError, ValueError) as error:
                _report(name, f"could not be started ({error})")
        names = {process.pid: name for name, process in processes.items()}
        end_with_parent(parent, lambda: os.kill(os.getpid(), signal.SIGTERM))
        while True:
            _reap(names)
            time.sleep(0.1)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        _end_all()
