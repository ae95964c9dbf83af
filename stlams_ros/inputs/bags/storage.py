"""One file of a bag: what all formats offer, and the two that are not MCAP."""

import shutil
import sqlite3
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple


class Channel(NamedTuple):
    topic: str
    type: str
    encoding: str
    definition: str = ""
    is_idl: bool = False


class Message(NamedTuple):
    channel: Channel
    time: int
    data: bytes


class Loss(NamedTuple):
    """Stands among the messages where some may be missing."""

    cause: str


class Storage:
    """A file that is open for as long as the stack that it was given."""

    def __init__(self) -> None:
        self.channels: dict[int, Channel] = {}
        self.promised: dict[int, int] = {}
        """How many messages the file's index gives each channel."""
        self.span: list[int] = []
        """The first and the last time of any topic, if the file tells them."""
        self.notes: list[str] = []

    def messages(self, wanted: Collection[int]) -> Iterator[Message | Loss]:
        """Yield these channels' messages, in the order of writing where the format keeps it."""
        raise NotImplementedError


class Sqlite(Storage):
    def __init__(self, path: Path, stack: ExitStack) -> None:
        super().__init__()
        mode = "immutable=1"
        journals = [path.with_name(path.name + end) for end in ("-wal", "-journal")]
        if journals := [file for file in journals if file.exists() and file.stat().st_size]:
            # A killed recorder's last messages are in there. Taking them in changes the files.
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for file in (path, *journals):
                shutil.copyfile(file, folder / file.name)
            path, mode = folder / path.name, "mode=rw"
            self.notes.append(f"it was not closed, and is read together with {journals[0].name}")
        connection = sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)
        self._query = query = stack.enter_context(closing(connection)).execute
        query("PRAGMA writable_schema = ON")  # which lets SQLite open a file that ends early
        try:
            rows = query(
                "SELECT topic_type, encoded_message_definition, encoding = 'ros2idl' "
                "FROM message_definitions WHERE encoding LIKE 'ros2%'"
            ).fetchall()
        except sqlite3.OperationalError:  # before Iron there is no such table
            rows = []
        definitions = {kind: definition for kind, *definition in rows}
        for key, topic, kind, encoding in query(
            "SELECT id, name, type, serialization_format FROM topics"
        ):
            self.channels[key] = Channel(topic, kind, encoding, *definitions.get(kind, ()))
        # SQLite reads the missing part of a last page as zeros.
        self._is_cut = path.stat().st_size % query("PRAGMA page_size").fetchone()[0] > 0

    def messages(self, wanted: Collection[int]) -> Iterator[Message | Loss]:
        keys = ", ".join(str(int(key)) for key in wanted)
        try:
            for key, time, data in self._query(
                "SELECT topic_id, timestamp, data FROM messages NOT INDEXED "
                f"WHERE topic_id IN ({keys}) ORDER BY id"
            ):
                yield Message(self.channels[key], time, data)
            for end in ("min", "max"):
                (time,) = self._query(f"SELECT {end}(timestamp) FROM messages").fetchone()
                self.span += [] if time is None else [time]
        except sqlite3.DatabaseError as error:
            yield Loss(f"is damaged or cut off ({error})")
        else:
            if self._is_cut:
                yield Loss("is cut off")


class Ros1(Storage):
    def __init__(self, path: Path, stack: ExitStack) -> None:
        from rosbags.rosbag1 import Reader  # slow to import

        super().__init__()
        self._reader = reader = stack.enter_context(Reader(path))
        for one in reader.connections:
            self.channels[one.id] = Channel(one.topic, one.msgtype, "ros1", one.msgdef.data)
            self.promised[one.id] = one.msgcount
        self.span = [reader.start_time, reader.end_time] if reader.message_count else []

    def messages(self, wanted: Collection[int]) -> Iterator[Message | Loss]:
        if connections := [one for one in self._reader.connections if one.id in wanted]:
            for connection, time, data in self._reader.messages(connections):
                yield Message(self.channels[connection.id], time, data)
