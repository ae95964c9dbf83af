"""How time and memory grow with N.

STLAMS_BENCHMARK_MILLION=1 adds a million plain rollouts of the lane change, which takes minutes.
"""

import contextlib
import json
import os
import sys
import tempfile
import time
from typing import Any

import psutil
from table import Row

_WALK = """
import json, sys
import numpy as np
import stlams_ros

class Walk:
    dt, steps = 1.0, 40
    def reset(self, n, noise): return {"x": np.zeros(n)}
    def step(self, state, t, noise): return {"x": state["x"] + noise.normal()}
    def signals(self, state): return state

result = stlams_ros.estimate(Walk(), "always (x < 24)", method="mc", n=int(sys.argv[1]), workers=2)
print(json.dumps({"seconds": result.seconds}))
"""


def measure(quick: bool) -> list[Row]:
    return [*_splitting_growth(quick), *_plain_memory(quick)]


def _watch(*arguments: str) -> tuple[dict[str, Any], float]:
    """Run Python, and return the JSON that it prints and the peak MB of all its processes."""
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        process = psutil.Popen([sys.executable, *arguments], stdout=output, stderr=errors)
        peak = 0
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):  # one has just ended
                family = [process, *process.children(recursive=True)]
                # The proportional set size counts a page that forks share once.
                peak = max(peak, sum(each.memory_full_info().pss for each in family))
            time.sleep(0.2)  # a look costs milliseconds, on the cores that are being timed
        if process.returncode:
            errors.seek(0)
            raise RuntimeError(errors.read().decode())
        output.seek(0)
        return json.load(output), peak / 1e6


def _estimate(*flags: str) -> tuple[dict[str, Any], float]:
    with tempfile.TemporaryDirectory() as folder:
        fixed = ["--out", folder, "--json", "--set", "sampling.workers=2"]
        return _watch("-m", "stlams_ros", "estimate", *fixed, *flags)


def _splitting_growth(quick: bool) -> list[Row]:
    small, middle, large = sizes = (100, 1000, 2000) if quick else (250, 2500, 10_000)
    seconds, megabytes = {}, {}
    for n in sizes:
        result, megabytes[n] = _estimate("-n", str(n), "-k", str(n // 10))
        seconds[n] = result["seconds"]
    time_growth, memory_growth = (
        (cost[large] - cost[middle]) / (large - middle) * (middle - small)
        / (cost[middle] - cost[small])
        for cost in (seconds, megabytes)
    )  # fmt: skip
    span = f"from N = {middle:,} to {large:,}, over that from {small:,} to {middle:,}"
    peak = megabytes[large]
    return [
        Row(f"splitting with N = {large:,} on two cores", seconds[large], "s"),
        Row("… peak memory of all processes", peak, "MB"),
        Row(f"… time a further rollout {span}", time_growth, "x"),
        Row("… memory a further rollout, likewise", memory_growth, "x"),
    ]


def _constant(what: str, sizes: tuple[int, int], megabytes: list[float]) -> Row:
    ratio = megabytes[1] / megabytes[0]
    text = f"peak memory of {sizes[1]:,} plain rollouts over that of {sizes[0]:,}: {what}"
    return Row(text, ratio, "x")


def _plain_memory(quick: bool) -> list[Row]:
    walks = (100_000, 1_000_000)
    most = 20_000 if quick else 50_000
    drives = (10_000, 1_000_000 if os.environ.get("STLAMS_BENCHMARK_MILLION") == "1" else most)
    peaks = [_estimate("--method", "mc", "-n", str(n))[1] for n in drives]
    return [
        _constant("a random walk", walks, [_watch("-c", _WALK, str(n))[1] for n in walks]),
        _constant("the lane change", drives, peaks),
        Row("… that peak", peaks[1], "MB"),
    ]
