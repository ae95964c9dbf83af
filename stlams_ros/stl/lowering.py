"""Turns a formula into a graph: seconds become samples, and quantifiers expand over members."""

import math
from typing import NamedTuple

from stlams_ros.errors import InputError
from stlams_ros.stl.formula import (
    PRESENT,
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
    as_text,
    walk,
)
from stlams_ros.stl.graph import MAX, MAX_NODES, MIN, Graph, Kind, Node

_WINDOWS = {
    "always": (Kind.AHEAD, MIN),
    "eventually": (Kind.AHEAD, MAX),
    "historically": (Kind.BEHIND, MIN),
    "once": (Kind.BEHIND, MAX),
}
_STEPS = {
    "next": (Kind.AHEAD, MIN),
    "s_next": (Kind.AHEAD, MAX),
    "prev": (Kind.BEHIND, MIN),
    "s_prev": (Kind.BEHIND, MAX),
}
_ROUNDING = 1e-6  # of a sample: 0.3 / 0.1 is not quite 3
_NEVER_REACHED = 1e15  # samples
Binding = tuple[tuple[str, int], ...]


class Atom(NamedTuple):
    """One comparison, for one member if it names an indexed signal."""

    text: str
    member: int | None
    strict: bool = True
    """Whether it is false at a margin of 0."""
    polarity: int = 0
    """1 if a larger margin can only raise the robustness, -1 if only lower it, else 0."""


class Input(NamedTuple):
    """A signal, or one member's column of it."""

    key: str
    member: int | None


class Operation(NamedTuple):
    """A step of arithmetic on earlier steps. An atom is a comparison, or the test of presence."""

    operator: str
    operands: tuple[int, ...] = ()
    leaf: Input | float | None = None


