"""A sampler's state as a flat dict of plain arrays, which a checkpoint can hold without pickle."""

import json
from typing import Any

import numpy as np

Arrays = dict[str, np.ndarray]


def nest(prefix: str, arrays: Arrays) -> Arrays:
    """Return the arrays under names that start with `prefix`."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def section(prefix: str, arrays: Arrays) -> Arrays:
    """Return copies of the arrays that `nest` put under `prefix`."""
    start = f"{prefix}."
    return {name[len(start) :]: np.array(arrays[name]) for name in arrays if name.startswith(start)}


def from_json(value: Any) -> np.ndarray:
    """Return a JSON-able value as an array of bytes."""
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def as_json(array: np.ndarray) -> Any:
    """Return the value that `from_json` was given."""
    return json.loads(array.tobytes())


def from_snapshots(table: np.ndarray) -> Arrays:
    """Return a table of snapshots and Nones as arrays. One that clones share is stored once."""
    present = table.astype(bool)
    numbers: dict[bytes, int] = {}
    index = np.full(table.shape, -1, np.int32)
    index[present] = [numbers.setdefault(snapshot, len(numbers)) for snapshot in table[present]]
    ends = np.cumsum([len(snapshot) for snapshot in numbers], dtype=np.int64)
    return {"index": index, "ends": ends, "bytes": np.frombuffer(b"".join(numbers), np.uint8)}


def as_snapshots(arrays: Arrays) -> np.ndarray:
    """Return the table that `from_snapshots` was given."""
    snapshots = np.split(arrays["bytes"], arrays["ends"])[:-1]
    return np.array([*(each.tobytes() for each in snapshots), None], dtype=object)[arrays["index"]]
