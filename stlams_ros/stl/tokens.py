"""Cuts formula text into tokens, each of which can point at itself in an error message."""

import re
from typing import NamedTuple

from stlams_ros.errors import InputError

MAX_CHARACTERS = 20_000
_SHOWN_EACH_SIDE = 60

_TOKEN = re.compile(
    r"""(?P<blank>\s+|\#[^\n]*|//[^\n]*|/\*[\s\S]*?\*/)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*(?:\.\w+)*)
      | (?P<symbol><->|->|<=|>=|==|!==?|&&|\|\||[-+*/<>!&|()\[\],:;]|=(?![<>]))""",
    re.VERBOSE,
)
_HINTS = {"=": " Write '>=', '<=' or '->'.", "^": " A power is written 'pow(x, y)'."}


class Place(NamedTuple):
    """A position in the text of a formula or of a definition."""

    text: str
    offset: int
    source: str = "the formula"

    def error(self, cause: str) -> InputError:
        """Return an error that shows the line, with a caret under this position."""
        line_start = self.text.rfind("\n", 0, self.offset) + 1
        column = self.offset - line_start
        line = self.text[line_start:].partition("\n")[0]
        first = max(0, column - _SHOWN_EACH_SIDE)
        shown = "".join(
            character if character.isprintable() else " "
            for character in line[first : column + _SHOWN_EACH_SIDE]
        )
        where = f"column {column + 1}"
        if "\n" in self.text.strip():
            line_number = self.text.count("\n", 0, self.offset) + 1
            where = f"line {line_number}, {where}"
        caret = " " * (column - first) + "^"
        return InputError(f"in {self.source}, {where}: {cause}\n  {shown}\n  {caret}")


class Token(NamedTuple):
    kind: str  # number, name, symbol or end
    text: str
    place: Place

    def __str__(self) -> str:
        return "the end" if self.kind == "end" else f"'{self.text}'"


def tokenize(text: str, source: str) -> list[Token]:
    """Return the tokens of `text`, and a last one of kind "end"."""
    if not isinstance(text, str):
        raise InputError(f"{source} must be text, not {type(text).__name__}")
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{source} has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}")
    tokens = []
    offset = 0
    while offset < len(text):
        place = Place(text, offset, source)
        match = _TOKEN.match(text, offset)
        if match is None:
            hint = _HINTS.get(text[offset], "")
            raise place.error(f"unexpected character {text[offset]!r}.{hint}")
        if match.lastgroup != "blank":
            tokens.append(Token(str(match.lastgroup), match.group(), place))
        offset = match.end()
    return [*tokens, Token("end", "", Place(text, len(text.rstrip()), source))]
