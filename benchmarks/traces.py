"""How the cost of `stlams monitor --json` grows with the length of a table or a bag."""

import contextlib
import io
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from table import Row

from stlams_ros.cli.main import main

SPEC = "always (x > 0 -> eventually[0,5] (y > 0))"


def _times(count: int, jittered: bool) -> np.ndarray:
    """At 100 Hz. Jitter comes with a stall of four periods in every hundred."""
    steps = np.arange(count)
    if not jittered:
        return steps / 100
    late = np.random.default_rng(0).exponential(0.3, count)
    return np.maximum.accumulate(steps + late + 4 * (steps % 100 == 50)) / 100


def _table(path: Path, times: np.ndarray) -> Path:
    table = np.column_stack([times, np.sin(times), np.cos(times / 3)])
    np.savetxt(path, table, fmt="%.4f", delimiter=",", header="time,x,y", comments="")
    return path


def _bag(path: Path, times: np.ndarray, storage: StoragePlugin) -> Path:
    types, kind = get_typestore(Stores.LATEST), "std_msgs/msg/Float64"
    with Writer(path, version=9, storage_plugin=storage) as writer:
        topics = [writer.add_connection(topic, kind, typestore=types) for topic in ("/x", "/y")]
        for second, *values in zip(times, np.sin(times), np.cos(times / 3), strict=True):
            for topic, value in zip(topics, values, strict=True):
                data = types.serialize_cdr(types.types[kind](value), kind)
                writer.write(topic, 10**18 + round(second * 1e9), data)
    return path


def _seconds(path: Path) -> float:
    start = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        status = main(["monitor", SPEC, str(path), "--json"])
    if status > 1:
        raise RuntimeError(f"stlams monitor refused {path}")
    return time.process_time() - start


def _peak(path: Path) -> int:
    tracemalloc.start()
    _seconds(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _growth(what: str, ratio: float) -> Row:
    return Row(f"… {what} over that on a tenth", ratio, "times")


def measure(quick: bool) -> list[Row]:
    cases = [
        ("rows of CSV", None, False),
        ("jittered rows of CSV", None, True),
        ("messages in SQLite", StoragePlugin.SQLITE3, False),
        ("jittered messages in MCAP", StoragePlugin.MCAP, True),
    ]
    rows = []
    for what, storage, jittered in cases:
        count = (200_000 if storage else 1_000_000) // (10 if quick else 1)
        with tempfile.TemporaryDirectory() as folder:
            paths = [
                _bag(Path(folder, f"b{size}"), _times(size // 2, jittered), storage)
                if storage
                else _table(Path(folder, f"{size}.csv"), _times(size, jittered))
                for size in (count // 10, count)
            ]
            short, long = np.min([[_seconds(path) for path in paths] for _ in range(3)], axis=0)
            rows += [
                Row(f"`stlams monitor --json` on {count:,} {what}", long, "s"),
                _growth("its time", long / short),
                _growth("its memory", _peak(paths[1]) / _peak(paths[0])),
            ]
    return rows
