"""The monitor against rtamt and reelay, and how its cost grows with windows."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import reelay
import rtamt
from table import Row

from stlams_ros.stl import BatchMonitor, Monitor, parse

# Both other monitors judge the past online, so all three get the same formula about the past.
BODY = "(x > 0) -> once[0:30] (y > 0)"
REELAY = "historically({x > 0} -> once[0:30] {y > 0})"
RESPONSE = "always (x > 0 -> eventually[0,{width}] (y > 0))"
ROWS = 250


def _seconds(job: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def _stream(monitor: Any, samples: list[dict]) -> float:
    def job() -> None:
        for sample in samples:
            monitor.update(sample)

    return _seconds(job) / len(samples)


def _rtamt(samples: list[dict]) -> float:
    monitor = rtamt.StlDiscreteTimeOnlineSpecification()
    for name in "xy":
        monitor.declare_var(name, "float")
    monitor.spec = f"historically ({BODY})"
    monitor.parse()
    pairs = [list(sample.items()) for sample in samples]

    def job() -> None:
        for step, sample in enumerate(pairs):
            monitor.update(step, sample)

    return _seconds(job) / len(samples)


def _batch(values: np.ndarray) -> float:
    monitor = BatchMonitor(parse(f"always ({BODY})"), 1.0, len(values))
    steps = [{"x": x, "y": y} for x, y in values]

    def job() -> None:
        state = monitor.reset(ROWS)
        for t, signals in enumerate(steps):
            state, _ = monitor.update(state, t, signals)

    return _seconds(job) / len(steps) / ROWS


def measure(quick: bool) -> list[Row]:
    rng = np.random.default_rng(0)
    count = 3_000 if quick else 20_000
    samples = [{"x": x, "y": y} for x, y in rng.normal(size=(count, 2)).tolist()]
    ours = _stream(Monitor(f"always ({BODY})", 1.0), samples)
    batch = _batch(rng.normal(size=(count // 10, 2, ROWS)))
    theirs = _stream(reelay.discrete_timed_monitor(REELAY, "robustness", condense=False), samples)
    narrow, wide = (
        _stream(Monitor(RESPONSE.format(width=width), 1.0), samples) for width in (10, 1000)
    )
    return [
        Row("monitor, one stream", ours * 1e6, "µs a sample"),
        Row("rtamt's time over the monitor's, one stream", _rtamt(samples) / ours, "times"),
        Row(f"monitor, a batch of {ROWS}", batch * 1e6, "µs a sample"),
        Row(f"reelay's time over the monitor's, a batch of {ROWS}", theirs / batch, "times"),
        Row("monitor's time with a window 100 times as wide", wide / narrow, "times"),
    ]
