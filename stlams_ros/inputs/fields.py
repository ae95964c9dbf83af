"""Says which field of which topic a signal is, for recorded and for live messages alike."""

import re
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any, NamedTuple

from stlams_ros.errors import InputError, did_you_mean

_SEPARATORS = re.compile(r"[/.:\[\]]+")
_CHILD_FRAME = re.compile(r"([^[]*?)(?:[./]transforms)?\[(?!\d+])([^]]+)](.*)")


class Field(NamedTuple):
    topic: str
    path: tuple[str, ...]
    frame: str | None = None
    """For a topic such as /tf: the child frame of the transforms that `path` starts from."""

    def parts_of(self, message: Any) -> list[Any]:
        """Return what `read` takes: the message, or those of its transforms that are meant."""
        if self.frame is None:
            return [message]
        if not _has_transforms(message):
            raise InputError(
                f"{self.topic} holds no transforms, so [{self.frame}] names no child frame. "
                "Choose an array's element by its number."
            )
        return [one for one in message.transforms if one.child_frame_id.lstrip("/") == self.frame]

    def frames_in(self, message: Any) -> list[str]:
        """Return the child frames to choose from, or the one that an index has met."""
        is_indexed = (
            len(self.path) > 1 and self.path[0] == "transforms" and self.path[1].isdecimal()
        )
        if not (self.frame or is_indexed) or not _has_transforms(message):
            return []
        frames = [one.child_frame_id.lstrip("/") for one in message.transforms]
        return frames[int(self.path[1]) :][:1] if is_indexed else frames

    def mixes(self, frames: list[str]) -> str:
        source = ".".join([f"{self.topic}[{frames[0]}]", *self.path[2:]])
        return f"mixes the child frames {', '.join(frames)}. Choose one by its name, as in {source}"

    def read(self, message: Any) -> float:
        """Return the field's number, or NaN if an array is too short to hold it."""
        value = message
        for depth, part in enumerate(self.path):
            if part.isdecimal() and _is_array(value):
                if int(part) >= len(value):
                    return float("nan")
                value = value[int(part)]
            elif part in _field_names(value):
                value = getattr(value, part)
            else:
                hint = did_you_mean(part, _field_names(value)) or _choices(value)
                raise InputError(f"{self._name(depth)} has no field '{part}'.{hint}")
        if not isinstance(value, Real) and _field_names(value) == ["data"]:  # std_msgs' wrappers
            value = value.data
        if isinstance(value, bytes) and len(value) == 1:  # how rclpy gives a `byte`
            return float(value[0])
        if not isinstance(value, Real) and getattr(value, "shape", None) != ():
            raise InputError(f"{self._name(len(self.path))} is not a number.{_choices(value)}")
        return float(value)

    def _name(self, depth: int) -> str:
        start = self.topic if self.frame is None else f"{self.topic}[{self.frame}]"
        return ".".join([start, *self.path[:depth]])


def parse_sources(assignments: Iterable[str], names: Collection[str]) -> dict[str, str]:
    """Return the source of each name: what a "NAME=SOURCE" says, or else the name itself."""
    given: dict[str, str] = {}
    for assignment in assignments:
        name, _, source = (part.strip() for part in assignment.partition("="))
        if not name or not source:
            raise InputError(
                f"a signal is given as NAME=SOURCE, such as v=/odom.twist.twist.linear.x, "
                f"not as {assignment!r}"
            )
        if name not in names:
            hint = did_you_mean(name, names)
            raise InputError(f"{assignment!r}: the formula has no signal '{name}'.{hint}")
        if given.setdefault(name, source) != source:
            raise InputError(f"signal '{name}' is given two sources")
    return {name: given.get(name, name) for name in names}


def find_field(source: str, topics: Iterable[str]) -> Field | None:
    """Split "/a/b.c[0]" or "a.b.c.0" into a topic and a path. The longest topic that fits wins."""
    by_parts = {_parts(topic): topic for topic in topics}
    if (named := _CHILD_FRAME.fullmatch(source)) and _parts(named[1]) in by_parts:
        return Field(
            by_parts[_parts(named[1])], _parts(named[3]), named[2].strip("'\" ").lstrip("/")
        )
    parts = _parts(source)
    for length in range(len(parts), 0, -1):
        if parts[:length] in by_parts:
            return Field(by_parts[parts[:length]], parts[length:])
        if source.startswith("/") and length <= len(_parts(re.split("[.:]", source)[0])):
            break  # slashes spell the topic out, so a shorter one is another topic
    return None


def _parts(source: str) -> tuple[str, ...]:
    return tuple(part for part in _SEPARATORS.split(source) if part)


def _has_transforms(message: Any) -> bool:
    transforms = getattr(message, "transforms", None)
    return transforms is not None and all(hasattr(one, "child_frame_id") for one in transforms[:1])


def _is_array(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str)


def _field_names(value: Any) -> list[str]:
    if hasattr(value, "get_fields_and_field_types"):
        return list(value.get_fields_and_field_types())
    return [name for name in getattr(value, "__dataclass_fields__", ()) if name[0].islower()]


def _choices(value: Any) -> str:
    if _is_array(value):
        return " Choose an element, as in [0]."
    names = _field_names(value)
    return f" Its fields are: {', '.join(names)}." if names else ""
