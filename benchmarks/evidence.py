"""What checkpoints and the report add to the sampling time of one repeat of splitting.

Each estimate runs in a new process, so the figure includes all that is imported or loaded for them.
"""

import importlib.util
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from table import Row

from stlams_ros.cli.engines import open_engine
from stlams_ros.cli.estimate import checked_parts
from stlams_ros.config.file import Override, load_config
from stlams_ros.results.folder import create_folder
from stlams_ros.results.manifest import describe_run
from stlams_ros.results.outputs import complete, record_failures
from stlams_ros.results.run import run_estimate

_DEMO = [Override("sampling.n", 250, "demo"), Override("sampling.k", 25, "demo")]


def measure(quick: bool) -> list[Row]:
    has_ros = all(map(importlib.util.find_spec, ["rclpy", "stlams_ros.msg"]))
    _in_new_process("local")  # compiles what the cache lacks
    rows = []
    for engine in ("ros", "local") if has_ros else ("local",):
        runs = [_in_new_process(engine) for _ in range(1 if quick else 3)]
        percent = statistics.median(100 * run["added"] / run["sampling"] for run in runs)
        what = f"checkpoints and report, over the sampling time on `{engine}`"
        rows.append(Row(what, percent, "%"))
    return [
        *rows,
        Row("the report", runs[0]["report_bytes"] / 1e3, "kB"),
        Row("`--record`: a failure's bag and CommonRoad file", 1e3 * runs[0]["a_bag"], "ms"),
    ]


def _in_new_process(engine: str) -> dict[str, float]:
    command = [sys.executable, __file__, engine]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def _timed_estimate(engine_name: str, path: Path) -> dict[str, float]:
    """`added` is all the time between the engine's start and the last file that is not sampling."""
    parts = checked_parts(load_config(None, _DEMO), engine_name)
    with create_folder(path, *describe_run(parts, engine_name, None)) as folder:
        with open_engine(engine_name, parts, folder.path) as engine:
            began = time.perf_counter()
            evidence = run_estimate(parts, engine, folder, lambda progress: None)
            complete(folder, evidence, parts)
            ended = time.perf_counter()
        closed = time.perf_counter()
        record_failures(folder, evidence, parts)
    return {
        "sampling": evidence.result.seconds,
        "added": ended - began - evidence.result.seconds,
        "report_bytes": folder.report.stat().st_size,
        "a_bag": (time.perf_counter() - closed) / len(evidence.drives),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as parent:
        print(json.dumps(_timed_estimate(sys.argv[1], Path(parent) / "run")))
