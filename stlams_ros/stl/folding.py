"""Judges every value of a trace whose samples may hold several rows, as a burst leaves them.

Each condition (a subformula about one instant) is computed on every row, and then folded to one
value a sample: its worst row under `always`, its best under `eventually`. The formula over time
then runs on those values as on any signals. Where the order inside a sample would matter, the
fold errs toward a violation, so the result is never above that of judging row by row.
"""

import copy
import math
from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.stl.batch import BatchMonitor
from stlams_ros.stl.formula import Formula
from stlams_ros.stl.graph import MAX, MIN, Graph, Kind, Node
from stlams_ros.stl.lowering import Atom, Input, Lowering, Operation

_MIN_MARGIN = np.finfo(float).tiny
_WINDOWS = (Kind.AHEAD, Kind.BEHIND)


class _At(Enum):
    """The rows of a sample at which a subformula is to hold."""

    EVERY = auto()
    SOME = auto()
    FIRST = auto()


class _Condition(NamedTuple):
    node: int  # in the formula's own graph, where a window now sees one sample's rows only
    sign: int  # MIN takes the worst row
    watched: float  # for how many samples an outermost `always` demands it


def without_ties(robustness: np.ndarray) -> np.ndarray:
    """Take out what `Folding.margins` put in to give a margin of 0 its Boolean verdict."""
    return np.where(np.abs(robustness) <= _MIN_MARGIN, 0.0, robustness)


