"""A sampler's state as a flat dict of plain arrays, which a checkpoint can hold without pickle."""

import json
from collections.abc import Sequence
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


def stack_padded(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenate rows. Tables with fewer columns than the widest are filled with zeros."""
    if parts[0].ndim != 2 or len({part.shape[1] for part in parts}) == 1:
        return np.concatenate(parts)
    width = max(part.shape[1] for part in parts)
    table, end = np.zeros((sum(map(len, parts)), width), parts[0].dtype), 0
    for part in parts:
        table[end : end + len(part), : part.shape[1]] = part
        end += len(part)
    return table


def from_json(value: Any) -> np.ndarray:
    """Return a JSON-able value as an array of bytes."""
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def as_json(array: np.ndarray) -> Any:
    """Return the value that `from_json` was given."""
    return json.loads(array.tobytes())
