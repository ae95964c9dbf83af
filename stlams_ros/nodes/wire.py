"""NumPy arrays in and out of messages, by copying memory and never element by element."""

import array
import itertools
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from stlams_ros.driving.columns import VEHICLE_WIDTH
from stlams_ros.errors import RunError

SETUP = "setup"
PROGRESS = "progress"
WORLD = "world"
DETECTIONS = "detections"
TRACKS = "tracks"
COMMANDS = "commands"
VERDICTS = "verdicts"

_SNAPSHOT_HEADER = b"ROS\x01"  # the last byte is the version


def to_wire(values: Any, typecode: str = "d") -> array.array:
    """Return the values, flattened, as the type that rclpy copies in one piece."""
    return array.array(typecode, np.asarray(values, dtype=typecode).tobytes())


def from_wire(values: array.array, *shape: int) -> np.ndarray:
    """Return a writable view of a message's field."""
    flat = np.frombuffer(values, dtype=values.typecode)
    return flat.reshape(shape) if shape else flat


def vehicles_of(message: Any) -> np.ndarray:
    """Return the vehicles of a world, of detections or of tracks."""
    return from_wire(message.vehicles, len(message.rows), message.slots, VEHICLE_WIDTH)


def predictions_of(tracks: Any) -> np.ndarray:
    """Return the predictions in a message of tracks."""
    return from_wire(tracks.predictions, len(tracks.rows), tracks.slots - 1, tracks.points, 2)


def reply(kind: Any, message: Any, **fields: Any) -> Any:
    """Return a message of type `kind` about the same batch, step and rows as `message`."""
    return kind(
        batch=message.batch, step=message.step, time=message.time, rows=message.rows, **fields
    )


def snapshot_fields(snapshots: Sequence[bytes]) -> dict[str, array.array]:
    """Return the `sizes` and `snapshots` fields that carry these snapshots."""
    return {
        "sizes": array.array("I", map(len, snapshots)),
        "snapshots": array.array("B", b"".join(snapshots)),
    }


def snapshots_of(message: Any) -> list[bytes]:
    """Undo `snapshot_fields`."""
    return split(message.snapshots.tobytes(), message.sizes)


def join_snapshots(parts: Sequence[bytes]) -> bytes:
    """Return the snapshot of a whole rollout: a header, each node's size, then each one's bytes."""
    return b"".join([_SNAPSHOT_HEADER, struct.pack(f"<{len(parts)}I", *map(len, parts)), *parts])


def split_snapshot(snapshot: bytes, nodes: int) -> list[bytes]:
    """Undo `join_snapshots`."""
    begin = len(_SNAPSHOT_HEADER) + 4 * nodes
    if snapshot.startswith(_SNAPSHOT_HEADER) and len(snapshot) >= begin:
        sizes = struct.unpack_from(f"<{nodes}I", snapshot, len(_SNAPSHOT_HEADER))
        if begin + sum(sizes) == len(snapshot):
            return split(snapshot, sizes, begin)
    raise RunError(
        "A snapshot does not fit these nodes: it is damaged, or was made by another engine, "
        "another set of nodes or a newer release."
    )


def split(data: bytes, sizes: Sequence[int], offset: int = 0) -> list[bytes]:
    """Cut `data`, from `offset` on, into pieces of the given sizes."""
    ends = itertools.accumulate(sizes, initial=offset)
    return [data[begin:end] for begin, end in itertools.pairwise(ends)]
