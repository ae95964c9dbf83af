"""Finds the header of a CSV file, its columns by their names, and their units."""

import csv
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from stlams_ros.errors import InputError, did_you_mean
from stlams_ros.inputs.cells import is_value
from stlams_ros.inputs.text import lines_of

MAX_COLUMNS = 10_000
_DELIMITERS = ",;\t|"
_LINES_SEARCHED = 50
_MAX_NAMES_LISTED = 15
_DECORATION = re.compile(r"""[\s_#"'()\[\]\u200b\ufeff]+|(?<=\w)[-./](?=\w)""")
# Digits alone are an index, as in position[0].
_NAME_AND_UNIT = re.compile(
    r"(.*?\S)(?:\s*[\[(](?!\d+[])]$)([^][]{0,24})[])]|\s(?:/|in)\s(\S{1,12}))"
)
_LONGEST_NAME_WITH_UNIT = 200
_UNIT = re.compile(r"[\[(].{0,24}[])]|(?:1/)?\D.{0,11}|1|")
_NO_UNIT = {"1", "na", "n/a", "none"}
_CLEARLY_UNIT = re.compile(r"[\[(].*[])]|\w*/s\S*|[mun\u00b5\u03bc]?s")


class Header(NamedTuple):
    path: str
    line: int
    last_line: int
    """The row of units, if there is one, or else `line`."""
    delimiter: str
    names: list[str]
    units: list[str]
    """Each column's, or an empty list where units are not allowed."""

    def find(self, name: str, others: Collection[str] = ()) -> int | None:
        """Exact matches come first, the `others`' too, so `v` and `V` may be two signals."""
        key, columns = loosely(name), list(enumerate(self.names))
        matches = [i for i, other in columns if other == name]
        columns = [(i, other) for i, other in columns if key and other not in others]
        matches = matches or [i for i, other in columns if loosely(other) == key]
        if self.units and not matches:
            matches = [i for i, other in columns if split_unit(other)[0] == name]
            matches = matches or [i for i, other in columns if loosely(split_unit(other)[0]) == key]
        if len(matches) > 1:
            first, second = (self.names[i] for i in matches[:2])
            choice = (
                f", or choose with --signal '{name}={first}'"
                if self.units and first != second
                else ""
            )
            raise InputError(
                f"{self.path}, line {self.line}: columns {matches[0] + 1} and {matches[1] + 1} are "
                f"both named '{name}'. Rename one{choice}."
            )
        return matches[0] if matches else None

    def position(self, name: str, others: Collection[str] = ()) -> int:
        position = self.find(name, others)
        if position is None:
            listed = ", ".join(repr(other[:40]) for other in self.names[:_MAX_NAMES_LISTED])
            more = ", ..." if len(self.names) > _MAX_NAMES_LISTED else "."
            raise InputError(
                f"{self.path}: there is no column '{name}'.{did_you_mean(name, self.names)} "
                f"The header has {listed}{more}"
            )
        return position

    def refuse_twins(self, position: int) -> None:
        self.find(self.names[position])


def loosely(name: str) -> str:
    return _DECORATION.sub("", name).casefold()


def split_unit(name: str) -> tuple[str, str]:
    """Split `speed [m/s]`, `speed (m/s)`, `speed / m/s` or `speed in m/s`."""
    parts = len(name) <= _LONGEST_NAME_WITH_UNIT and _NAME_AND_UNIT.fullmatch(name)
    return (parts[1], (parts[2] or parts[3] or "").strip()) if parts else (name, "")


def find_header(text: str, sought: Iterable[str], path: str) -> Header:
    """Choose the line and delimiter that show the most names, and then fit the next line best."""
    top = list(itertools.islice(_filled_lines(text), _LINES_SEARCHED))
    if not top:
        raise InputError(f"{path}: the file is empty")
    keys = {loosely(name) for name in sought} - {""}
    candidates = []
    for delimiter in _DELIMITERS:
        rows = [_split(line, delimiter) for _, line in top]
        for (number, _), cells, below in zip(top, rows, [*rows[1:], []], strict=True):
            bare = (split_unit(cell)[0] for cell in cells)
            found = len(keys.intersection(map(loosely, [*cells, *bare])))
            fits = len(cells) == len(below)
            words = sum(cell[:1].isalpha() for cell in cells)
            rank = (found, words if fits else 0, fits, -number)
            candidates.append((rank, Header(path, number, number, delimiter, cells, [])))
    header = max(candidates, key=lambda candidate: candidate[0])[1]
    if len(header.names) > MAX_COLUMNS:
        raise InputError(f"{path}, line {header.line}: over the limit of {MAX_COLUMNS:,} columns")
    while header.names and not header.names[-1]:
        header.names.pop()
    if not any(character.isalpha() for name in header.names for character in name):
        raise InputError(f"{path}: there is no header line that names the columns")
    _refuse_rows_above(header, top, keys)
    return header


def _refuse_rows_above(header: Header, top: list[tuple[int, str]], keys: set[str]) -> None:
    """Data must not pass for a title, as it would in two files that were joined."""
    used = [i for i, name in enumerate(header.names) if loosely(split_unit(name)[0]) in keys]
    for number, line in top:
        cells = _split(line, header.delimiter)
        is_above = number < header.line and len(cells) >= len(header.names)
        if is_above and used and all(cells[i] and is_value(cells[i]) for i in (0, *used)):
            raise InputError(
                f"{header.path}, line {number}: this row of values is above the header in line "
                f"{header.line}. Keep one header, above all rows."
            )


def with_units(header: Header, text: str) -> Header:
    """Take the units from the names, and from a row below that has units and nothing else."""
    header = header._replace(units=[split_unit(name)[1] for name in header.names])
    number, line = next((pair for pair in _filled_lines(text) if pair[0] > header.line), (0, ""))
    cells = _split(line.removeprefix("#"), header.delimiter)[: len(header.names)]
    if len(cells) < len(header.names) or not all(map(_UNIT.fullmatch, cells)):
        return header
    values = {cell.casefold() for cell in cells if cell and is_value(cell)}
    if not values <= _NO_UNIT or cells == header.names or not any(cells):
        return header
    # A remark, or a row of values, needs more than short cells to pass for units.
    is_doubtful = line.startswith("#") or len(cells) == 1 or values
    if is_doubtful and sum(bool(_CLEARLY_UNIT.fullmatch(cell)) for cell in cells) <= bool(values):
        return header
    units = [
        own or cell.strip("[]() ").strip("-") for own, cell in zip(header.units, cells, strict=True)
    ]
    return header._replace(last_line=number, units=units)


def _filled_lines(text: str) -> Iterator[tuple[int, str]]:
    return (pair for pair in enumerate(lines_of(text), 1) if pair[1].strip(_DELIMITERS + ' "'))


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells[: MAX_COLUMNS + 1]]
