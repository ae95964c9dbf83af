"""Turns the cells of a table into numbers, with either decimal mark but never by a guess."""

import math
import re
from collections.abc import Sequence

import numpy as np

_WORDS = {
    **dict.fromkeys(("", "na", "n/a", "#n/a", "null", "none"), math.nan),
    **dict.fromkeys(("true", "yes"), 1.0),
    **dict.fromkeys(("false", "no"), 0.0),
}
_COULD_BE_THOUSANDS = re.compile(r"\s*[-+\u2212]?[1-9]\d{0,2},\d{3}\s*")
_LONGEST_SHOWN = 40


class CellError(Exception):
    def __init__(self, line: int, column: str, cell: str, cause: str) -> None:
        shown = cell if len(cell) <= _LONGEST_SHOWN else cell[:_LONGEST_SHOWN] + "..."
        super().__init__(f"line {line}, column '{column}': {shown!r} {cause}")


class NumberReader:
    """Reads one file's cells, and checks that the file keeps to one decimal mark."""

    def __init__(self, delimiter: str) -> None:
        # Semicolons are what a spreadsheet writes where the comma is the decimal mark.
        self._comma_is_decimal = delimiter == ";"
        self._first_with: dict[str, tuple[int, str, str]] = {}

    def read(self, cells: Sequence[str], lines: Sequence[int], column: str) -> np.ndarray:
        """Return the cells' numbers, with NaN for an empty cell."""
        joined = "".join(cells)
        for mark in ".,":
            if mark in joined and mark not in self._first_with:
                row = next(row for row, cell in enumerate(cells) if mark in cell)
                self._first_with[mark] = lines[row], column, cells[row]
        if "," in joined and not self._comma_is_decimal:
            self._comma_is_decimal = any(
                "," in cell and not _COULD_BE_THOUSANDS.fullmatch(cell) for cell in cells
            )
        if "_" not in joined:  # which Python would skip
            plain = [cell.replace(",", ".") for cell in cells] if "," in joined else cells
            try:
                return np.array([float(cell or "nan") for cell in plain])
            except ValueError:
                pass
        return np.array([_number(*pair, column) for pair in zip(cells, lines, strict=True)])

    def finish(self) -> None:
        """Raise CellError if the commas that were read may not have been decimal marks."""
        if "," not in self._first_with:
            return
        if "." in self._first_with:
            line, _, cell = self._first_with["."]
            cause = f"has a comma, but {cell!r} in line {line} has a point. Use one decimal mark"
        elif not self._comma_is_decimal:
            cause = "may have a decimal comma or a thousands separator. Use a decimal point"
        else:
            return
        raise CellError(*self._first_with[","], f"{cause} and no thousands separators.")


class Labels:
    """Numbers a column's texts from 1, in order of appearance. An empty cell is NaN."""

    def __init__(self) -> None:
        self._codes = {"": math.nan}

    @property
    def texts(self) -> list[str]:
        return list(self._codes)[1:]

    def read(self, cells: Sequence[str], _lines: Sequence[int]) -> np.ndarray:
        codes = self._codes
        return np.array([codes.setdefault(cell.strip(), len(codes)) for cell in cells], dtype=float)


def is_value(cell: str) -> bool:
    try:
        _number(cell, 0, "")
    except CellError:
        return False
    return True


def _number(cell: str, line: int, column: str) -> float:
    word = cell.strip().casefold()
    if word in _WORDS:
        return _WORDS[word]
    try:
        return float(word.replace("\u2212", "-").replace(",", ".").replace("_", "?"))
    except ValueError:
        cause = "is not a plain number (one with no unit and no thousands separator)"
        raise CellError(line, column, cell, cause) from None
