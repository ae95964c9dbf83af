"""The reader of CSV files of numbers, as people and spreadsheets save them."""

import csv
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.inputs.cells import CellError, Labels, NumberReader
from stlams_ros.inputs.header import Header, find_header, with_units
from stlams_ros.inputs.text import lines_of, read_text

MAX_BYTES = 500_000_000
MAX_ROWS = 10_000_000
_CELLS_A_CHUNK = 12_000

Reader = Callable[[Sequence[str], Sequence[int]], np.ndarray]
"""Turns the next cells of a column, given with their lines, into numbers."""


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


class TableFile:
    """A file whose header is the line that shows the most of the `sought` names.

    With `units`, names may carry a unit, or have it in the row below. Nothing is converted, so
    this is not for a format that fixes its units.
    """

    def __init__(
        self, path: str | os.PathLike[str], sought: Iterable[str], units: bool = False
    ) -> None:
        # Digits are the same in every code page, and a misread name is reported as missing.
        self._text = read_text(path, MAX_BYTES, fallback="cp1252")
        self.header = find_header(self._text, sought, str(path))
        if units:
            self.header = with_units(self.header, self._text)
        self.number_reader = NumberReader(self.header.delimiter)
        self.notes = []
        if self.header.last_line > self.header.line:
            self.notes.append(f"line {self.header.last_line} is read as the columns' units")

    def numbers(self, position: int) -> Reader:
        return partial(self.number_reader.read, column=self.header.names[position])

    def read(self, readers: Mapping[str, tuple[int, Reader]]) -> Table:
        """Return a column under each key, from the position and by the reader that it has."""
        header, line_pieces = self.header, []
        pieces: dict[str, list[np.ndarray]] = {key: [] for key in readers}
        try:
            for cells, lines in _chunks(self._text, header):
                line_pieces.append(np.array(lines))
                for key, (position, read) in readers.items():
                    pieces[key].append(read(cells[position :: len(header.names)], lines))
            self.number_reader.finish()
        except CellError as error:
            raise InputError(f"{header.path}, {error}") from None
        if not line_pieces:
            raise InputError(
                f"{header.path}: there are no rows below the header in line {header.line}"
            )
        columns = {key: np.concatenate(parts) for key, parts in pieces.items()}
        return Table(header.path, header.names, columns, np.concatenate(line_pieces))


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
    wanted, labels = list(wanted), list(labels)
    asked = list(dict.fromkeys([*wanted, *optional]))
    file, readers = TableFile(path, asked), {}
    for name in asked:
        position = (file.header.position if name in wanted else file.header.find)(name, asked)
        if position is not None:
            readers[name] = position, Labels().read if name in labels else file.numbers(position)
    return file.read(readers)


def _chunks(text: str, header: Header) -> Iterator[tuple[list[str], list[int]]]:
    """Yield the cells below the header, row after row, and the rows' lines, in chunks.

    The cells are one flat list, since a list a row would keep the garbage collector busy.
    """
    below = (line + "\n" for line in itertools.islice(lines_of(text), header.last_line, None))
    reader = csv.reader(below, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    path, width = header.path, len(header.names)
    cells: list[str] = []
    lines: list[int] = []
    count, line = 0, header.last_line
    try:
        for row in reader:
            line = header.last_line + reader.line_num
            if len(row) != width or row[0][:1] in ("", "#", "\t", "\xa0"):
                if _is_blank_or_comment(row):
                    continue
                if len(row) < width or "".join(row[width:]).strip():
                    raise _ragged(line, len(row), header)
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


def _ragged(line: int, cells: int, header: Header) -> InputError:
    hint = ""
    if cells > len(header.names) and header.delimiter == ",":
        hint = " With decimal commas, separate the cells by semicolons."
    return InputError(
        f"{header.path}, line {line}: the row has {cells} cells, but the header in line "
        f"{header.line} has {len(header.names)}.{hint}"
    )
