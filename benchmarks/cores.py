"""Throughput on two cores over one. Each run is pinned with all its processes, Dask's included.

A shared machine changes its speed from minute to minute, so the sides take turns.
"""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import loky
from table import Row

from stlams_ros.cli.engines import open_engine
from stlams_ros.config.file import Override, load_config
from stlams_ros.config.parts import Parts
from stlams_ros.results.run import estimation_for

_WARM_UP = {"n": 20, "k": 10, "workers": 1}  # loads the kernels
_JOBS = {
    "12,000 plain rollouts": {"method": "mc", "n": 12_000},
    "12 repeats of splitting": {"method": "ams", "repeats": 12},
}
_MORE_JOBS = {
    "48 repeats of splitting": {"method": "ams", "repeats": 48},
    "a single run of splitting, N = 250": {"method": "ams"},
    "a single run of splitting, N = 2,000": {"method": "ams", "n": 2000},
}


def measure(quick: bool) -> list[Row]:
    if loky.cpu_count() < 2:
        return [Row("usable cores: too few to measure a speed-up", 1, "")]
    _seconds("local", _WARM_UP)
    cores, rows = sorted(os.sched_getaffinity(0))[:2], []
    for what, sampling in (_JOBS if quick else _JOBS | _MORE_JOBS).items():
        turns = [
            [_apart("local", sampling, cores[:1])]
            + [_apart(engine, sampling, cores) for engine in ("local", "dask")]
            for _ in range(1 if quick else 3)
        ]
        # The work is the same on all sides, so a ratio of times is one of throughputs.
        one, *two = map(sum, zip(*turns, strict=True))
        for engine, seconds in zip(("local", "dask"), two, strict=True):
            rows.append(
                Row(f"`{engine}` on two cores over `local` on one: {what}", one / seconds, "x")
            )
    return rows


def _apart(engine: str, sampling: dict[str, Any], cores: list[int]) -> float:
    """Time a job in a fresh process. The engines take their number of workers from its cores."""
    fork = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(1, fork, os.sched_setaffinity, (0, cores)) as process:
        return process.submit(_seconds, engine, sampling).result()


def _seconds(engine_name: str, sampling: dict[str, Any]) -> float:
    """Return the wall time of sampling, with the pilot, the transfers and loading the workers."""
    overrides = [Override(f"sampling.{key}", value, "benchmark") for key, value in sampling.items()]
    parts = Parts(load_config(None, overrides))
    with open_engine(engine_name, parts) as engine:
        estimation = estimation_for(parts, engine)
        for _ in estimation:
            pass
    return estimation.result().seconds
