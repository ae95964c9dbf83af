"""Runs `stlams monitor`, and writes the tables and bags that it reads."""

import json
from collections import Counter

import pytest
import yaml
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from stlams_ros.cli.main import main

TYPES = get_typestore(Stores.LATEST)
EPOCH = 1_700_000_000 * 10**9


@pytest.fixture
def monitor(capsys, tmp_path):
    """Run the command on a path or on CSV text. Returns the status, the output and stderr."""

    def monitor(spec, trace, *options):
        if isinstance(trace, str):
            (tmp_path / "t.csv").write_text(trace)
            trace = tmp_path / "t.csv"
        status = main(["monitor", spec, str(trace), *options])
        out, err = capsys.readouterr()
        return status, json.loads(out) if out and "--json" in options else out, err

    return monitor


def csv(times, values=None):
    rows = zip(times, values or [1] * len(times), strict=True)
    return "time,x\n" + "".join(f"{time},{value}\n" for time, value in rows)


def message(kind, *fields):
    return TYPES.types[kind.replace("/", "/msg/")](*fields)


def numbers(topic, seconds, values):
    """Return records of (nanoseconds, topic, message)."""
    pairs = zip(seconds, values, strict=True)
    return [(EPOCH + round(t * 1e9), topic, message("std_msgs/Float64", v)) for t, v in pairs]


def write_bag(folder, records, storage=StoragePlugin.SQLITE3, compression=None, qos=()):
    """Write the records in their order, and return the storage file."""
    writer = Writer(folder, version=9, storage_plugin=storage)
    if compression:
        writer.set_compression(*compression)
    with writer:
        kinds = {topic: content.__msgtype__ for _, topic, content in records}
        topics = {
            topic: writer.add_connection(topic, kind, typestore=TYPES, offered_qos_profiles=qos)
            for topic, kind in kinds.items()
        }
        for time, topic, content in records:
            writer.write(topics[topic], time, TYPES.serialize_cdr(content, kinds[topic]))
    return storage_file(folder)


def write_split_bag(folder, pieces, storage=StoragePlugin.SQLITE3):
    """Write a file for each list of records. From file to file, the publishers' QoS changes."""
    folder.mkdir()
    counts, names = Counter(topic for piece in pieces for _, topic, _ in piece), []
    for index, piece in enumerate(pieces):
        never = QosTime(0, 0)
        qos = Qos(
            QosHistory.KEEP_LAST, 10 + index, QosReliability.RELIABLE, QosDurability.VOLATILE,
            never, never, QosLiveliness.AUTOMATIC, never, False,
        )  # fmt: skip
        file = write_bag(folder / f"piece{index}", piece, storage, qos=[qos])
        names.append(file.rename(folder / f"{folder.name}_{index}{file.suffix}").name)
    metadata = yaml.safe_load((folder / "piece0" / "metadata.yaml").read_text())
    about = metadata["rosbag2_bagfile_information"]
    about["relative_file_paths"] = names
    for entry in about["topics_with_message_count"]:
        entry["message_count"] = counts[entry["topic_metadata"]["name"]]
    (folder / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    return folder


def storage_file(bag):
    return next(file for file in bag.iterdir() if file.suffix != ".yaml")
