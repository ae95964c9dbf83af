"""Rows of a state: select them, join them, and freeze them as snapshots.

A snapshot is `bytes`: a version, the length of a JSON layout, the layout, then one rollout's
arrays. It holds no pickle, so it is safe to read from the wire or the disk.
"""

import functools
import itertools
import json
import math
import struct
from collections.abc import Sequence

import numpy as np

from stlams_ros.errors import RunError
from stlams_ros.sampling.system import NUMERIC_KINDS, State

_VERSION = 1
_PREFIX = struct.Struct("<BI")
_Layout = tuple[tuple[str, np.dtype, tuple[int, ...]], ...]


def take(state: State, rows: np.ndarray) -> State:
    """Return a copy of some rollouts, chosen by indices or by a mask."""
    return {name: array[rows] for name, array in state.items()}


def concatenate(states: Sequence[State]) -> State:
    """Return one state with the rollouts of all, in order.

    An array that a state lacks is zeros there, so snapshots that predate the array still join.
    """
    examples = {name: array for state in states for name, array in state.items()}
    return {
        name: np.concatenate(
            [state[name] if name in state else _zeros(state, example) for state in states]
        )
        for name, example in examples.items()
    }


def _zeros(state: State, example: np.ndarray) -> np.ndarray:
    return np.zeros((len(next(iter(state.values()))), *example.shape[1:]), example.dtype)


def pack(state: State, rows: np.ndarray) -> list[bytes]:
    """Return a snapshot of each of the rollouts with the indices `rows`."""
    if len(rows) == 0:
        return []
    header = _header(tuple((name, array.dtype, array.shape[1:]) for name, array in state.items()))
    columns = [np.frombuffer(header * len(rows), np.uint8).reshape(len(rows), -1)]
    for array in state.values():
        columns.append(array.take(rows, axis=0).reshape(len(rows), -1).view(np.uint8))
    table = np.concatenate(columns, axis=1)
    return table.view(f"V{table.shape[1]}").ravel().tolist()


def unpack(snapshots: Sequence[bytes]) -> State:
    """Return the state whose rollouts are these snapshots, of which there is at least one."""
    try:
        runs = [_read(header, list(run)) for header, run in itertools.groupby(snapshots, _head)]
        return runs[0] if len(runs) == 1 else concatenate(runs)
    except (ValueError, TypeError, KeyError, struct.error) as error:
        raise RunError(f"A snapshot is damaged: {error}") from error


@functools.lru_cache(maxsize=256)
def _header(layout: _Layout) -> bytes:
    fields = [(name, dtype.str, shape) for name, dtype, shape in layout]
    text = json.dumps(fields, separators=(",", ":")).encode()
    return _PREFIX.pack(_VERSION, len(text)) + text


def _head(snapshot: bytes) -> bytes:
    return bytes(snapshot[: _PREFIX.size + _PREFIX.unpack_from(snapshot)[1]])


@functools.lru_cache(maxsize=256)
def _layout(header: bytes) -> _Layout:
    if header[0] != _VERSION:
        raise ValueError(f"its version is {header[0]}, and this release reads {_VERSION}")
    fields = json.loads(header[_PREFIX.size :])
    layout = tuple((name, np.dtype(dtype), tuple(shape)) for name, dtype, shape in fields)
    if any(dtype.kind not in NUMERIC_KINDS for _, dtype, _ in layout):
        raise ValueError("it holds an array that is not numeric")
    return layout


def _read(header: bytes, snapshots: list[bytes]) -> State:
    table = np.frombuffer(b"".join(snapshots), np.uint8).reshape(len(snapshots), -1)
    state, begin = {}, len(header)
    for name, dtype, shape in _layout(header):
        end = begin + dtype.itemsize * math.prod(shape)
        column = np.frombuffer(bytearray(table[:, begin:end].tobytes()), dtype)
        state[name] = column.reshape(len(snapshots), *shape)
        begin = end
    if begin != table.shape[1]:
        raise ValueError("its length does not match its layout")
    return state
