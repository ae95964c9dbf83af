"""Opens a bag that carries its message definitions, and makes messages for it."""

from functools import cache
from pathlib import Path
from typing import Any

from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from stlams_ros.results.storage import FORMAT
from stlams_ros.shipped import message_folder

_UNSET = QosTime(0, 0)
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_UNSET,
    lifespan=_UNSET,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNSET,
    avoid_ros_namespace_conventions=False,
)


@cache
def _store() -> Typestore:
    return get_typestore(Stores.ROS2_JAZZY)


@cache
def message_type(name: str) -> Any:
    """Return the class of a type such as "std_msgs/Header", or of one of our own."""
    package, _, short = name.partition("/")
    full = f"{package}/msg/{short}"
    if package == "stlams_ros":
        text = (message_folder() / f"{short}.msg").read_text(encoding="utf-8")
        _store().register(get_types_from_msg(text, full))
    return _store().types[full]


def make(name: str, /, *values: Any, **fields: Any) -> Any:
    return message_type(name)(*values, **fields)


class Bag:
    """A new bag in the folder `path`. A topic exists from its first message on."""

    def __init__(self, path: Path, compressed: bool = False) -> None:
        # Version 9 writes the QoS profiles in a form on which Humble's reader stops.
        self._writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
        if compressed:
            self._writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        self._writer.set_custom_data("stlams_format", str(FORMAT))
        self._writer.open()
        self._connections: dict[str, Connection] = {}

    def write(self, topic: str, nanoseconds: int, message: Any, latched: bool = False) -> None:
        """Add a message from `make`. A `latched` topic reaches viewers that start late."""
        kind = message.__msgtype__
        data = _store().serialize_cdr(message, kind)
        self._writer.write(self._connection(topic, kind, latched), nanoseconds, data)

    def write_serialized(self, topic: str, nanoseconds: int, name: str, data: bytes) -> None:
        """Add a message as it came over DDS. `name` is its type's."""
        connection = self._connection(topic, message_type(name).__msgtype__, latched=False)
        self._writer.write(connection, nanoseconds, data)

    def write_foreign(
        self, topic: str, nanoseconds: int, kind: str, store: Typestore, data: bytes, latched: bool
    ) -> None:
        """Add a serialized message of a type that `store` defines."""
        self._writer.write(self._connection(topic, kind, latched, store), nanoseconds, data)

    def close(self) -> None:
        """Write the index and the metadata."""
        self._writer.close()

    def __enter__(self) -> "Bag":
        return self

    def __exit__(self, *exception: Any) -> None:
        self._writer.__exit__(*exception)

    def _connection(
        self, topic: str, kind: str, latched: bool, store: Typestore | None = None
    ) -> Connection:
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic,
                kind,
                typestore=store or _store(),
                offered_qos_profiles=[_LATCHED] if latched else [],
            )
        return self._connections[topic]
