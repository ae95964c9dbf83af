"""How long a user waits: for the help, for the first estimate, and for later ones to begin."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from table import Row

STLAMS = [sys.executable, "-m", "stlams_ros"]
# The command itself, ended as soon as the first rollouts have run.
_UNTIL_SAMPLING = """
import os, sys
from stlams_ros.cli.main import main
from stlams_ros.sampling.local_engine import LocalEngine

def run_and_leave(engine, batch, run=LocalEngine.run):
    run(engine, batch.take(slice(2)))
    os._exit(0)

LocalEngine.run = run_and_leave
main(sys.argv[1:])
sys.exit("no rollout was run")
"""


def measure(quick: bool) -> list[Row]:
    """The quick form leaves out the first estimate, and uses the usual cache."""
    help_time = _median([[*STLAMS, "--help"]] * 5, dict(os.environ))
    rows = [Row("`stlams --help`", help_time, "s")]
    with tempfile.TemporaryDirectory() as name:
        folder, environment = Path(name), dict(os.environ)
        if not quick:
            environment["NUMBA_CACHE_DIR"] = str(folder / "cache")
            first = _median([[*STLAMS, "estimate", "--out", str(folder / "first")]], environment)
            what = "the first estimate, from an empty Numba cache to its report"
            rows.append(Row(what, first, "s"))
        command = [sys.executable, "-c", _UNTIL_SAMPLING, "estimate", "--out"]
        later = _median([[*command, str(folder / str(i))] for i in range(3)], environment)
    what = "a later estimate, from its start until its first rollouts have run"
    return [*rows, Row(what, later, "s")]


def _median(commands: list[list[str]], environment: dict[str, str]) -> float:
    seconds = []
    for command in commands:
        began = time.perf_counter()
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        seconds.append(time.perf_counter() - began)
        if done.returncode:
            raise RuntimeError(done.stderr)
    return sorted(seconds)[len(seconds) // 2]
