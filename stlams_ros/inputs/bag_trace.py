"""Reads a trace from the fields of a rosbag's topics. It needs no ROS."""

from array import array
from pathlib import Path
from typing import Any

import numpy as np

from stlams_ros.errors import InputError, did_you_mean
from stlams_ros.inputs.fields import Field, find_field
from stlams_ros.inputs.series import Series
from stlams_ros.inputs.trace import MAX_SAMPLES, Recording

_SUFFIXES = (".mcap", ".db3", ".bag")
_METADATA = "metadata.yaml"
_MAX_TOPICS_LISTED = 20
_NANOSECONDS = 1_000_000_000


def is_bag(path: str) -> bool:
    file = Path(path)
    try:
        return file.suffix in _SUFFIXES or file.name == _METADATA or file.is_dir()
    except OSError:  # the reader of text files says why
        return False


def read_bag_trace(path: str, sources: dict[str, str], header_stamps: bool) -> Recording:
    """Read each signal's field, timed by when it was recorded or else by its header's stamp."""
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    location = Path(path).parent if Path(path).name == _METADATA else Path(path)
    if not location.exists():
        raise InputError(f"{path}: there is no such file")
    try:
        # Bags from before Iron carry no message definitions.
        with AnyReader([location], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as bag:
            topics = sorted({connection.topic for connection in bag.connections})
            fields = {name: _field(name, source, topics) for name, source in sources.items()}
            stamps, values = _read_fields(bag, fields, header_stamps)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # a damaged bag fails in SQLite, zstd, YAML, struct and more
        cause = str(error) or type(error).__name__
        raise InputError(f"{path}: this cannot be read as a rosbag: {cause}") from None
    # Seconds since 1970 would lose the nanoseconds in a float.
    origin = min(int(times[0]) for times in stamps.values())
    series = {
        name: Series((stamps[field.topic] - origin) / _NANOSECONDS, np.array(values[name]))
        for name, field in fields.items()
    }
    return Recording(path, series, origin / _NANOSECONDS)


def _field(name: str, source: str, topics: list[str]) -> Field:
    field = find_field(source, topics)
    if field is None:
        hint = did_you_mean("/" + source.lstrip("/").partition(".")[0], topics)
        listed = ", ".join(topics[:_MAX_TOPICS_LISTED]) or "none"
        more = ", ..." if len(topics) > _MAX_TOPICS_LISTED else ""
        raise InputError(
            f"no topic holds '{source}'.{hint} Name one with --signal {name}=/TOPIC.FIELD. "
            f"The topics are: {listed}{more}"
        )
    return field


def _read_fields(
    bag: Any, fields: dict[str, Field], header_stamps: bool
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Return each topic's times in nanoseconds, and each signal's values."""
    stamps = {field.topic: array("q") for field in fields.values()}
    values = {name: array("d") for name in fields}
    connections = [connection for connection in bag.connections if connection.topic in stamps]
    for connection in connections:
        if connection.msgtype not in bag.typestore.fielddefs:
            raise InputError(
                f"the bag does not define {connection.msgtype}, the type of {connection.topic}. "
                "Record it as mcap, which stores the definitions."
            )
    for connection, recorded, data in bag.messages(connections):
        message, topic = bag.deserialize(data, connection.msgtype), connection.topic
        stamps[topic].append(_stamp(message, topic) if header_stamps else recorded)
        if len(stamps[topic]) > MAX_SAMPLES:
            raise InputError(f"{topic} has more than the limit of {MAX_SAMPLES:,} messages")
        for name, field in fields.items():
            if field.topic == topic:
                values[name].append(field.read(message))
    for topic, times in stamps.items():
        if not times:
            raise InputError(f"{topic} has no messages")
    return {topic: np.array(times) for topic, times in stamps.items()}, values


def _stamp(message: Any, topic: str) -> int:
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    if stamp is None:
        raise InputError(f"the messages of {topic} have no stamp. Leave out --header-stamps.")
    return int(stamp.sec) * _NANOSECONDS + int(stamp.nanosec)
