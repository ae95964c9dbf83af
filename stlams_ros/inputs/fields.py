"""Says which field of which topic a signal is, for recorded and for live messages alike."""

import re
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any, NamedTuple

from stlams_ros.errors import InputError, did_you_mean

_SEPARATORS = re.compile(r"[/.:\[\]]+")


class Field(NamedTuple):
    topic: str
    path: tuple[str, ...]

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
        return ".".join([self.topic, *self.path[:depth]])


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
    parts = _parts(source)
    for length in range(len(parts), 0, -1):
        if parts[:length] in by_parts:
            return Field(by_parts[parts[:length]], parts[length:])
        if source.startswith("/") and length <= len(_parts(re.split("[.:]", source)[0])):
            break  # slashes spell the topic out, so a shorter one is another topic
    return None


def _parts(source: str) -> tuple[str, ...]:
    return tuple(part for part in _SEPARATORS.split(source) if part)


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
