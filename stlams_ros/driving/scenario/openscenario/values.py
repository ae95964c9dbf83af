"""The values of parameters and attributes, for a batch of rollouts."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.driving.scenario.openscenario.expressions import Number, evaluate
from stlams_ros.errors import InputError, did_you_mean

TEXT_TYPES = ("string", "dateTime")
WHOLE_TYPES = ("int", "integer", "unsignedInt", "unsignedShort")
TYPES = ("double", "boolean", *WHOLE_TYPES, *TEXT_TYPES)
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)", re.IGNORECASE)
_BOOLEANS = {"true": 1.0, "false": 0.0}


class Choice(NamedTuple):
    """Text that differs between rollouts."""

    options: tuple[str, ...]
    chosen: np.ndarray  # an index for each rollout


Value = str | float | np.ndarray | Choice
Scope = Mapping[str, Value]


def resolve(text: str, scope: Scope) -> Value:
    """Return what an attribute stands for: itself, a parameter or an expression's value."""

    def parameter(name: str) -> Value:
        if name not in scope:
            hint = did_you_mean(name, scope)
            raise InputError(f"the parameter '{name}' is not declared before this.{hint}")
        return scope[name]

    bare = text.strip()
    if bare.startswith("${"):
        if not bare.endswith("}"):
            raise InputError("the expression does not end with '}'.")
        value: Value = evaluate(bare[2:-1], lambda name: to_number(parameter(name)))
        return value
    return parameter(bare[1:]) if bare.startswith("$") else text


def to_number(value: Value) -> Number:
    """Read text as a number. `true` is 1 and `false` is 0."""
    if isinstance(value, Choice):
        return each(value, to_number)
    if not isinstance(value, str):
        return value
    text = value.strip()
    if text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    if not _NUMBER.fullmatch(text):
        hint = " Write a decimal point, not a comma." if re.fullmatch(r"[-+\d.,]+", text) else ""
        raise InputError(f"'{text[:60]}' is not a number.{hint}")
    return float(text)


def to_text(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return str(int(value)) if float(value).is_integer() else repr(float(value))


def typed(value: Value, kind: str) -> Value:
    """Return the value as a parameter of this type holds it, or say why it cannot."""
    if kind in TEXT_TYPES:
        return value
    number = to_number(value)
    known = np.asarray(number)[np.isfinite(number)]
    if kind == "boolean" and np.any((known != 0) & (known != 1)):
        raise InputError("a boolean is true or false.")
    if kind in WHOLE_TYPES and np.any(np.abs(known - np.rint(known)) > 1e-9):
        raise InputError(f"its type, {kind}, takes whole numbers.")
    if kind.startswith("unsigned") and np.any(known < 0):
        raise InputError(f"its type, {kind}, takes no negative number.")
    typed_number: Value = number
    return typed_number


def each(value: Value, convert: Callable[[str], Any]) -> Any:
    """Convert text to a number or a tuple of them; rollouts, if they differ, on the last axis."""
    if isinstance(value, np.ndarray):
        numbers, chosen = np.unique(value, return_inverse=True)
        value = Choice(tuple(map(to_text, numbers)), chosen)
    if isinstance(value, Choice):
        return np.array([convert(option) for option in value.options])[value.chosen].T
    return convert(to_text(value))


def varies(value: Value) -> bool:
    return isinstance(value, np.ndarray | Choice)
