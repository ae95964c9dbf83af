"""XML files, and their elements with the line and the parameters that go with each."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from lxml import etree

from stlams_ros.driving.scenario.openscenario.expressions import Number
from stlams_ros.driving.scenario.openscenario.values import (
    Scope,
    Value,
    each,
    resolve,
    to_number,
    to_text,
    varies,
)
from stlams_ros.errors import InputError, did_you_mean
from stlams_ros.inputs.text import read_text

MAX_BYTES = 50_000_000
MAX_DEPTH = 64
LARGEST = 1e9  # of any number that is used

Result = TypeVar("Result")
_DECLARATION = re.compile(r"\A\s*<\?xml.*?\?>", re.DOTALL)


class Files:
    """Reads each file once, and remembers which elements and attributes were looked at."""

    def __init__(self) -> None:
        self.roots: dict[Path, Any] = {}
        self.seen: dict[Any, set[str]] = {}
        self.ignored: set[Any] = set()
        self._paths: dict[Any, Path] = {}

    def open(self, path: Path) -> "Node":
        if path not in self.roots:
            self.roots[path] = _parse(path)
            self._paths[self.roots[path]] = path
        return Node(self.roots[path], path, self, {})

    def looked_at(self) -> Iterator["Node"]:
        for element in list(self.seen):
            yield Node(element, self._paths[element.getroottree().getroot()], self, {})


def _parse(path: Path) -> Any:
    text = read_text(path, MAX_BYTES, fallback="cp1252")
    if (entity := text.find("<!ENTITY")) >= 0:
        line = text.count("\n", 0, entity) + 1
        raise InputError(f"{path}, line {line}: XML entities are refused. Write their text out.")
    # The text is decoded already, whatever encoding it declares.
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    parser = etree.XMLParser(
        resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True
    )
    try:
        root = etree.fromstring(text.encode(), parser)
    except etree.XMLSyntaxError as error:
        cause = error.msg.rsplit(", line", 1)[0]
        raise InputError(f"{path}, line {error.lineno}: not well-formed XML: {cause}.") from None
    depth = 0
    for event, element in etree.iterwalk(root, events=("start", "end"), tag=etree.Element):
        depth += 1 if event == "start" else -1
        if depth > MAX_DEPTH:
            cause = f"elements are nested deeper than the limit of {MAX_DEPTH}."
            raise InputError(f"{path}, line {element.sourceline}: {cause}")
        element.tag = element.tag.rpartition("}")[2]
    return root


@dataclass(frozen=True)
class Node:
    element: Any
    path: Path
    files: Files
    scope: Scope
    within: tuple[Any, ...] = ()  # the catalog entries that lead here

    @property
    def tag(self) -> str:
        return str(self.element.tag)

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.element.sourceline}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {self.tag}: {cause}")

    def unsupported(self, advice: str = "") -> InputError:
        return InputError(f"{self.place}: {self.tag} is not supported. {advice}".strip())

    def all(self, *tags: str) -> list["Node"]:
        """Return the children with one of these tags or, given none, all of them."""
        children = list(self.element.iterchildren(*tags or [etree.Element]))
        for child in children:
            self.files.seen.setdefault(child, set())
        return [Node(child, self.path, self.files, self.scope, self.within) for child in children]

    def find(self, *tags: str) -> "Node | None":
        found = self.all(*tags)
        if len(found) > 1:
            raise found[1].error(f"{self.tag} takes only one, and has {found[0].tag} already.")
        return found[0] if found else None

    def child(self, *tags: str) -> "Node":
        """Return the one child with one of these tags or, given none, the only child."""
        found = self.find(*tags)
        if found is None:
            raise self.error(f"it needs {' or '.join(tags)}." if tags else "it is empty.")
        return found

    def below(self, group: str, *tags: str) -> list["Node"]:
        """Return the children of the child `group`, which need not be there."""
        return [node for parent in self.all(group) for node in parent.all(*tags)]

    def ignore(self) -> None:
        self.files.ignored.add(self.element)

    def has(self, name: str) -> bool:
        return name in self.element.attrib

    def value(self, name: str, default: Value | None = None) -> Value:
        text = self.element.get(name)
        if text is None and default is None:
            hint = did_you_mean(name, self.element.attrib).replace("Did you mean", "Is it")
            raise self.error(f"it needs the attribute '{name}'.{hint}")
        if text is None and default is not None:
            return default
        self.files.seen.setdefault(self.element, set()).add(name)
        return self.converted(name, resolve, text, self.scope)

    def converted(self, name: str, convert: Callable[..., Result], *values: Any) -> Result:
        """Call `convert`, and name this element and its attribute if that finds fault."""
        try:
            return convert(*values)
        except InputError as error:
            if re.match(r".*, line \d+: ", str(error)):
                raise
            raise self.error(f"{name}: {error}") from None

    def number(self, name: str, default: Number = None, least: float = -math.inf) -> Number:
        if default is not None and not self.has(name):
            return default
        number = self.converted(name, to_number, self.value(name))
        wrong = np.atleast_1d(~((np.abs(number) <= LARGEST) & (number >= least)))
        if wrong.any():
            found = np.atleast_1d(number)[wrong][0]
            wanted = f"at least {least:g}" if found < least else f"finite, and within ±{LARGEST:g}"
            advice = " Constrain the parameters that it depends on." if varies(number) else ""
            raise self.error(f"{name} comes to {found:g}, but must be {wanted}.{advice}")
        return number

    def text(self, name: str, default: str | None = None) -> str:
        """Return an attribute that has to be the same in all rollouts."""
        value = self.value(name, default)
        if not isinstance(value, str | float):
            raise self.error(f"{name} cannot differ between rollouts. Fix it with --param.")
        return to_text(value)

    def code(self, name: str, codes: Mapping[str, Any], default: str | None = None) -> Number:
        """Return what `codes` holds for the attribute's text."""

        def look_up(text: str) -> Any:
            if text.strip() not in codes:
                known = ", ".join(list(codes)[:20]) or "none"
                hint = did_you_mean(text, codes) or f" Known here: {known}."
                raise InputError(f"'{text[:60]}' is unknown or not supported.{hint}")
            return codes[text.strip()]

        return self.converted(name, each, self.value(name, default), look_up)

    def flag(self, name: str, default: bool | None = None) -> Number:
        codes = {"true": 1, "false": 0, "1": 1, "0": 0, "True": 1, "False": 0}
        return self.code(name, codes, None if default is None else str(default))

    def file(self, text: str) -> Path:
        """Return the path that an attribute of this element names."""
        return self.path.parent / text.strip().replace("\\", "/")

    def with_scope(self, scope: Scope) -> "Node":
        return replace(self, scope=scope)
