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
