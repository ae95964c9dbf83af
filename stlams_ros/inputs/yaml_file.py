"""Reads YAML as people type it, and remembers the line of each key for error messages."""

import math
import re
from pathlib import Path
from typing import Any

import yaml

from stlams_ros.errors import InputError
from stlams_ros.inputs.text import read_text

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000  # with aliases expanded
MAX_DEPTH = 20

KeyPath = tuple[str, ...]

# The scalars of YAML 1.2. Version 1.1, PyYAML's own, reads 1e-4 as text, 010 as 8, 1:30 as 90 and
# `no` as false. A field that wants a Boolean still takes yes and no.
_INTEGER = re.compile(r"[-+]?\d{1,30}")
_FLOAT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS_AS_NUMBERS = {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}
_MERGE = "<<"


def read_yaml(path: Path) -> tuple[Any, dict[KeyPath, int]]:
    """Return the file's content, and the line of each key. Keys are always text."""
    return parse_yaml(read_text(path, MAX_BYTES), str(path))


def parse_yaml(text: str, source: str) -> tuple[Any, dict[KeyPath, int]]:
    """As `read_yaml`, for text. `source` names it in messages."""
    builder = _Builder(source)
    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        cause = " ".join(filter(None, [error.context, error.problem]))
        hint = " Indent with spaces, not tabs." if "'\\t'" in cause else ""
        if "mapping values are not allowed" in cause:
            hint = " Check the indentation, and put quotes around text that holds ': '."
        if mark and "\xa0" in "".join(text.split("\n")[max(mark.line - 1, 0) : mark.line + 1]):
            hint = " There is a no-break space here or in the line above. Type a plain one."
        if "alias" in cause:
            hint = " Put quotes around text that begins with *."
        if "'`'" in cause:
            hint = " Take out the ``` lines of Markdown."
        raise InputError(f"{source}{place}: not valid YAML: {cause}.{hint}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{source}: not valid YAML: {' '.join(str(error).split())}") from None
    except RecursionError:
        raise InputError(f"{source}: nested deeper than {MAX_DEPTH} levels.") from None
    return None if root is None else builder.build(root, (), 0), builder.lines


def _scalar(text: str) -> Any:
    plain = text.replace("_", "") if re.fullmatch(r"[-+]?\d[\d_]*\d", text) else text
    if _INTEGER.fullmatch(plain):
        return int(plain)
    if _FLOAT.fullmatch(plain):
        return float(plain)
    return (_WORDS | _WORDS_AS_NUMBERS).get(text.lower(), text)


class _Builder:
    """Turns nodes into values, and counts them, so that aliases cannot blow up memory."""

    def __init__(self, source: str) -> None:
        self.lines: dict[KeyPath, int] = {}
        self._source, self._values = source, 0

    def build(self, node: yaml.Node, at: KeyPath, depth: int) -> Any:
        self._values += 1
        if self._values > MAX_VALUES:
            raise self._error(node, f"more than {MAX_VALUES:,} values, with aliases expanded")
        if depth > MAX_DEPTH:
            raise self._error(node, f"nested deeper than {MAX_DEPTH} levels")
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _scalar(node.value)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*at, str(i)), depth + 1) for i, item in enumerate(node.value)]
        return self._mapping(node, at, depth)

    def _mapping(self, node: yaml.Node, at: KeyPath, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, "a key must be a plain name")
            if key.value == _MERGE and isinstance(value, yaml.MappingNode):
                merged |= self.build(value, at, depth + 1)
                continue
            path = (*at, key.value)
            if key.value in own:
                raise self._error(key, f"'{key.value}' is given twice (line {self.lines[path]})")
            self.lines[path] = key.start_mark.line + 1
            own[key.value] = self.build(value, path, depth + 1)
        return merged | own

    def _error(self, node: yaml.Node, cause: str) -> InputError:
        return InputError(f"{self._source}, line {node.start_mark.line + 1}: {cause}.")