class Lowering:
    """The graph of a formula, with the atoms and the arithmetic that feed it."""

    def __init__(self, formula: Formula, dt: float, members: int) -> None:
        self.graph = Graph()
        self.operations: dict[Operation, int] = {}
        self.atoms: list[Atom] = []
        self.atom_numbers: dict[int, int] = {}
        """The number of an atom's operation -> the atom's number."""
        self.notes: list[str] = []
        self._dt = dt
        self._members = members
        self._done: dict[tuple[int, int, Binding], int] = {}
        self.root = self._lower(formula, 1, ())
        for number in self.graph.below([self.root]):
            node = self.graph.nodes[number]
            if node.kind is Kind.ATOM:
                atom = self.atoms[node.low]
                self.atoms[node.low] = atom._replace(polarity=atom.polarity + node.sign)

    def _lower(self, formula: Formula, polarity: int, binding: Binding) -> int:
        # `iff` needs its operands in both polarities, which without this would double each level.
        key = (id(formula), polarity, binding)
        if key not in self._done:
            if max(len(self._done), self._members ** len(binding)) >= MAX_NODES:
                raise InputError(
                    f"over {self._members} members, the formula expands to more than "
                    f"{MAX_NODES:,} operations; nest fewer quantifiers"
                )
            if isinstance(formula, Truth):
                node = self.graph.constant(polarity if formula.value else -polarity)
            elif isinstance(formula, Comparison):
                node = self._comparison(formula, polarity, dict(binding))
            elif isinstance(formula, Logic):
                node = self._logic(formula, polarity, binding)
            elif isinstance(formula, Temporal):
                node = self._temporal(formula, polarity, binding)
            else:
                node = self._quantifier(formula, polarity, binding)
            self._done[key] = node
        return self._done[key]

    def _logic(self, formula: Logic, polarity: int, binding: Binding) -> int:
        def operand(index: int, sign: int) -> int:
            return self._lower(formula.operands[index], sign * polarity, binding)

        join = self.graph.join
        if formula.operator == "not":
            return operand(0, -1)
        if formula.operator in ("and", "or"):
            sign = MIN if formula.operator == "and" else MAX
            return join(sign * polarity, *[operand(i, 1) for i in range(len(formula.operands))])
        right = -1 if formula.operator == "xor" else 1
        forward = join(MAX * polarity, operand(0, -1), operand(1, right))
        if formula.operator == "implies":
            return forward
        backward = join(MAX * polarity, operand(0, 1), operand(1, -right))
        return join(MIN * polarity, forward, backward)

    def _temporal(self, formula: Temporal, polarity: int, binding: Binding) -> int:
        graph, operator = self.graph, formula.operator
        first = self._lower(formula.operands[0], polarity, binding)
        if operator in _STEPS:
            kind, sign = _STEPS[operator]
            return graph.window(kind, sign * polarity, first, 1, 1)
        if operator in ("rise", "fall"):
            negated = self._lower(formula.operands[0], -polarity, binding)
            now, before = (first, negated) if operator == "rise" else (negated, first)
            sign = MIN * polarity
            return graph.join(sign, now, graph.window(Kind.BEHIND, sign, before, 1, 1))
        low, high = self._samples(formula)
        if operator in _WINDOWS:
            kind, sign = _WINDOWS[operator]
            return graph.window(kind, sign * polarity, first, low, high)
        second = self._lower(formula.operands[1], polarity, binding)
        if operator == "since":
            return self._since(MAX * polarity, first, second, low, high)
        chain = graph.chain(Kind.UNTIL, MAX * polarity, first, second, low, high)
        if operator != "unless":
            return chain
        throughout = graph.window(Kind.AHEAD, MIN * polarity, first, 0, high)
        return graph.join(MAX * polarity, chain, throughout)

    def _since(self, sign: int, hold: int, goal: int, low: int, high: float) -> int:
        """A chain needs `hold` at its goal's sample too, and `since` only after it."""
        if high == 0:
            return goal
        just_reached = self.graph.window(Kind.BEHIND, sign, goal, 1, 1)
        earlier = self.graph.chain(Kind.SINCE, sign, hold, just_reached, max(low - 1, 0), high - 1)
        return earlier if low else self.graph.join(sign, goal, earlier)

    def _samples(self, formula: Temporal) -> tuple[int, float]:
        """Return the first and the last sample inside the operator's interval."""
        start, end = min(formula.start / self._dt, _NEVER_REACHED), formula.end / self._dt
        low = math.ceil(start - _ROUNDING)
        high = math.floor(end + _ROUNDING) if end < _NEVER_REACHED else math.inf
        interval = f"{formula.operator}[{formula.start:g},{formula.end:g}]"
        if low > high:
            cause = f"{interval} holds no sample, since samples are {self._dt:g} s apart."
            raise formula.place.error(cause)
        if low - start > _ROUNDING or (high < math.inf and end - high > _ROUNDING):
            note = (
                f"{interval} has a bound that is no multiple of dt = {self._dt:g} s; "
                f"the samples inside it count, from {low * self._dt:g} to {high * self._dt:g} s"
            )
            if note not in self.notes:
                self.notes.append(note)
        return low, high

    def _quantifier(self, formula: Quantifier, polarity: int, binding: Binding) -> int:
        sign = (MIN if formula.operator == "forall" else MAX) * polarity
        used = {node.variable for node in walk(formula) if isinstance(node, Signal)}
        outer = tuple(pair for pair in binding if pair[0] in used)
        cases = []
        for member in range(self._members):
            mask = self._operation(Operation("input", leaf=Input(PRESENT, member)))
            excused = self._atom(Operation("present", (mask,)), Atom(PRESENT, member), -sign)
            body = self._lower(formula.operands[0], polarity, (*outer, (formula.variable, member)))
            cases.append(self.graph.join(-sign, excused, body))
        return self.graph.join(sign, *cases)

    def _comparison(self, formula: Comparison, polarity: int, members: dict[str, int]) -> int:
        operands = tuple(self._term(term, members) for term in formula.operands)
        variables = (node.variable for node in walk(formula) if isinstance(node, Signal))
        member = next((members[variable] for variable in variables if variable), None)
        atom = Atom(as_text(formula), member, strict=formula.operator in ("<", ">", "!="))
        return self._atom(Operation(formula.operator, operands), atom, polarity)

    def _atom(self, operation: Operation, atom: Atom, polarity: int) -> int:
        number = self.atom_numbers.setdefault(self._operation(operation), len(self.atoms))
        if number == len(self.atoms):
            self.atoms.append(atom)
        return self.graph.add(Node(Kind.ATOM, polarity, (), number))

    def _term(self, term: Term, members: dict[str, int]) -> int:
        if isinstance(term, Number):
            return self._operation(Operation("number", leaf=term.value))
        if isinstance(term, Arithmetic):
            operands = tuple(self._term(operand, members) for operand in term.operands)
            return self._operation(Operation(term.operator, operands))
        member = members[term.variable] if term.variable else None
        return self._operation(Operation("input", leaf=Input(term.key, member)))

    def _operation(self, operation: Operation) -> int:
        if len(self.operations) >= MAX_NODES:
            raise InputError(f"the formula expands to over {MAX_NODES:,} operations")
        return self.operations.setdefault(operation, len(self.operations))
