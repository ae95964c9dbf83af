"""Reads a trace from the fields of a rosbag's topics."""

import math
from array import array
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from stlams_ros.errors import InputError, did_you_mean
from stlams_ros.inputs.bags.storage import Channel, Loss, Message, Storage
from stlams_ros.inputs.fields import Field, find_field
from stlams_ros.inputs.series import Series, usual_period
from stlams_ros.inputs.trace import MAX_SAMPLES, PERIODS_IN_A_GAP, Doubt, Recording

_SUFFIXES = (".mcap", ".db3", ".bag", ".mcap.zstd", ".db3.zstd")
_METADATA = "metadata.yaml"
_MAX_NAMES_LISTED = 20
_SECOND = 1_000_000_000


def is_bag(path: str) -> bool:
    file = Path(path)
    try:
        return path.lower().endswith(_SUFFIXES) or file.name == _METADATA or file.is_dir()
    except OSError:  # the reader of text files says why
        return False


def read_bag_trace(path: str, sources: dict[str, str], header_stamps: bool) -> Recording:
    """Read each signal's field, timed by when it was recorded or else by its header's stamp."""
    from stlams_ros.inputs.bags.decoding import decoder  # rosbags is slow to import
    from stlams_ros.inputs.bags.folder import Bag, open_storage

    location = Path(path).parent if Path(path).name == _METADATA else Path(path)
    if not location.exists():
        raise InputError(f"{path}: there is no such file")
    try:
        bag = Bag(location)
        reading = _Reading(sources, header_stamps, cache(decoder))
        with ExitStack() as stack:
            opened: dict[str, Storage | Loss] = {}
            for file in bag.files:
                try:
                    opened[file.name] = open_storage(file, stack)
                except Exception as error:  # a damaged file fails in SQLite, zstd, struct and more
                    opened[file.name] = Loss(f"cannot be read as a rosbag: {_cause(error)}")
            reading.read(opened)
        reading.notes[:0] = bag.notes
        reading.check_counts(bag.promised, _METADATA)
        return reading.recording(path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: this cannot be read as a rosbag: {error.strerror}") from None


class _Reading:
    """Gathers the signals' values from a bag's files, and what was amiss with them."""

    def __init__(
        self, sources: dict[str, str], header_stamps: bool, decoder: Callable[[Channel], Any]
    ) -> None:
        self.notes: list[str] = []
        self._sources, self._header_stamps, self._decoder = sources, header_stamps, decoder
        self._fields: dict[str, list[tuple[str, Field]]] = {}  # by topic
        self._stamps = {name: array("q") for name in sources}
        self._values = {name: array("d") for name in sources}
        self._frames: dict[str, set[str]] = {name: set() for name in sources}
        self._counts: Counter[str] = Counter()
        self._span: list[int] = []
        self._latest: float = -math.inf
        self._losses: dict[str, float] = {}  # the cause -> the last time before it

    def read(self, opened: dict[str, Storage | Loss]) -> None:
        storages = [one for one in opened.values() if isinstance(one, Storage)]
        topics = sorted({channel.topic for one in storages for channel in one.channels.values()})
        flaws = [f"{name} {one.cause}" for name, one in opened.items() if isinstance(one, Loss)]
        if not topics:
            raise InputError(
                flaws[0] if flaws else "this cannot be read as a rosbag: it has no topic"
            )
        for name, source in self._sources.items():
            field = _field(name, source, topics)
            self._fields.setdefault(field.topic, []).append((name, field))
        promised: Counter[str] = Counter()
        for name, storage in opened.items():
            if isinstance(storage, Loss):
                self._lose(f"{name} {storage.cause}")
                continue
            self._read_file(name, storage)
            for key, channel in storage.channels.items():
                promised[channel.topic] += storage.promised.get(key, 0)
        self.check_counts(promised, "the index")

    def check_counts(self, promised: Counter[str], by: str) -> None:
        for topic in self._fields:
            if self._counts[topic] < promised[topic]:
                cause = (
                    f"{by} promises {promised[topic]:,} messages on {topic}, but only "
                    f"{self._counts[topic]:,} could be read"
                )
                # Unless damage explains them, the missing ones may be of any time.
                self._losses[cause] = min(self._losses.values(), default=-math.inf)

    def _lose(self, cause: str) -> None:
        self._losses.setdefault(cause, self._latest)

    def _read_file(self, name: str, storage: Storage) -> None:
        wanted = {key for key, one in storage.channels.items() if one.topic in self._fields}
        try:
            for message in storage.messages(wanted):
                if isinstance(message, Loss):
                    self._lose(f"{name} {message.cause}")
                else:
                    self._take(message)
        except InputError:
            raise
        except Exception as error:
            self._lose(f"{name} is damaged ({_cause(error)})")
        self.notes += [f"{name}: {note}" for note in storage.notes]
        self._span += storage.span

    def _take(self, message: Message) -> None:
        topic, decode = message.channel.topic, self._decoder(message.channel)
        try:
            content = decode(message.data)
        except Exception:
            self._lose(f"{topic} has messages that do not fit its type, {message.channel.type}")
            return
        self._counts[topic] += 1
        if self._counts[topic] > MAX_SAMPLES:
            raise InputError(f"{topic} has more than the limit of {MAX_SAMPLES:,} messages")
        for name, field in self._fields[topic]:
            self._frames[name].update(field.frames_in(content))
            for part in field.parts_of(content):
                stamp = _stamp(part, topic) if self._header_stamps else message.time
                self._values[name].append(field.read(part))
                self._stamps[name].append(stamp)
                self._latest = max(self._latest, stamp)

    def recording(self, path: str) -> Recording:
        for topic, fields in self._fields.items():
            for name, field in fields:
                self._check_found(name, field, topic)
        stamps = {name: np.array(times) for name, times in self._stamps.items()}
        self._move_from_time_zero(stamps)
        # Seconds since 1970 would lose the nanoseconds in a float.
        origin = min(int(times.min()) for times in stamps.values())
        series = {name: self._in_order(name, times - origin) for name, times in stamps.items()}
        self._note_rest_of_bag(series, origin)
        doubts = []
        for cause, stamp in self._losses.items():
            since = (stamp - origin) / _SECOND
            remedy = f"--end {since:.13g} judges what comes before." if since > 0 else ""
            doubts.append(Doubt(since, cause, remedy))
        return Recording(path, series, origin / _SECOND, self.notes, doubts)

    def _check_found(self, name: str, field: Field, topic: str) -> None:
        frames = sorted(self._frames[name])
        if not self._stamps[name]:
            cause = f"{topic} has no messages"
            if frames:
                hint = did_you_mean(str(field.frame), frames)
                cause = (
                    f"{topic} has no child frame '{field.frame}'.{hint} It has {_listed(frames)}"
                )
            raise InputError("; ".join([cause, *self._losses]))
        if field.frame is None and len(frames) > 1:
            self.notes.append(f"'{name}' {field.mixes(frames[:_MAX_NAMES_LISTED])}")

    def _move_from_time_zero(self, stamps: dict[str, np.ndarray]) -> None:
        """With simulated time, what is recorded before the first /clock has the time 0."""
        timed = [times[times != 0] for times in stamps.values()]
        first = min((int(times.min()) for times in timed if len(times)), default=0)
        period = min(
            filter(None, (usual_period(np.sort(t - first) / _SECOND) for t in timed)),
            default=math.inf,
        )
        # A bag may also begin at 0 in earnest, but not in 1970.
        if first / _SECOND <= min(max(1, PERIODS_IN_A_GAP * period), 1e8):
            return
        for name, times in stamps.items():
            if count := (times == 0).sum():
                times[times == 0] = first
                self.notes.append(
                    f"'{name}': {count:,} message(s) have the time 0, as those from before the "
                    "first /clock do. They are judged at the first sample"
                )

    def _in_order(self, name: str, stamps: np.ndarray) -> Series:
        back = np.maximum.accumulate(stamps) - stamps
        if back.max() > _SECOND:
            cause = (
                f"the time of '{name}' jumps back by {back.max() / _SECOND:.6g} s, as when a "
                "simulation is restarted, so two runs may be mixed"
            )
            self._losses[cause] = -math.inf
        elif back.any():
            self.notes.append(
                f"'{name}': {(back > 0).sum():,} message(s) were out of order: sorted"
            )
        order = np.argsort(stamps, kind="stable")
        return Series(stamps[order] / _SECOND, np.array(self._values[name])[order])

    def _note_rest_of_bag(self, series: dict[str, Series], origin: int) -> None:
        span = [(time - origin) / _SECOND for time in self._span if time]
        if self._header_stamps or not span:
            return
        periods = [usual_period(one.times) or 0 for one in series.values()]
        end = max(one.times[-1] for one in series.values())
        for seconds, side in (
            (-min(span), "before their first"),
            (max(span) - end, "after their last"),
        ):
            if seconds > max(1, PERIODS_IN_A_GAP * max(periods)):
                self.notes.append(
                    f"the formula's topics are silent for {seconds:.4g} s of the bag, {side} "
                    "message. The verdict says nothing of that time"
                )


def _cause(error: Exception) -> str:
    return str(error) or type(error).__name__


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MAX_NAMES_LISTED]) + ", ..." * (len(names) > _MAX_NAMES_LISTED)


def _field(name: str, source: str, topics: list[str]) -> Field:
    field = find_field(source, topics)
    if field is None:
        hint = did_you_mean("/" + source.lstrip("/").partition(".")[0], topics)
        raise InputError(
            f"no topic holds '{source}'.{hint} Name one with --signal {name}=/TOPIC.FIELD. "
            f"The topics are: {_listed(topics)}"
        )
    return field


def _stamp(message: Any, topic: str) -> int:
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    if stamp is None:
        raise InputError(f"the messages of {topic} have no stamp. Leave out --header-stamps.")
    return int(stamp.sec) * _SECOND + int(stamp.nanosec)
