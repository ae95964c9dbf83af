"""OpenSCENARIO's expressions, `${...}`, on numbers or on arrays of them."""

import functools
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from stlams_ros.errors import InputError, did_you_mean

MAX_LENGTH = 2000
MAX_DEPTH = 50

Number = Any  # a float, or an array with one for each rollout
_Step = float | str | tuple[Callable[..., Number], int]  # a number, a parameter, or an operation

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<word>\$?[A-Za-z_]\w*)|(?P<sign>\S))"
)
_CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, tuple[Callable[..., Number], int]] = {
    "round": (np.rint, 1),
    "floor": (np.floor, 1),
    "ceil": (np.ceil, 1),
    "sqrt": (np.sqrt, 1),
    "pow": (np.power, 2),
    "sin": (np.sin, 1),
    "cos": (np.cos, 1),
    "tan": (np.tan, 1),
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "sign": (np.sign, 1),
    "abs": (np.abs, 1),
    "max": (np.maximum, 2),
    "min": (np.minimum, 2),
}


def _remainder(a: Number, b: Number) -> Number:
    """IEEE 754's remainder, which is what the standard means by `%`."""
    return a - b * np.rint(np.divide(a, b))


# Each with how tightly it binds.
_BINARY: dict[str, tuple[int, Callable[..., Number]]] = {
    "or": (1, np.logical_or),
    "and": (2, np.logical_and),
    "+": (4, np.add),
    "-": (4, np.subtract),
    "*": (5, np.multiply),
    "/": (5, np.divide),
    "%": (5, _remainder),
}
_UNARY = {"not": (3, np.logical_not), "-": (6, np.negative), "+": (6, np.positive)}


def evaluate(text: str, parameter: Callable[[str], Number]) -> Number:
    """Return the value of the text between `${` and `}`. It is NaN or infinite where undefined."""
    stack: list[Number] = []
    with np.errstate(all="ignore"):
        for step in _parse(text):
            if isinstance(step, tuple):
                operation, count = step
                stack[-count:] = [operation(*stack[-count:]) * 1.0]
            else:
                stack.append(parameter(step) if isinstance(step, str) else step)
    return stack[0] if isinstance(stack[0], np.ndarray) else float(stack[0])


@functools.lru_cache(maxsize=4096)
def _parse(text: str) -> tuple[_Step, ...]:
    """Return the expression in postfix order."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"an expression is longer than the limit of {MAX_LENGTH:,} characters.")
    parser = _Parser(text)
    parser.expression(0, 0)
    parser.expect("")
    return tuple(parser.steps)


class _Parser:
    def __init__(self, text: str) -> None:
        found = [(match.lastgroup, match[match.lastgroup or 0]) for match in _TOKEN.finditer(text)]
        self._tokens = [("end", ""), *reversed(found)]
        self.steps: list[_Step] = []

    def expression(self, binding: int, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise InputError(f"an expression is nested deeper than the limit of {MAX_DEPTH}.")
        self._operand(depth)
        while (known := _BINARY.get(self._tokens[-1][1])) and known[0] > binding:
            self._tokens.pop()
            self.expression(known[0], depth + 1)
            self.steps.append((known[1], 2))

    def expect(self, wanted: str) -> None:
        found = self._tokens.pop()[1]
        if found != wanted:
            raise InputError(f"expected {_shown(wanted)}, not {_shown(found)}.")

    def _operand(self, depth: int) -> None:
        kind, token = self._tokens.pop()
        if kind == "number" or token in _CONSTANTS:
            self.steps.append(float(_CONSTANTS.get(token, token)))
        elif kind == "word" and token.startswith("$"):
            self.steps.append(token[1:])
        elif token in _UNARY:
            self.expression(_UNARY[token][0], depth + 1)
            self.steps.append((_UNARY[token][1], 1))
        elif token == "(":
            self.expression(0, depth + 1)
            self.expect(")")
        elif token in _FUNCTIONS:
            for argument in range(_FUNCTIONS[token][1]):
                self.expect("," if argument else "(")
                self.expression(0, depth + 1)
            self.expect(")")
            self.steps.append(_FUNCTIONS[token])
        elif kind == "word":
            hint = did_you_mean(token, _FUNCTIONS) or f" A parameter is written ${token}."
            raise InputError(f"'{token}' is not a function of OpenSCENARIO.{hint}")
        else:
            raise InputError(f"expected a number or a parameter, not {_shown(token)}.")


def _shown(token: str) -> str:
    return f"'{token}'" if token else "the end"
