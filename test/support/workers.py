"""Systems that tell which process ran them, or misbehave in workers alone."""

import contextlib
import dataclasses
import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import psutil
from support.walks import Walk

from stlams_ros import estimate

FORMULA = "always (x < 6)"
# One for each way in which work is divided.
JOBS = {
    "rows of a batch": {"n": 80, "k": 40, "score": lambda state, t: -state["x"] / (9 - t)},
    "repeats": {"n": 40, "k": 15, "repeats": 6},
    "ranges of rollouts": {"method": "mc", "n": 60_000},
}
ROOT = Path(__file__).resolve().parents[2]


class Traced(Walk):
    """Counts its steps under the id of the process that took them."""

    def __init__(self, move=None):
        super().__init__(move, steps=8)

    def counts(self, state):
        return {str(os.getpid()): np.ones(len(state["x"]))}


def signalling(number):
    return lambda: os.kill(os.getpid(), number)


class Mishap(Traced):
    """Calls `event` in a worker's batch of more than `rows`: once, given a `marker` file."""

    def __init__(self, event, marker=None, rows=16):
        super().__init__()
        self.event, self.marker, self.rows, self.home = event, marker, rows, os.getpid()

    def step(self, state, t, noise):
        if t == 4 and os.getpid() != self.home and len(state["x"]) > self.rows:
            with contextlib.suppress(FileExistsError):
                if self.marker:
                    self.marker.touch(exist_ok=False)
                self.event()
        return super().step(state, t, noise)


def processes(result):
    return set(map(int, result.counts))


def findings(result):
    """All of a result but its duration and who did the work, as text that shows every bit."""
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
        return repr(dataclasses.replace(result, seconds=0, counts=sum(result.counts.values())))


def alone(job):
    return findings(estimate(Traced(), FORMULA, workers=1, **job))


SCRIPT = """
    import os, time
    import numpy as np
    import stlams_ros

    class Walk:
        dt, steps = 1.0, 8
        def reset(self, n, noise): return {"x": np.zeros(n)}
        def step(self, state, t, noise): return {"x": state["x"] + noise.normal()}
        def signals(self, state): return state
        def counts(self, state): return {str(os.getpid()): np.ones(len(state["x"]))}

    class Stuck(Walk):
        home = os.getpid()
        def step(self, state, t, noise):
            if os.getpid() != self.home:
                open(f"{os.getpid()}.pid", "w").close()
                time.sleep(600)
            return super().step(state, t, noise)
"""


@contextlib.contextmanager
def script(folder, text):
    """Run a user's script, which has no main guard, in a process group of its own."""
    path = folder / "job.py"
    path.write_text(textwrap.dedent(SCRIPT) + textwrap.dedent(text))
    paths = [str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
    process = subprocess.Popen(
        [sys.executable, path],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(paths), "TMPDIR": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    with process:
        try:
            yield process
        finally:
            process.kill()


def workers_of(pid=None):
    """A process's children, but for the trackers of semaphores that stay as long as it does."""
    children = psutil.Process(pid).children()
    return {each for each in children if "resource_tracker" not in " ".join(each.cmdline())}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
