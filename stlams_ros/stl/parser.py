"""Reads formula text by precedence climbing. Definitions and constants are put in as it goes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from stlams_ros.errors import did_you_mean
from stlams_ros.stl import vocabulary as words
from stlams_ros.stl.formula import (
    Arithmetic,
    Comparison,
    Formula,
    Logic,
    Number,
    Quantifier,
    Signal,
    Temporal,
    Term,
    Truth,
)
from stlams_ros.stl.statements import EQUALITY_HINT, Statements
from stlams_ros.stl.tokens import Token, tokenize

MAX_NESTING = 100
MAX_TOKENS = 50_000
Tree = Formula | Term


def parse(
    text: str,
    definitions: Mapping[str, str] | None = None,
    constants: Mapping[str, float] | None = None,
) -> Formula:
    """Return the tree of `text`, or raise InputError with a caret.

    `definitions` maps "name" or "name(o)" to text, which is expanded in place. `constants` maps
    names to numbers, for arithmetic and for the bounds of intervals.
    """
    context = _Context(definitions or {}, {"inf": math.inf, **(constants or {})})
    statements = Statements(tokenize(text, "the formula"))
    return _as_formula(_read(statements, context, {}), statements.result[0])


@dataclass
class _Context:
    """What the parsers of a formula and of the definitions inside it share."""

    definitions: Mapping[str, str]
    constants: Mapping[str, float]
    expanding: list[str] = field(default_factory=list)
    tokens_read: int = 0
    nesting: int = 0
    deepest: int = 0
    quantifiers: int = 0


def _read(statements: Statements, context: _Context, variables: dict[str, str]) -> Tree:
    tree = _Parser(statements.result, statements, context, variables).whole()
    statements.check_all_used()
    return tree


def _as_formula(tree: Tree, first: Token) -> Formula:
    if isinstance(tree, Number):
        raise first.place.error("expected a condition, such as 'x > 0', but found a number.")
    if isinstance(tree, Signal | Arithmetic):
        return Comparison(">", (tree, Number(0.0)))
    return tree


class _Parser:
    def __init__(
        self,
        tokens: list[Token],
        statements: Statements,
        context: _Context,
        variables: dict[str, str],
    ) -> None:
        self._tokens = tokens[::-1]
        self._statements = statements
        self._context = context
        # As written -> unique in the whole tree, so that a definition captures no variable.
        self._variables = variables

    @property
    def ahead(self) -> Token:
        return self._tokens[-1]

    def whole(self) -> Tree:
        tree = self._expression(0)
        if self.ahead.text == ")":
            raise self.ahead.place.error("this ')' closes nothing.")
        if self.ahead.kind != "end":
            raise self._unexpected("an operator or the end")
        return tree

    def _as_term(self, tree: Tree, operator: Token) -> Term:
        if not isinstance(tree, Number | Signal | Arithmetic):
            hint = " Write 'a < x and x < b'." if operator.text in words.COMPARISONS else ""
            raise operator.place.error(f"{operator} needs numbers, not a condition.{hint}")
        return tree

    def _take(self) -> Token:
        self._context.tokens_read += 1
        if self._context.tokens_read > MAX_TOKENS:
            cause = f"with its definitions put in, the formula has over {MAX_TOKENS:,} tokens."
            raise self.ahead.place.error(cause)
        return self._tokens.pop() if len(self._tokens) > 1 else self.ahead

    def _expect(self, *texts: str) -> None:
        if self.ahead.text not in texts:
            raise self._unexpected(f"'{texts[0]}'")
        self._take()

    def _unexpected(self, expected: str) -> Exception:
        hint = did_you_mean(self.ahead.text, words.INFIX_WORDS)
        if self.ahead.text == "=":
            hint = EQUALITY_HINT
        return self.ahead.place.error(f"expected {expected}, but found {self.ahead}.{hint}")

    def _reach_depth(self, depth: int) -> None:
        self._context.deepest = max(self._context.deepest, depth)
        if depth > MAX_NESTING:
            raise self.ahead.place.error(f"the nesting is deeper than the limit, {MAX_NESTING}.")

    def _expression(self, least_power: int) -> Tree:
        context = self._context
        deepest_outside, context.deepest = context.deepest, 0
        context.nesting += 1
        self._reach_depth(context.nesting)
        first = self.ahead
        tree = self._operand()
        while words.INFIX_POWER.get(_meaning(self.ahead), -1) >= least_power:
            # A chain such as a - b - c puts all that was read so far one level down.
            self._reach_depth(context.deepest + 1)
            tree = self._infix(tree, first)
        context.nesting -= 1
        context.deepest = max(context.deepest, deepest_outside)
        return tree

    def _formula(self, least_power: int) -> Formula:
        first = self.ahead
        return _as_formula(self._expression(least_power), first)

    def _infix(self, left: Tree, first: Token) -> Tree:
        token = self._take()
        operator = _meaning(token)
        power = words.INFIX_POWER[operator] + 1
        if power > words.PREFIX_POWER:
            terms = self._as_term(left, token), self._as_term(self._expression(power), token)
            if operator in words.COMPARISONS:
                return Comparison(operator, terms)
            return Arithmetic(operator, terms)
        operands = [_as_formula(left, first)]
        if operator in words.TIMED_INFIX:
            start, end = self._interval()
            return Temporal(operator, (operands[0], self._formula(power)), start, end, token.place)
        operands.append(self._formula(power))
        while operator in ("and", "or") and _meaning(self.ahead) == operator:
            self._take()
            operands.append(self._formula(power))
        return Logic(operator, tuple(operands))

    def _operand(self) -> Tree:
        token = self._take()
        word = token.text if self._is_letter_signal(token) else _meaning(token)
        if token.kind == "number":
            return Number(float(token.text))
        if word == "(":
            tree = self._expression(0)
            self._expect(")")
            return tree
        if word in ("-", "+"):
            term = self._as_term(self._expression(words.SIGN_POWER), token)
            return term if word == "+" else Arithmetic("negate", (term,))
        if word in words.PREFIX or word in words.STEPS:
            return self._prefix(word, token)
        if word in words.QUANTIFIERS:
            return self._quantifier(word)
        if word in words.FUNCTION_ARITY and self.ahead.text == "(":
            return self._function(token)
        if word in words.TRUTHS:
            return Truth(words.TRUTHS[word])
        if token.kind != "name" or word in words.INFIX_WORDS:
            raise token.place.error(f"expected a signal, a number or '(', but found {token}.")
        return self._name(token)

    def _is_letter_signal(self, token: Token) -> bool:
        """Tell the signal in `F > 0` from the operator in `F x > 0`."""
        if token.kind != "name" or token.text not in words.SYNONYMS:
            return False
        if _meaning(token) in words.TIMED_INFIX:
            return True
        if self.ahead.text == "-":
            return _meaning(token) in words.STEPS
        return not self._operand_follows()

    def _operand_follows(self) -> bool:
        if self.ahead.kind == "name":
            return _meaning(self.ahead) not in words.INFIX_POWER
        return self.ahead.kind == "number" or self.ahead.text in ("(", "[", "!")

    def _prefix(self, operator: str, token: Token) -> Formula:
        if operator == "not":
            return Logic("not", (self._formula(words.PREFIX_POWER),))
        start, end = (0.0, math.inf) if operator in words.STEPS else self._interval()
        return Temporal(operator, (self._formula(words.PREFIX_POWER),), start, end, token.place)

    def _quantifier(self, operator: str) -> Formula:
        if self.ahead.kind != "name":
            raise self._unexpected(f"a variable, as in '{operator} o: ...'")
        written = self._take().text
        self._expect(":")
        self._context.quantifiers += 1
        variable = f"{written}#{self._context.quantifiers}"
        outer = self._variables
        self._variables = {**outer, written: variable}
        body = self._formula(0)
        self._variables = outer
        return Quantifier(operator, (body,), variable)

    def _function(self, token: Token) -> Term:
        arguments = []
        for separator in "(,"[: words.FUNCTION_ARITY[token.text]]:
            self._expect(separator)
            arguments.append(self._as_term(self._expression(0), token))
        self._expect(")")
        return Arithmetic(token.text, tuple(arguments))

    def _name(self, token: Token) -> Tree:
        variable = self._argument(token) if self._operand_follows() else None
        signal = Signal(token.text, variable, token.place)
        if signal.key in self._statements.named or signal.key in self._context.definitions:
            return self._expand(signal)
        if signal.key in self._context.constants:
            return Number(float(self._context.constants[signal.key]))
        if f"{signal.key}(o)" in self._context.definitions:
            cause = f"{token} needs a variable, as in 'exists o: {token.text}(o)'."
            raise token.place.error(cause)
        return signal

    def _argument(self, name: Token) -> str | None:
        """Read the `(o)` after a name. Whatever else follows a name is a mistake."""
        following = self._tokens[:-4:-1]
        if [token.text for token in following[::2]] == ["(", ")"] and following[1].kind == "name":
            _, variable, _ = self._take(), self._take(), self._take()
            if variable.text in self._variables:
                return self._variables[variable.text]
            if not did_you_mean(name.text, words.WORDS):
                cause = f"{variable} is not bound by 'forall {variable.text}:' or 'exists'."
                raise variable.place.error(cause)
        elif self.ahead.text not in ("(", "[") and len(name.text) < 3:
            return None
        hint = did_you_mean(name.text, words.WORDS)
        if hint or following[0].text in ("(", "["):
            raise name.place.error(f"{name} is not an operator or a function.{hint}")
        return None

    def _expand(self, name: Signal) -> Tree:
        context = self._context
        if name.key in context.expanding:
            cycle = " -> ".join([*context.expanding[context.expanding.index(name.key) :], name.key])
            raise name.place.error(f"'{name.key}' is defined by itself: {cycle}.")
        context.expanding.append(name.key)
        if name.key in self._statements.named:
            tokens = self._statements.use(name.key)
            tree = _Parser(tokens, self._statements, context, self._variables).whole()
        else:
            tokens = tokenize(context.definitions[name.key], f"the definition of '{name.key}'")
            tree = _read(Statements(tokens), context, {"o": name.variable} if name.variable else {})
        context.expanding.pop()
        return tree

    def _interval(self) -> tuple[float, float]:
        if self.ahead.text != "[":
            return 0.0, math.inf
        opening = self._take()
        start = self._bound()
        self._expect(",", ":")
        end = self._bound()
        self._expect("]")
        if not 0 <= start <= end or math.isinf(start):
            cause = f"an interval needs 0 <= start <= end, start finite, not [{start:g}, {end:g}]."
            raise opening.place.error(cause)
        return start, end

    def _bound(self) -> float:
        token, constants = self.ahead, self._context.constants
        if len(self._statements.named.get(token.text, ())) == 2:  # one token, and the end
            token = self._statements.use(token.text)[0]
        if token.kind != "number" and token.text not in constants:
            hint = did_you_mean(token.text, constants)
            raise token.place.error(f"expected a time of 0 or more, but found {token}.{hint}")
        self._take()
        value = float(token.text if token.kind == "number" else constants[token.text])
        if self.ahead.text in words.UNITS_A_SECOND:
            return value / words.UNITS_A_SECOND[self._take().text]
        return value


def _meaning(token: Token) -> str:
    return words.SYNONYMS.get(token.text, token.text)
