"""The tree that the parser makes of a formula, and questions about it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from stlams_ros.errors import did_you_mean
from stlams_ros.stl.tokens import Place

PRESENT = "present(o)"
"""The optional signal that says which members a quantifier ranges over."""

_NOWHERE = Place("", 0)
_MAX_NAMES_LISTED = 12


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Signal:
    """A scalar signal or, with a quantifier's `variable`, one that has a value a member."""

    name: str
    variable: str | None = None
    place: Place = field(default=_NOWHERE, compare=False, repr=False)

    @property
    def key(self) -> str:
        return self.name if self.variable is None else f"{self.name}(o)"


@dataclass(frozen=True)
class Arithmetic:
    operator: str  # + - * / negate abs sqrt exp pow min max
    operands: tuple[Term, ...]


@dataclass(frozen=True)
class Truth:
    value: bool


@dataclass(frozen=True)
class Comparison:
    operator: str  # < <= > >= == !=
    operands: tuple[Term, Term]


@dataclass(frozen=True)
class Logic:
    operator: str  # not and or implies iff xor
    operands: tuple[Formula, ...]


@dataclass(frozen=True)
class Temporal:
    """An operator over time. `start` and `end` are in seconds."""

    operator: str
    operands: tuple[Formula, ...]
    start: float = 0.0
    end: float = math.inf
    place: Place = field(default=_NOWHERE, compare=False, repr=False)


@dataclass(frozen=True)
class Quantifier:
    operator: str  # forall exists
    operands: tuple[Formula]
    variable: str


Term = Number | Signal | Arithmetic
Formula = Truth | Comparison | Logic | Temporal | Quantifier


def walk(tree: Formula | Term) -> Iterator[Formula | Term]:
    """Yield every node, in the order of the text."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        yield node
        waiting.extend(reversed(getattr(node, "operands", ())))


def signal_names(formula: Formula) -> list[str]:
    """Return the keys of the signals that the formula names, such as "x" and "gap(o)"."""
    return list(dict.fromkeys(node.key for node in walk(formula) if isinstance(node, Signal)))


def check_signals(formula: Formula, known: Iterable[str]) -> None:
    """Raise InputError, with a caret and a suggestion, at the first signal that is not known."""
    names = [str(name) for name in known]
    for node in walk(formula):
        if isinstance(node, Signal) and node.key not in names:
            hint = did_you_mean(node.key, names)
            if not hint and 0 < len(names) <= _MAX_NAMES_LISTED:
                hint = f" The signals are: {', '.join(names)}."
            raise node.place.error(f"unknown signal '{node.key}'.{hint}")


def body_of(formula: Formula) -> Formula:
    """Return what an outermost `always` without an interval demands, else the formula itself."""
    if isinstance(formula, Temporal) and formula == Temporal("always", formula.operands):
        return formula.operands[0]
    return formula


def least_bound(formula: Formula) -> float:
    """Return the shortest time that an interval names: inf if only the samples' order matters."""
    timed = (node for node in walk(formula) if isinstance(node, Temporal))
    return min((t for node in timed for t in (node.start, node.end) if t > 0), default=math.inf)


def as_text(tree: Formula | Term, nested: bool = False) -> str:
    """Write a formula or a term as a user would."""
    if isinstance(tree, Truth):
        return str(tree.value).lower()
    if isinstance(tree, Logic | Temporal | Quantifier):
        return _connective_as_text(tree)
    if isinstance(tree, Number):
        return f"{tree.value:.12g}"
    if isinstance(tree, Signal):
        return tree.key
    if tree.operator == "negate":
        return "-" + as_text(tree.operands[0], nested=True)
    if tree.operator.isalpha():
        return f"{tree.operator}({', '.join(as_text(operand) for operand in tree.operands)})"
    parts = (as_text(operand, isinstance(tree, Arithmetic)) for operand in tree.operands)
    text = f" {tree.operator} ".join(parts)
    return f"({text})" if nested else text


def _connective_as_text(tree: Logic | Temporal | Quantifier) -> str:
    word = tree.operator
    if isinstance(tree, Quantifier):
        word += " o:"
    if isinstance(tree, Temporal) and (tree.start, tree.end) != (0, math.inf):
        word += f"[{tree.start:g},{tree.end:g}]"
    parts = [f"({as_text(operand)})" for operand in tree.operands]
    return f"{word} {parts[0]}" if len(parts) == 1 else f" {word} ".join(parts)
