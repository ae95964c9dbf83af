"""Throughput on two cores over one. Each run is pinned with all its processes, Dask's included.

A shared machine changes its speed from minute to minute. So the two sides take turns, and the
table shows what two programs that share nothing get from the second core in the same minutes.
"""

import multiprocessing
import os
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

from table import Row

from stlams_ros.cli.engines import open_cluster, open_engine
from stlams_ros.config.file import Override, load_config
from stlams_ros.config.parts import Parts
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.parallel.cluster import Cluster
from stlams_ros.sampling.parallel.cores import usable_cores

SPEED_UP = 1.8
_WARM_UP = {"n": 20, "k": 10}  # loads the kernels


class _Case(NamedTuple):
    engine: str
    what: str
    sampling: dict[str, Any]
    turns: int = 4
    has_target: bool = True


def _cases(quick: bool) -> list[_Case]:
    plain, few, many, large = (4000, 4, 8, 500) if quick else (12_000, 12, 48, 2000)
    jobs = [
        (f"{plain:,} plain rollouts", {"method": "mc", "n": plain}, 4),
        (f"{few} repeats of splitting", {"repeats": few}, 4),
        (f"{many} repeats of splitting", {"repeats": many}, 2),
    ]
    return [
        *(_Case(engine, *job) for engine in ("local", "dask") for job in jobs),
        *(
            _Case("local", f"a single run of splitting, N = {n:,}", {"n": n}, has_target=False)
            for n in (250, large)
        ),
    ]


def measure(quick: bool) -> list[Row]:
    if usable_cores() < 2:
        return [Row("usable cores: too few to measure a speed-up", 1, "", "≥ 2", False)]
    _seconds("local", None, workers=1, **_WARM_UP)
    cores, cases = sorted(os.sched_getaffinity(0))[:2], _cases(quick)
    # The work is the same on both sides, so a ratio of times is one of throughputs.
    one, two, apart = defaultdict(list), defaultdict(list), []
    for turn in range(1 if quick else 4):
        for index, case in enumerate(cases):
            if turn >= case.turns:
                continue
            sides = [(one, [cores[turn % 2]]), (two, cores)]
            for times, allowed in reversed(sides) if turn % 2 else sides:
                times[index] += _at_once(case, [allowed])
            if index == 0:
                both = _at_once(case, [[core] for core in cores])
                apart.append(1 / sum(1 / seconds for seconds in both))
    rows = [_ratio("this machine: two separate programs at once, over one", one[0], apart)]
    for index, case in enumerate(cases):
        row = _ratio(f"`{case.engine}`, two cores over one: {case.what}", one[index], two[index])
        if case.has_target:
            row = row._replace(target=f"≥ {SPEED_UP}", met=row.value >= SPEED_UP)
        rows.append(row)
        if case.engine == "dask":
            local = cases.index(case._replace(engine="local"))
            rows.append(_ratio("… over `local` on one core", one[local], two[index]))
    return rows


def _ratio(what: str, slow: list[float], fast: list[float]) -> Row:
    turns = [a / b for a, b in zip(slow, fast, strict=True)]
    spread = f" (turns: {min(turns):.2f} to {max(turns):.2f})" if len(turns) > 1 else ""
    return Row(what + spread, sum(slow) / sum(fast), "x")


def _at_once(case: _Case, allowed: list[list[int]]) -> list[float]:
    """Run the case in a fresh process for each set of cores, and return the seconds of each."""
    with ProcessPoolExecutor(len(allowed), multiprocessing.get_context("fork")) as pool:
        return list(pool.map(_pinned, [case] * len(allowed), allowed))


def _pinned(case: _Case, cores: list[int]) -> float:
    os.sched_setaffinity(0, cores)  # the engines take their number of workers from it
    with open_cluster(case.engine, _parts().config) as cluster:
        if cluster is not None:
            cluster.client.wait_for_workers(len(cores))
            _seconds(case.engine, cluster, **_WARM_UP)
        return _seconds(case.engine, cluster, **case.sampling)


def _parts(**sampling: Any) -> Parts:
    overrides = [Override(f"sampling.{key}", value, "benchmark") for key, value in sampling.items()]
    return Parts(load_config(None, overrides))


def _seconds(engine_name: str, cluster: Cluster | None, **sampling: Any) -> float:
    """Return the wall time of sampling, with the pilot, the forks and the transfers in it."""
    parts = _parts(**sampling)
    with open_engine(engine_name, parts, cluster=cluster) as engine:
        estimation = Estimation(engine, parts.monitor, parts.config.sampling)
        for _ in estimation:
            pass
    return estimation.result().seconds
