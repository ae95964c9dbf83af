"""Finds a table's times, and reads them as seconds, whichever way a logger wrote them."""

import math
import re
from collections.abc import Sequence
from datetime import datetime, timezone
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stlams_ros.errors import InputError, did_you_mean
from stlams_ros.inputs.cells import CellError, NumberReader
from stlams_ros.inputs.header import Header, loosely, split_unit

TIME = "time"
NAMES = (  # in the order of preference, as `loosely` spells them
    TIME, "t", "timestamp", "simtime", "simulationtime", "elapsedtime", "elapsed", "reltime",
    "headerstamp", "fieldheaderstamp", "stamp", "datetime", "unixtime", "epoch", "gpstime",
    "globaltime", "utc", "timeutc", "timestamputc", "date",
)  # fmt: skip
_SPELLINGS = {  # by how many make a second
    1.0: "s sec secs second seconds",
    1e3: "ms msec msecs millis millisec millisecond milliseconds",
    1e6: "us \u03bcs usec usecs micros microsec microsecond microseconds",
    1e9: "ns nsec nsecs nanos nanosec nanosecond nanoseconds",
    1 / 60: "min mins minute minutes",
    1 / 3600: "h hour hours",
}
_UNITS = {word: count for count, words in _SPELLINGS.items() for word in words.split()}
_SYMBOLS = {1.0: "s", 1e3: "ms", 1e6: "us", 1e9: "ns"}
_WORDS = re.compile(r"[A-Z]*[^\W_A-Z]+|[A-Z]+")
_INSTANT = re.compile(
    r"(?:(\d{4})[-/](\d\d)[-/](\d\d)[T ])?(\d\d?):([0-5]\d):([0-5]\d|60)(?:[.,](\d+))?"
    r" ?(Z|UTC|[-+]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_SECONDS_SINCE_1970 = (1e9, 4e9)  # the years 2001 to 2096
_DAY = 86_400e9  # ns
_TOO_LARGE_FOR_SECONDS = 1e11
_SUSPICIOUS_STEP = 5.0  # more likely milliseconds than seconds
_FLAG = "--time-unit s, ms, us or ns"


class Timing(NamedTuple):
    """What the user has said about a table's times."""

    column: str = TIME
    unit: str | None = None
    dt: float | None = None
    least_bound: float = math.inf
    """The shortest time that the formula names."""


class Times(NamedTuple):
    seconds: np.ndarray
    origin: float
    notes: list[str]


class TimeColumn:
    """`positions` has the column of times, and then that of their nanoseconds if there is one."""

    def __init__(self, header: Header, position: int, timing: Timing) -> None:
        self._path, self._timing, self.name = header.path, timing, header.names[position]
        stem, self._unit = _stem_and_unit(header, position)
        self._is_chosen = timing.column != TIME or stem == TIME
        self.positions = [position]
        if _UNITS.get(self._unit) == 1 or not self._unit:
            others = (i for i in range(len(header.names)) if i != position)
            self.positions += [i for i in others if _is_fraction_of(stem, header, i)][:1]
        self._offset: int | None = None  # what `read` takes off, since a float would round it
        self._form: tuple[bool, bool] | None = None  # whether instants have a date, and a zone

    @classmethod
    def find(cls, header: Header, timing: Timing, signals: Sequence[int]) -> "TimeColumn | None":
        """Return None where the rows are `dt` apart. `signals` are the columns in other use."""
        if timing.column != TIME:
            return cls(header, header.position(timing.column), timing)
        found = []
        for position in range(len(header.names)):
            stem, unit = _stem_and_unit(header, position)
            ranks = [*NAMES, ""] if unit in _UNITS else [*NAMES]
            if stem in ranks and (stem == TIME or position not in signals):
                column = cls(header, position, timing)
                # Beside --dt, a column that is not called time and has no unit is not trusted.
                if stem == TIME or unit in _UNITS or timing.unit or timing.dt is None:
                    rank = (ranks.index(stem), -len(column.positions), _UNITS.get(unit, 1))
                    found.append((rank, header.names[position] != TIME, position, column))
        if found:
            best = min(found)
            header.refuse_twins(best[2])
            return best[3]
        if timing.dt is None:
            raise InputError(
                f"{header.path}: there is no column '{TIME}'.{did_you_mean(TIME, header.names)} "
                "Name one with --signal time=COLUMN, or give the rows' period with --dt."
            )
        return None

    def read(self, cells: Sequence[str], lines: Sequence[int], numbers: NumberReader) -> np.ndarray:
        """Read the next cells of the first column, for `as_seconds`."""
        if self._offset is None:
            first, self._offset = cells[0].strip(), 0
            if ":" in first:
                self._offset = self._nanoseconds(first, lines[0])
            elif first.isdecimal() and _TOO_LARGE_FOR_SECONDS <= float(first) < 1e30:
                self._offset = int(first)
        if self._form:
            exact = map(self._nanoseconds, cells, lines)
        elif self._offset and all(cell.strip().isdecimal() and len(cell) < 40 for cell in cells):
            exact = map(int, cells)
        else:
            return numbers.read(cells, lines, self.name) - float(self._offset)
        return np.array([value - self._offset for value in exact], dtype=float)

    def as_seconds(self, values: np.ndarray, nanoseconds: np.ndarray | None) -> Times:
        offset = self._offset or 0
        if self._form:
            if not self._form[0]:  # a time of day starts again at midnight
                values = values + _DAY * np.cumsum(np.diff(values, prepend=0) < -0.95 * _DAY)
            return Times(values / 1e9, offset / 1e9, [])
        if nanoseconds is not None and nanoseconds.max() < 1e9 and not (values % 1).any():
            whole, part = (values[0], nanoseconds[0]) if values[0] > 1e8 else (0, 0)
            exact = (values - whole) * 1e9 + (nanoseconds - part)
            return Times(exact / 1e9, whole + part / 1e9, [])
        per_second, notes = self._per_second(values, offset + values[0])
        if abs(values[0]) >= _TOO_LARGE_FOR_SECONDS:
            values, offset = values - values[0], offset + values[0]
        return Times(values / per_second, offset / per_second, notes)

    def _per_second(self, values: np.ndarray, first: float) -> tuple[float, list[str]]:
        stated, given = _UNITS.get(self._unit), self._timing.unit
        if given:
            differs = stated not in (None, _UNITS[given])
            return _UNITS[given], [f"'{self.name}' is read as {given}, as asked"] * differs
        if stated:
            return stated, []
        if self._unit:
            raise InputError(f"{self._path}: '{self.name}' has no known unit. Give {_FLAG}.")
        steps = np.diff(np.unique(values))
        step = float(np.median(steps)) if len(steps) else 0.0
        doubt = f"'{self.name}' has no unit"
        if abs(first) >= _TOO_LARGE_FOR_SECONDS:
            for per_second, symbol in _SYMBOLS.items():
                is_date = _SECONDS_SINCE_1970[0] <= first / per_second <= _SECONDS_SINCE_1970[1]
                if is_date and step / per_second <= 60:
                    return per_second, [
                        f"{doubt}, and is read as {symbol} since 1970. If not, give {_FLAG}"
                    ]
            raise InputError(f"{self._path}: {doubt}, and is too large for seconds. Give {_FLAG}.")
        if step < _SUSPICIOUS_STEP:
            return 1.0, []
        doubt += f", and its step of {step:g} is long for seconds"
        bound = self._timing.least_bound
        if bound < (step if self._is_chosen else math.inf):
            raise InputError(f"{self._path}: {doubt}. Give {_FLAG}.")
        return 1.0, [f"{doubt}, which it is read as. If not, give {_FLAG}"]

    def _nanoseconds(self, cell: str, line: int) -> int:
        """Read an ISO 8601 date and time, or a time of day."""
        try:
            if not (parts := _INSTANT.fullmatch(cell.strip())):
                raise ValueError
            year, month, day, hour, minute, second, fraction, zone = parts.groups()
            seconds = _midnight(year, month, day, zone) + 3600 * int(hour) + 60 * int(minute)
        except ValueError:
            cause = "is not a time such as 2026-03-04T09:15:59.6Z or 09:15:59.6"
            raise CellError(line, self.name, cell, cause) from None
        form = (year is not None, zone is not None)
        if self._form not in (None, form):
            raise CellError(
                line, self.name, cell, "differs from the first time in its date or zone"
            )
        self._form = form
        return (seconds + int(second)) * 10**9 + int((fraction or "")[:9].ljust(9, "0"))


@lru_cache(maxsize=16)
def _midnight(year: str | None, month: str, day: str, zone: str | None) -> int:
    date = (int(year), int(month), int(day)) if year else (1970, 1, 1)
    seconds = int(datetime(*date, tzinfo=timezone.utc).timestamp())
    if zone and zone[0] in "+-":
        ahead = 3600 * int(zone[1:3]) + 60 * int(zone[3:].lstrip(":") or 0)
        seconds -= ahead if zone[0] == "+" else -ahead
    return seconds


def _stem_and_unit(header: Header, position: int) -> tuple[str, str]:
    """Split `Time [ms]`, `time_ms` and `timeMs` alike."""
    stem, unit = split_unit(header.names[position])[0], header.units[position].casefold()
    *words, last = _WORDS.findall(stem) or [""]
    # `s` alone is more often a distance, and `t_min` a minimum.
    if last.casefold() in _UNITS and last.casefold() not in ("min", "h") and (words or last[1:]):
        stem, unit = "".join(words[:-1] if words[-1:] == ["in"] else words), unit or last.casefold()
    return loosely(stem).lstrip("%"), unit


def _is_fraction_of(stem: str, header: Header, position: int) -> bool:
    """Such a column may also be the whole time again, which only its values show."""
    other, unit = _stem_and_unit(header, position)
    return other == stem and _UNITS.get(unit) == 1e9
