"""What a user's stack published in a failing rollout, kept in the run folder for its bag.

A stack that is not repeatable cannot be asked again later. So every rollout that starts at step 0
is written as its row's file, and renamed if it turns out to fail.
"""

import dataclasses
import hashlib
import os
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.results import storage
from stlams_ros.sampling.repeat import Failure
from stlams_ros.shipped import message_folder

if TYPE_CHECKING:
    from rosbags.typesys.store import Typestore

_FOLDER = "stack_topics"
_TIME = "builtin_interfaces/msg/Time"
_SECOND = 10**9
_FARTHEST = 3600 * _SECOND  # after the drive's end; a later stamp is not of the stack's clock


class Topic(NamedTuple):
    name: str
    kind: str
    definition: str
    latched: bool


class Message(NamedTuple):
    time: int  # of the stack's clock, ns
    topic: int
    data: bytes


class Recording(NamedTuple):
    epoch: int  # the stack's clock at step 0
    topics: list[Topic]
    messages: list[Message]

    def write(self, path: Path) -> None:
        arrays: dict[str, np.ndarray] = {
            "index": np.array([(t, i, len(data)) for t, i, data in self.messages], np.int64),
            "data": np.frombuffer(b"".join(one.data for one in self.messages), np.uint8),
        }
        with storage.writing(path):
            path.parent.mkdir(exist_ok=True)
        storage.write_arrays(path, {"epoch": self.epoch, "topics": self.topics}, arrays)

    @classmethod
    def read(cls, path: Path) -> "Recording":
        header, arrays = storage.read_arrays(path, "Delete it to get the bag without those topics.")
        times, topics, sizes = arrays["index"].reshape(-1, 3).T
        pieces = map(bytes, np.split(arrays["data"], sizes.cumsum())[:-1])
        messages = list(map(Message, times.tolist(), topics.tolist(), pieces))
        return cls(header["epoch"], [Topic(*one) for one in header["topics"]], messages)

    def in_drive_time(self) -> Iterator[tuple[int, Topic, "Typestore", bytes]]:
        """Yield each message with its time, and all stamps in it, counted from step 0."""
        stores = [_store_of(topic.kind, topic.definition) for topic in self.topics]
        for time, index, data in self.messages:
            topic, store = self.topics[index], stores[index]
            message = store.deserialize_cdr(data, topic.kind)
            _shift_stamps(message, self.epoch, time + _FARTHEST)
            yield time - self.epoch, topic, store, bytes(store.serialize_cdr(message, topic.kind))


def row_file(run: Path, row: int) -> Path:
    return run / _FOLDER / f"row_{row}.npz"


def failure_file(run: Path, keys: np.ndarray, last: int, robustness: float) -> Path:
    """The robustness tells apart the rollouts of a noisy stack that share their keys."""
    digest = hashlib.sha256(keys[: last + 1].tobytes() + f"{robustness:.6g}".encode())
    return run / _FOLDER / f"{digest.hexdigest()[:16]}.npz"


def file_of(run: Path, failure: Failure) -> Path:
    return failure_file(run, failure.keys, failure.last, failure.robustness)


def keep_only(run: Path, failures: Sequence[Failure]) -> None:
    for path in set((run / _FOLDER).glob("*")) - {file_of(run, one) for one in failures}:
        with storage.writing(path):
            path.unlink()


@cache
def definition_of(kind: str) -> str:
    """Return a type's .msg text, followed by those of the types in it, as a bag holds them."""
    from rosbags.typesys import get_types_from_msg  # slow to import

    texts, waiting = dict[str, str](), [kind]
    while waiting:
        if (name := waiting.pop()) not in texts:
            texts[name] = _msg_file(name).read_text(encoding="utf-8")
            for _, (_, detail) in get_types_from_msg(texts[name], name)[name][1]:
                inner = detail[0][1] if isinstance(detail[0], tuple) else detail
                waiting += [inner] if isinstance(inner, str) else []
    others = (f"\n{'=' * 80}\nMSG: {name}\n{text}" for name, text in texts.items() if name != kind)
    return texts[kind] + "".join(others)


def _msg_file(kind: str) -> Path:
    package, _, name = kind.split("/")
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    folders = [Path(prefix, "share", package, "msg") for prefix in prefixes]
    for folder in [message_folder()] if package == "stlams_ros" else folders:
        if (path := folder / f"{name}.msg").is_file():
            return path
    raise InputError(f"stack.record: no {name}.msg of {package} is under AMENT_PREFIX_PATH.")


@cache
def _store_of(kind: str, definition: str) -> "Typestore":
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(definition, kind))
    return store


def _shift_stamps(message: Any, epoch: int, latest: int) -> None:
    if isinstance(message, list):
        for one in message:
            _shift_stamps(one, epoch, latest)
    elif getattr(message, "__msgtype__", None) == _TIME:
        if (time := message.sec * _SECOND + message.nanosec) <= latest:
            message.sec, message.nanosec = divmod(max(time - epoch, 0), _SECOND)
    elif dataclasses.is_dataclass(message):
        for value in vars(message).values():
            _shift_stamps(value, epoch, latest)
