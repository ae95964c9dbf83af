"""An MCAP file, read record by record, so that a missing index or end loses nothing before it."""

import io
import struct
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

import lz4.frame
import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.reader import SeekingReader

from stlams_ros.inputs.bags.storage import Channel, Loss, Message, Storage

_MAGIC = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE = struct.Struct("<H4xQ8x")  # channel, time of recording
_CHUNK = struct.Struct("<16xQII")  # size and checksum when unpacked, length of the method's name
_READ = (Opcode.SCHEMA, Opcode.CHANNEL, Opcode.MESSAGE, Opcode.CHUNK)
_CUT_OFF = Loss("is cut off")

Record = tuple[int, bytes]


class Mcap(Storage):
    def __init__(self, path: Path, stack: ExitStack) -> None:
        super().__init__()
        self._file, self._size = stack.enter_context(path.open("rb")), path.stat().st_size
        if self._file.read(len(_MAGIC)) != _MAGIC:
            raise ValueError(
                "it does not begin as an MCAP file does" if self._size else "it is empty"
            )
        self._chunks: list[records.ChunkIndex] = []
        self._file.seek(-len(_MAGIC), io.SEEK_END)
        summary = None
        if self._file.read() == _MAGIC:
            self._file.seek(0)
            with suppress(Exception):  # a damaged index fails in many ways, and is not needed
                summary = SeekingReader(self._file).get_summary()
        else:
            self.notes.append("it ends early, and is read without its index")
        if summary and (counts := summary.statistics) and counts.message_count:
            self.promised = counts.channel_message_counts
            self.span = [counts.message_start_time, counts.message_end_time]
        if (
            summary
            and summary.schemas
            and self.promised
            and {*self.promised} <= {*summary.channels}
        ):
            self._chunks = summary.chunk_indexes
            schemas, channels = summary.schemas, summary.channels
        else:
            schemas, channels = self._declarations()
        for key, channel in channels.items():
            schema = schemas.get(channel.schema_id) or records.Schema(0, b"", "", "")
            self.channels[key] = Channel(
                channel.topic,
                schema.name,
                channel.message_encoding,
                schema.data.decode(errors="replace")
                if schema.encoding[:3] in ("ros", "omg")
                else "",
                schema.encoding.endswith("idl"),
            )

    def messages(self, wanted: Collection[int]) -> Iterator[Message | Loss]:
        skipped = {
            chunk.chunk_start_offset
            for chunk in self._chunks
            if chunk.message_index_offsets and chunk.message_index_offsets.keys().isdisjoint(wanted)
        }
        for record in self._records(skipped):
            if isinstance(record, Loss):
                yield record
            elif record[0] == Opcode.MESSAGE:
                key, time = _MESSAGE.unpack_from(record[1])
                if key in wanted:
                    yield Message(self.channels[key], time, record[1][_MESSAGE.size :])

    def _declarations(self) -> tuple[dict[int, records.Schema], dict[int, records.Channel]]:
        schemas, channels = {}, {}
        for opcode, body in (one for one in self._records(()) if not isinstance(one, Loss)):
            if opcode == Opcode.SCHEMA:
                schema = records.Schema.read(ReadDataStream(io.BytesIO(body)))
                schemas[schema.id] = schema
            elif opcode == Opcode.CHANNEL:
                channel = records.Channel.read(ReadDataStream(io.BytesIO(body)))
                channels[channel.id] = channel
        return schemas, channels

    def _records(self, skipped: Collection[int]) -> Iterator[Record | Loss]:
        """Yield the data section's records, with those of its chunks in their place."""
        at = len(_MAGIC)
        while at + _RECORD.size <= self._size:
            self._file.seek(at)
            opcode, length = _RECORD.unpack(self._file.read(_RECORD.size))
            if opcode in (Opcode.DATA_END, Opcode.FOOTER):
                return
            if opcode == 0:  # space that was set aside, and never written
                break
            if opcode in _READ and at not in skipped:
                body = self._file.read(min(length, self._size - at))
                if opcode == Opcode.CHUNK:
                    yield from _unpack(body, is_whole=len(body) == length)
                elif len(body) == length:
                    yield opcode, body
            at += _RECORD.size + length
        yield _CUT_OFF


def _unpack(chunk: bytes, is_whole: bool) -> Iterator[Record | Loss]:
    """Yield a chunk's records. Of one that is cut off, yield those that are complete."""
    try:
        size, checksum, name_length = _CHUNK.unpack_from(chunk)
        method = chunk[_CHUNK.size : _CHUNK.size + name_length].decode()
        data = chunk[_CHUNK.size + name_length + 8 :]
        if method == "zstd":
            data = zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True).read()
        elif method == "lz4":
            data = lz4.frame.LZ4FrameDecompressor().decompress(data)
        if is_whole and (len(data) != size or checksum not in (0, zlib.crc32(data))):
            raise ValueError("its size or checksum is wrong")
    except (ValueError, RuntimeError, struct.error, zstandard.ZstdError) as error:
        yield Loss(f"has a chunk that cannot be read ({error})") if is_whole else _CUT_OFF
        return
    at = 0
    while at + _RECORD.size <= len(data):
        opcode, length = _RECORD.unpack_from(data, at)
        start, at = at + _RECORD.size, at + _RECORD.size + length
        if at > len(data) or opcode == 0 or (opcode == Opcode.MESSAGE and length < _MESSAGE.size):
            yield Loss("has a damaged chunk") if is_whole else _CUT_OFF
            return
        yield opcode, data[start:at]
