"""The snapshot of a whole rollout: a header, each node's size, then each node's own bytes."""

import struct
from collections.abc import Sequence

from stlams_ros.errors import RunError
from stlams_ros.nodes.wire import split

_MAGIC = b"ROS\x01"  # the last byte is the version


def bundle(parts: Sequence[bytes]) -> bytes:
    """Return one snapshot that holds each node's part."""
    sizes = struct.pack(f"<{len(parts)}I", *map(len, parts))
    return b"".join([_MAGIC, sizes, *parts])


def unbundle(snapshot: bytes, nodes: int) -> list[bytes]:
    """Return the parts of a snapshot that `nodes` nodes have made."""
    begin = len(_MAGIC) + 4 * nodes
    if snapshot.startswith(_MAGIC) and len(snapshot) >= begin:
        sizes = struct.unpack_from(f"<{nodes}I", snapshot, len(_MAGIC))
        if begin + sum(sizes) == len(snapshot):
            return split(snapshot, sizes, begin)
    raise RunError(
        "A snapshot does not fit these nodes: it is damaged, or was made by another engine, "
        "another set of nodes or a newer release."
    )