class Folding:
    """`lowering` is the formula with an atom for each condition, which `fold` gives the values of.

    With `every_row`, its value at a sample is the worst of that sample's rows, not the first's.
    """

    def __init__(self, formula: Formula, dt: float, every_row: bool = False) -> None:
        self._monitor = BatchMonitor(formula, dt, samples=1)
        self._source = Lowering(formula, dt, 0)
        self._rows, self._samples = self._source.graph, Graph()
        self._conditions: dict[_Condition, int] = {}
        self._done: dict[tuple[int, _At, float | None], int] = {}
        self._timeless: list[bool] = []
        for node in self._rows.nodes:
            plain = node.kind in (Kind.ATOM, Kind.CONSTANT, Kind.JOIN)
            self._timeless.append(plain and all(self._timeless[part] for part in node.operands))
        try:
            root = self._lower(self._source.root, _At.EVERY if every_row else _At.FIRST, None)
        except RecursionError:
            raise InputError("the formula's temporal operators are nested too deeply") from None
        self.lowering = self._with_conditions_as_atoms(root)

    def margins(self, signals: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the comparisons' margins, (rows, atoms), with a sign even in a tie."""
        margins, truths = self._monitor.margins(signals, len(next(iter(signals.values()))))
        return np.where(margins == 0, truths * _MIN_MARGIN, margins)

    def fold(self, margins: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Return the conditions' values, (samples, conditions). `starts` are the first rows."""
        values = self._on_rows(lambda atom: atom.sign * margins[:, atom.low], starts, len(margins))
        return self._folded([values[condition.node] for condition in self._conditions], starts)

    def fold_warily(
        self, margins: np.ndarray, starts: np.ndarray, begins: Mapping[str, int], overdue: set[str]
    ) -> np.ndarray:
        """As `fold`, but a signal may have been anything before the sample at which it begins.

        That an outermost `always` cannot watch a signal before it begins is no failure, as long as
        no value that was recorded then needs that signal to excuse it. In a comparison with such a
        value its first value stands in, as a last one is held, unless the signal is `overdue`.
        """
        signals = self._atom_signals()
        first_rows = [[starts[begins[name]] for name in names] for names in signals]
        row = np.arange(len(margins))

        def if_known(atom: Node) -> np.ndarray:
            known = row >= max(first_rows[atom.low], default=0)
            return np.where(known, atom.sign * margins[:, atom.low], -math.inf)

        assumed = self._on_rows(lambda atom: atom.sign * margins[:, atom.low], starts, len(row))
        certain = self._on_rows(if_known, starts, len(row))
        excused = dict(certain)
        recorded_from: dict[int, int] = {}
        for number in assumed:
            node = self._rows.nodes[number]
            parts = [recorded_from[part] for part in node.operands if node.kind is Kind.JOIN]
            own = first_rows[node.low] if node.kind is Kind.ATOM else []
            recorded_from[number] = min([*parts, *own], default=len(row))
            if node.kind is Kind.ATOM and not signals[node.low] & overdue:
                excused[number] = assumed[number]
            elif node[:2] == (Kind.JOIN, MIN):
                excused[number] = np.minimum.reduce([excused[part] for part in node.operands])
            elif node.kind in (Kind.ATOM, Kind.JOIN):
                excused[number] = np.where(row < recorded_from[number], math.inf, certain[number])
        late = max(begins.values())
        chosen = [(excused if c.watched > late else certain)[c.node] for c in self._conditions]
        return self._folded(chosen, starts)

    def explain(self, condition: int, margins: np.ndarray) -> tuple[int, str]:
        """Return the row and the comparison that give a condition its value in one sample."""
        number, sign, _ = list(self._conditions)[condition]
        values = self._on_rows(
            lambda atom: atom.sign * margins[:, atom.low], np.zeros(1, int), len(margins)
        )
        row = int(np.argmin(sign * values[number]))
        value = values[number][row]
        while (node := self._rows.nodes[number]).kind is not Kind.ATOM:
            if node.kind is Kind.CONSTANT or (value not in values[node.operands[0]] and node.low):
                return row, "a step to the next or the previous value"
            if node.kind in _WINDOWS:
                equal = np.flatnonzero(values[node.operands[0]] == value)
                row = int(equal[-1] if node.kind is Kind.AHEAD else equal[0])
            # In a tie the later operand, such as an implication's conclusion, tells more.
            number = [part for part in node.operands if values[part][row] == value][-1]
        return row, self._source.atoms[node.low].text

    def _lower(self, number: int, at: _At, watched: float | None) -> int:
        """`watched` is None at the top, then the reach of an outermost `always`, and 0 below."""
        if (number, at, watched) not in self._done:
            node = self._rows.nodes[number]
            if self._timeless[number]:
                lowered = self._condition(number, MAX if at is _At.SOME else MIN, watched)
            elif node.kind is Kind.JOIN:
                lowered = self._join(node.sign, node.operands, at, watched)
            elif self._seeks_in_sample(number, MAX, at):
                lowered = self._join(MAX, (number,), at, watched)
            elif node.kind in _WINDOWS:
                lowered = self._window(node, at, watched)
            else:
                lowered = self._chain(node, at)
            self._done[number, at, watched] = lowered
        return self._done[number, at, watched]

    def _seeks_in_sample(self, number: int, sign: int, at: _At) -> bool:
        """Tell whether this is a window of a condition, whose first sample must go row by row."""
        node = self._rows.nodes[number]
        is_window = node.kind in _WINDOWS and node.sign == sign and node.low == 0
        needed_at = _At.EVERY if sign == MAX else _At.SOME
        return is_window and at is needed_at and self._is_condition(node.operands[0])

    def _is_condition(self, number: int) -> bool:
        return self._timeless[number] and self._rows.nodes[number].kind is not Kind.CONSTANT

    def _join(self, sign: int, operands: tuple[int, ...], at: _At, watched: float | None) -> int:
        """The parts about this sample become one condition, so that they meet on the same row."""
        now, later = [], []
        for part in operands:
            if self._timeless[part]:
                now.append(part)
            elif self._seeks_in_sample(part, sign, at):
                now.append(part)
                kind, _, (operand,), _, high = self._rows.nodes[part]
                folded = self._condition(operand, sign, 0)
                later.append(self._samples.window(kind, sign, folded, 1, high))
            else:
                # Parts that each hold on some row need not hold on the same one.
                part_at = _At.EVERY if (sign, at) == (MIN, _At.SOME) else at
                later.append(self._lower(part, part_at, watched if sign == MIN else 0))
        together = self._rows.join(sign, *now)
        condition = self._condition(together, MAX if at is _At.SOME else MIN, watched)
        return self._samples.join(sign, condition, *later)

    def _window(self, node: Node, at: _At, watched: float | None) -> int:
        kind, sign, (operand,), low, high = node
        if low == high == 1:
            return self._step(node, at)
        if sign == MIN or low == high:
            reach = high if watched is None and kind is Kind.AHEAD else 0
            return self._samples.window(
                kind, sign, self._lower(operand, _At.EVERY, reach), low, high
            )
        some = self._lower(operand, _At.SOME, 0)
        if low > 0 or _sees_whole_sample(kind, at):
            return self._samples.window(kind, MAX, some, low, high)
        beyond = self._samples.window(kind, MAX, some, 1, high)
        return self._samples.join(MAX, self._lower(operand, _At.EVERY, 0), beyond)

    def _step(self, node: Node, at: _At) -> int:
        """A `next` or a `prev` leads into the neighbouring sample from one row only."""
        kind, sign, (operand,), _, _ = node
        holds = self._lower(operand, _At.EVERY, 0)
        across = self._samples.window(kind, sign, holds, 1, 1)
        if _sees_whole_sample(Kind.BEHIND if kind is Kind.AHEAD else Kind.AHEAD, at):
            return across
        inner = operand if self._timeless[operand] else self._rows.constant(MAX)
        within = self._condition(self._rows.add(Node(kind, MIN, (inner,), 1, 1)), MIN, 0)
        if inner != operand:  # then `within` only tells whether the sample has one row
            within = self._samples.join(MAX, within, holds)
        return self._samples.join(MIN, across, within)

    def _chain(self, node: Node, at: _At) -> int:
        """An until or a since. What must hold on the way does so on all rows of each sample."""
        hold, goal = node.operands
        holds, reached = self._lower(hold, _At.EVERY, 0), self._lower(goal, _At.EVERY, 0)
        if node.sign == MIN:
            return self._samples.add(node._replace(operands=(holds, reached)))
        chain = self._samples.add(node._replace(operands=(holds, self._lower(goal, _At.SOME, 0))))
        # A since's goal is a `prev`, which is met at a sample's first row.
        if node.kind is Kind.SINCE or _sees_whole_sample(Kind.AHEAD, at):
            return chain
        if self._is_condition(goal):
            reached = self._condition(self._rows.window(Kind.AHEAD, MAX, goal, 0, 1), MIN, 0)
        beyond = self._samples.window(Kind.AHEAD, MAX, chain, 1, 1)
        return self._samples.join(MIN, holds, self._samples.join(MAX, reached, beyond))

    def _condition(self, number: int, sign: int, watched: float | None) -> int:
        node = self._rows.nodes[number]
        if node.kind is Kind.CONSTANT:
            return self._samples.constant(node.sign)
        condition = _Condition(number, sign, watched or 0)
        index = self._conditions.setdefault(condition, len(self._conditions))
        return self._samples.add(Node(Kind.ATOM, 1, (), index))

    def _with_conditions_as_atoms(self, root: int) -> Lowering:
        count = len(self._conditions)
        operations = [
            *(Operation("input", leaf=Input(str(index), None)) for index in range(count)),
            Operation("number", leaf=0.0),
            *(Operation(">", (index, count)) for index in range(count)),
        ]
        lowering = copy.copy(self._source)
        lowering.graph, lowering.root = self._samples, root
        lowering.operations = {operation: number for number, operation in enumerate(operations)}
        lowering.atoms = [Atom(str(index), None) for index in range(count)]
        lowering.atom_numbers = {count + 1 + index: index for index in range(count)}
        return lowering

    def _atom_signals(self) -> list[set[str]]:
        names: list[set[str]] = []
        for _, operands, leaf in self._source.operations:
            own = {leaf.key} if isinstance(leaf, Input) else set()
            names.append(own.union(*(names[operand] for operand in operands)))
        return [names[number] for number in self._source.atom_numbers]

    def _on_rows(
        self, of_atom: Callable[[Node], np.ndarray], starts: np.ndarray, rows: int
    ) -> dict[int, np.ndarray]:
        """Return the value on each row of every node that the conditions need."""
        values: dict[int, np.ndarray] = {}
        for number in self._rows.below(condition.node for condition in self._conditions):
            node = self._rows.nodes[number]
            if node.kind is Kind.ATOM:
                values[number] = of_atom(node)
            elif node.kind is Kind.CONSTANT:
                values[number] = np.full(rows, node.sign * math.inf)
            elif node.kind is Kind.JOIN:
                values[number] = _extremum(node.sign).reduce([values[n] for n in node.operands])
            else:
                values[number] = _within_samples(node, values[node.operands[0]], starts)
        return values

    def _folded(self, on_rows: list[np.ndarray], starts: np.ndarray) -> np.ndarray:
        folded = np.empty((len(starts), len(on_rows)))
        for index, condition in enumerate(self._conditions):
            folded[:, index] = _extremum(condition.sign).reduceat(on_rows[index], starts)
        return folded


def _extremum(sign: int) -> np.ufunc:
    return np.minimum if sign == MIN else np.maximum


def _sees_whole_sample(direction: Kind, at: _At) -> bool:
    return at is _At.SOME or (at is _At.FIRST and direction is Kind.AHEAD)


def _within_samples(window: Node, values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the extremum from each row to its sample's last row, or back to its first.

    For a step, return the neighbouring row's value, or inf where that is in another sample.
    """
    if window.low:
        ahead = window.kind is Kind.AHEAD
        values = np.roll(values, -1 if ahead else 1)
        values[starts - ahead] = math.inf
        return values
    counts = np.diff(starts, append=len(values))
    sample = np.repeat(np.arange(len(starts)), counts)
    values, reach = values.copy(), 1
    while reach < counts.max():
        both = _extremum(window.sign)(values[:-reach], values[reach:])
        seeing = values[:-reach] if window.kind is Kind.AHEAD else values[reach:]
        np.copyto(seeing, both, where=sample[:-reach] == sample[reach:])
        reach *= 2
    return values
