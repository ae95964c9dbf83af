"""The reader of CSV files of numbers, as people and spreadsheets save them."""

import csv
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stlams_ros.errors import InputError, did_you_mean
from stlams_ros.inputs.cells import CellError, NumberReader
from stlams_ros.inputs.text import read_text

MAX_BYTES = 500_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 10_000
_DELIMITERS = ",;\t|"
_LINES_SEARCHED_FOR_HEADER = 50
_CELLS_A_CHUNK = 12_000
_CHARACTERS_A_CHUNK = 1 << 20
_MAX_NAMES_LISTED = 15
_DECORATION = re.compile(r"""[\s_#"'()\[\]\u200b\ufeff]+|(?<=\w)[-./](?=\w)""")


@dataclass(frozen=True)
class Table:
    path: str
    names: list[str]
    """The whole header, as written."""
    columns: dict[str, np.ndarray]
    """The columns that were asked for and found, with NaN for an empty cell."""
    lines: np.ndarray
    """Each row's line in the file."""

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")


class _Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]


def read_table(
    path: str | os.PathLike[str],
    wanted: Iterable[str] = (),
    optional: Iterable[str] = (),
    labels: Iterable[str] = (),
) -> Table:
    """Read the named columns. Names match whatever their letter case, spaces and underscores.

    Titles above the header, blank rows and rows that begin with # are skipped. Other columns may
    hold anything. So may those named in `labels`, whose texts are numbered in order of appearance.
    """
    wanted = list(wanted)
    asked = list(dict.fromkeys([*wanted, *optional]))
    # Digits are the same in every code page, and a misread name is reported as missing.
    text = read_text(path, MAX_BYTES, fallback="cp1252")
    header = _find_header(text, asked, path)
    positions = _positions(header, asked, path)
    for name in wanted:
        if name not in positions:
            raise missing_column(path, name, header.names)
    numbers = NumberReader(header.delimiter)
    pieces: dict[str, list[np.ndarray]] = {name: [] for name in positions}
    codes: dict[str, dict[str, float]] = {name: {"": np.nan} for name in labels}
    line_pieces = []
    try:
        for cells, lines in _chunks(text, header, path):
            line_pieces.append(np.array(lines))
            for name, position in positions.items():
                column = cells[position :: len(header.names)]
                if known := codes.get(name):
                    values = np.array([known.setdefault(c.strip(), len(known)) for c in column])
                else:
                    values = numbers.read(column, lines, header.names[position])
                pieces[name].append(values)
        numbers.finish()
    except CellError as error:
        raise InputError(f"{path}, {error}") from None
    if not line_pieces:
        raise InputError(f"{path}: there are no rows below the header in line {header.line}")
    columns = {name: np.concatenate(parts) for name, parts in pieces.items()}
    return Table(str(path), header.names, columns, np.concatenate(line_pieces))


def missing_column(path: str | os.PathLike[str], name: str, names: list[str]) -> InputError:
    listed = ", ".join(repr(other[:40]) for other in names[:_MAX_NAMES_LISTED])
    more = ", ..." if len(names) > _MAX_NAMES_LISTED else "."
    hint = did_you_mean(name, names)
    return InputError(f"{path}: there is no column '{name}'.{hint} The header has {listed}{more}")


def _lines(text: str) -> Iterator[str]:
    """Yield the lines without ever holding a second copy of a large text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHARACTERS_A_CHUNK)
        end = len(text) if end < 0 else end
        yield from text[start:end].split("\n")
        start = end + 1


def _loosely(name: str) -> str:
    return _DECORATION.sub("", name).casefold()


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells[: MAX_COLUMNS + 1]]


def _find_header(text: str, asked: list[str], path: str | os.PathLike[str]) -> _Header:
    """Choose the line and delimiter that show the most names, and then fit the next line best."""
    filled = (pair for pair in enumerate(_lines(text), 1) if pair[1].strip(_DELIMITERS + ' "'))
    top = list(itertools.islice(filled, _LINES_SEARCHED_FOR_HEADER))
    if not top:
        raise InputError(f"{path}: the file is empty")
    sought = {_loosely(name) for name in asked}
    candidates = []
    for delimiter in _DELIMITERS:
        rows = [_split(line, delimiter) for _, line in top]
        for (number, _), cells, below in zip(top, rows, [*rows[1:], []], strict=True):
            found = len(sought.intersection(map(_loosely, cells)))
            fits = len(cells) == len(below)
            words = sum(cell[:1].isalpha() for cell in cells)
            rank = (found, words if fits else 0, fits, -number)
            candidates.append((rank, _Header(number, delimiter, cells)))
    header = max(candidates, key=lambda candidate: candidate[0])[1]
    if len(header.names) > MAX_COLUMNS:
        raise InputError(f"{path}, line {header.line}: over the limit of {MAX_COLUMNS:,} columns")
    while header.names and not header.names[-1]:
        header.names.pop()
    if not any(character.isalpha() for name in header.names for character in name):
        raise InputError(f"{path}: there is no header line that names the columns")
    return header


def _positions(header: _Header, asked: list[str], path: str | os.PathLike[str]) -> dict[str, int]:
    """Find each name's column. An exact match comes first, so `v` and `V` may be two signals."""
    loose = [None if name in asked else _loosely(name) for name in header.names]
    positions = {}
    for name in asked:
        key = _loosely(name)
        matches = [index for index, other in enumerate(header.names) if other == name]
        matches = matches or [index for index, other in enumerate(loose) if key and other == key]
        if len(matches) > 1:
            raise InputError(
                f"{path}, line {header.line}: columns {matches[0] + 1} and {matches[1] + 1} are "
                f"both named '{name}'. Rename one."
            )
        if matches:
            positions[name] = matches[0]
    return positions


def _chunks(
    text: str, header: _Header, path: str | os.PathLike[str]
) -> Iterator[tuple[list[str], list[int]]]:
    """Yield the cells below the header, row after row, and the rows' lines, in chunks.

    The cells are one flat list, since a list a row would keep the garbage collector busy.
    """
    below = (line + "\n" for line in itertools.islice(_lines(text), header.line, None))
    reader = csv.reader(below, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    width = len(header.names)
    cells: list[str] = []
    lines: list[int] = []
    count, line = 0, header.line
    try:
        for row in reader:
            line = header.line + reader.line_num
            if len(row) != width or row[0][:1] in ("", "#", "\t", "\xa0"):
                if _is_blank_or_comment(row):
                    continue
                if len(row) < width or "".join(row[width:]).strip():
                    raise _ragged(path, line, len(row), header)
                del row[width:]
            cells += row
            lines.append(line)
            count += 1
            if count > MAX_ROWS:
                raise InputError(f"{path}: the file has more than the limit of {MAX_ROWS:,} rows")
            if len(cells) >= _CELLS_A_CHUNK:
                yield cells, lines
                cells, lines = [], []
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line + 1}: a cell or its quotes are broken ({error})"
        ) from None
    if cells:
        yield cells, lines


def _is_blank_or_comment(row: list[str]) -> bool:
    # "#N/A" and "#3" are cells, and a row that begins with one must not vanish.
    return not "".join(row).strip() or row[0] == "#" or row[0].startswith(("# ", "##"))


def _ragged(path: str | os.PathLike[str], line: int, cells: int, header: _Header) -> InputError:
    hint = ""
    if cells > len(header.names) and header.delimiter == ",":
        hint = " With decimal commas, separate the cells by semicolons."
    return InputError(
        f"{path}, line {line}: the row has {cells} cells, but the header in line {header.line} "
        f"has {len(header.names)}.{hint}"
    )
