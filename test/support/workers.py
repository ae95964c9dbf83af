"""Systems that tell which process ran them, or misbehave in workers alone."""

import contextlib
import dataclasses
import os
import subprocess
import sys
import textwrap
import time
import traceback
from pathlib import Path

import numpy as np
import psutil
from support.walks import Walk, gaussian

FORMULA = "always (x < 6)"
# Jobs that workers do by themselves, after one small batch that is shared.
ERRANDS = {
    "stints": {"n": 40, "k": 15, "score": "robustness", "repeats": 12},
    "stretches": {"method": "mc", "n": 40_000},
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
    """Calls `event` in the middle of an errand's rollout: once, given a `marker` file."""

    def __init__(self, event, marker=None):
        super().__init__()
        self.event, self.marker, self.home = event, marker, os.getpid()

    def is_exposed(self):
        return any(frame.f_code.co_name == "_work" for frame, _ in traceback.walk_stack(None))

    def step(self, state, t, noise):
        if t == 4 and os.getpid() != self.home and self.is_exposed():
            with contextlib.suppress(FileExistsError):
                if self.marker:
                    self.marker.touch(exist_ok=False)
                self.event()
        return super().step(state, t, noise)


class Stricken(Mishap):
    """Sends a signal to the worker that runs it, in a shared batch as well."""

    def __init__(self, number, marker=None):
        super().__init__(signalling(number), marker)

    def is_exposed(self):
        return True


def skid_when_far(x, noise):
    """Raises in about one plain rollout in 10,000, and in splitting only after some stages."""
    if x.max() > 10:
        raise ZeroDivisionError("too far")
    return gaussian(x, noise)


def processes(result):
    return set(map(int, result.counts))


def findings(result):
    """All of a result but its duration and who did the work, as text that shows every bit."""
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
        return repr(dataclasses.replace(result, seconds=0, counts=sum(result.counts.values())))


SCRIPT = """
    import os, sys, time, traceback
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
        def __init__(self, errands=False): self.errands = errands
        def step(self, state, t, noise):
            in_errand = any(frame.name == "_work" for frame in traceback.extract_stack())
            if os.getpid() != self.home and in_errand == self.errands:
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
