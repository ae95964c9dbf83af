"""Throughput on two cores, and how time and memory grow with N.

STLAMS_BENCHMARK_MILLION=1 adds a million plain rollouts of the lane change, which takes minutes.
"""

import contextlib
import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import psutil
from table import Row

from stlams_ros.cli.engines import open_cluster, open_engine
from stlams_ros.driving.config_file import Override, load_config
from stlams_ros.driving.loop import Parts
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.parallel.cluster import Cluster
from stlams_ros.sampling.parallel.cores import usable_cores

SPEED_UP = 1.8
MOST_MEGABYTES = 2000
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
    return [*_two_cores(quick), *_splitting_growth(quick), *_plain_memory(quick)]


def _parts(**sampling: Any) -> Parts:
    overrides = [Override(f"sampling.{key}", value, "benchmark") for key, value in sampling.items()]
    return Parts(load_config(None, overrides))


def _throughput(engine_name: str, cluster: Cluster | None, **sampling: Any) -> float:
    """Return steps a second of wall time, with the pilot, the forks and the transfers in it."""
    parts = _parts(**sampling)
    with open_engine(engine_name, parts, cluster=cluster) as engine:
        estimation = Estimation(engine, parts.monitor, parts.config.sampling)
        for _ in estimation:
            pass
    result = estimation.result()
    return result.steps / result.seconds


@contextlib.contextmanager
def _warm_cluster(workers: int) -> Iterator[Cluster | None]:
    with open_cluster("dask", _parts(workers=workers).config) as cluster:
        cluster.client.wait_for_workers(workers)
        _throughput("dask", cluster, n=20, k=10)
        yield cluster


def _speed_up(what: str, ratio: float) -> Row:
    return Row(what, ratio, "x", f"≥ {SPEED_UP}", ratio >= SPEED_UP)


def _two_cores(quick: bool) -> list[Row]:
    if usable_cores() < 2:
        return [Row("usable cores: too few to measure a speed-up", 1, "", "≥ 2", False)]
    jobs = {
        "plain sampling": {"method": "mc", "n": 4000 if quick else 12_000},
        "repeats of splitting": {"repeats": 4 if quick else 12},
    }
    _throughput("local", None, n=20, k=10, workers=1)  # loads the kernels
    rows, alone = [], {}
    for name, job in {**jobs, "one run of splitting, N = 250": {}}.items():
        alone[name], shared = (_throughput("local", None, **job, workers=w) for w in (1, 2))
        rows.append(_speed_up(f"`local`, two cores over one: {name}", shared / alone[name]))
    rates = {}
    for workers in (1, 2):
        with _warm_cluster(workers) as cluster:
            rates[workers] = {name: _throughput("dask", cluster, **jobs[name]) for name in jobs}
    for name, rate in rates[2].items():
        rows.append(_speed_up(f"`dask`, two workers over one: {name}", rate / rates[1][name]))
        rows.append(Row("… over `local` on one core", rate / alone[name], "x"))
    return rows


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
        Row("… peak memory of all processes", peak, "MB", "≤ 2,000", peak <= MOST_MEGABYTES),
        Row(f"… time a further rollout {span}", time_growth, "x", "≤ 1.3", time_growth <= 1.3),
        Row(
            "… memory a further rollout, likewise",
            memory_growth,
            "x",
            "≤ 1.3",
            memory_growth <= 1.3,
        ),
    ]


def _constant(what: str, sizes: tuple[int, int], megabytes: list[float]) -> Row:
    ratio = megabytes[1] / megabytes[0]
    text = f"peak memory of {sizes[1]:,} plain rollouts over that of {sizes[0]:,}: {what}"
    return Row(text, ratio, "x", "≤ 1.1", ratio <= 1.1)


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
