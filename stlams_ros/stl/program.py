"""Writes a formula's graph as instructions for the kernels."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.stl import kernels, online
from stlams_ros.stl.graph import Graph, Kind, Node
from stlams_ros.stl.lowering import Atom, Input, Lowering, Operation

MAX_REMEMBERED = 20_000_000
"""The most values that a monitor's windows may hold for one trace."""

_OPERATORS = {
    "+": kernels.ADD,
    "-": kernels.SUBTRACT,
    "*": kernels.MULTIPLY,
    "/": kernels.DIVIDE,
    "negate": kernels.NEGATE,
    "abs": kernels.ABS,
    "sqrt": kernels.SQRT,
    "exp": kernels.EXP,
    "pow": kernels.POW,
    "min": kernels.SMALLER,
    "max": kernels.LARGER,
    ">": kernels.GREATER,
    "<": kernels.GREATER,
    ">=": kernels.AT_LEAST,
    "<=": kernels.AT_LEAST,
    "==": kernels.EQUAL,
    "!=": kernels.UNEQUAL,
    "present": kernels.PRESENT,
}
_BLOCK_OPS = {
    Kind.AHEAD: kernels.AHEAD,
    Kind.BEHIND: kernels.BEHIND,
    Kind.UNTIL: kernels.UNTIL,
    Kind.SINCE: kernels.SINCE,
}
Instruction = tuple[int, ...]


@dataclass(frozen=True)
class Program:
    """What `kernels.advance` needs to monitor one formula. It never changes."""

    code: np.ndarray
    numbers: np.ndarray
    inputs: list[Input]
    atoms: list[Atom]
    atom_registers: np.ndarray
    atoms_end: int  # the instructions before this row compute the atoms, and use no state
    registers: int
    memory: np.ndarray  # each cell's value before the first sample
    history_length: float  # inf if the whole of a trace of unknown length must be kept
    history_width: int
    block_rows: int

    def undefined_atom(self, status: int) -> tuple[int, Atom]:
        """Return the sample and the atom that a status of `kernels.advance` names."""
        sample, row = divmod(status, len(self.code))
        return sample, self.atoms[self.atom_registers.tolist().index(self.code[row, kernels.OUT])]


def _instruction(
    op: int, out: int, a: int = 0, b: int = 0, low: float = 0, high: float = 0, sign: int = 1,
    cell: int = 0,
) -> Instruction:  # fmt: skip
    low, high = min(low, kernels.UNBOUNDED), min(high, kernels.UNBOUNDED)
    return (op, out, a, b, int(low), int(high), sign, cell)


def _block(
    graph: Graph, numbers: list[int], leaf: Callable[[int], tuple[int, int] | None]
) -> list[Instruction]:
    """Write instructions for `kernels.run_block`. `leaf` gives a leaf node's column and sign."""
    code: list[Instruction] = []
    rows: dict[int, int] = {}
    for number in numbers:
        kind, sign, operands, low, high = graph.nodes[number]
        source = (-1, sign) if kind is Kind.CONSTANT else leaf(number)
        if source is not None:
            code.append(_instruction(kernels.LEAF, len(code), source[0], sign=source[1]))
        elif kind is Kind.JOIN:
            joined = rows[operands[0]]
            for operand in operands[1:]:
                code.append(_instruction(kernels.JOIN, len(code), joined, rows[operand], sign=sign))
                joined = len(code) - 1
        else:
            a, b = rows[operands[0]], rows[operands[-1]]
            code.append(_instruction(_BLOCK_OPS[kind], len(code), a, b, low, high, sign))
        rows[number] = len(code) - 1
    return code


def offline_code(lowering: Lowering) -> np.ndarray:
    """Return the block that computes the whole formula, in its last row, from the atoms."""

    def atom(number: int) -> tuple[int, int] | None:
        node = lowering.graph.nodes[number]
        return (node.low, node.sign) if node.kind is Kind.ATOM else None

    numbers = lowering.graph.below([lowering.root])
    return np.array(_block(lowering.graph, numbers, atom), dtype=np.int64)


def online_program(lowering: Lowering, samples: int | None, bounds: bool) -> Program:
    """Return the program whose outputs are a prefix's robustness and, if asked, its bounds."""
    outputs = online.rewrite(lowering.graph, lowering.root)
    return _Writer(lowering, samples, bounds).write(list(outputs[: 3 if bounds else 1]))


class _Writer:
    def __init__(self, lowering: Lowering, samples: int | None, bounds: bool) -> None:
        self._lowering = lowering
        self._graph = lowering.graph
        self._samples = math.inf if samples is None else samples
        self._tail_results = 4 if bounds else 2
        self._code: list[Instruction] = []
        self._numbers: list[float] = []
        self._inputs: list[Input] = []
        self._atom_registers = list(lowering.atom_numbers)
        self._register_count = 0
        self._registers: dict[int, int] = {}
        self._memory: list[np.ndarray] = [np.empty(0)]
        self._cells = 0
        self._blocks: list[Instruction] = []
        self._block_rows = 0
        self._tails: dict[tuple[int, int], int] = {}
        self._history_columns: dict[int, int] = {}
        self._history_length: float = 0

    def write(self, outputs: list[int]) -> Program:
        for operation in self._lowering.operations:  # operation k fills register k
            self._operation(operation)
        atoms_end = 1 + len(self._code)
        for number in self._graph.below(outputs):
            if self._graph.horizon[number] == 0:
                self._registers[number] = self._node(self._graph.nodes[number])
        end = 1 + len(self._code)
        header = [end, *(self._registers[number] for number in outputs), *[0] * kernels.CELL]
        code = np.array([header[: kernels.CELL + 1], *self._code, *self._blocks], dtype=np.int64)
        code[1:end, kernels.A : kernels.B + 1][code[1:end, kernels.OP] == kernels.TAIL] += end
        if self._history_length < math.inf:
            self._check_size(self._history_length * self._block_rows)
        return Program(
            code=code,
            numbers=np.array(self._numbers, dtype=float),
            inputs=self._inputs,
            atoms=self._lowering.atoms,
            atom_registers=np.array(self._atom_registers, dtype=np.intp),
            atoms_end=atoms_end,
            registers=self._register_count,
            memory=np.concatenate(self._memory),
            history_length=self._history_length,
            history_width=len(self._history_columns),
            block_rows=self._block_rows,
        )

    def _emit(
        self, op: int, a: int = 0, b: int = 0, low: float = 0, high: float = 0, sign: int = 1,
        cells: float = 0,
    ) -> int:  # fmt: skip
        """Append an instruction with `cells` cells of memory, and return its register."""
        self._check_size(self._cells + cells)
        out = self._register_count
        self._code.append(_instruction(op, out, a, b, low, high, sign, self._cells))
        self._register_count += 1
        if cells:
            self._memory.append(np.full(int(cells), sign * math.inf))
            self._cells += int(cells)
        return out

    def _check_size(self, values: float) -> None:
        if values > MAX_REMEMBERED:
            raise InputError(
                f"the formula's intervals span {values:,.0f} values; the limit is "
                f"{MAX_REMEMBERED:,}. Write 'inf' for a bound that is never reached, or raise dt"
            )

    def _operation(self, operation: Operation) -> None:
        operator, operands, leaf = operation
        if isinstance(leaf, Input):
            self._emit(kernels.INPUT, len(self._inputs))
            self._inputs.append(leaf)
        elif leaf is not None:
            self._emit(kernels.NUMBER, len(self._numbers))
            self._numbers.append(leaf)
        elif operator in ("<", "<="):
            self._emit(_OPERATORS[operator], operands[1], operands[0])
        else:
            self._emit(_OPERATORS[operator], operands[0], operands[-1])

    def _node(self, node: Node) -> int:
        kind, sign, _, low, high = node
        if kind is Kind.TAIL:
            return self._tail(sign, node.operands[0]) + low
        if kind is Kind.ATOM:
            register = self._atom_registers[low]
            return register if sign > 0 else self._emit(kernels.NEGATE, register)
        if kind is Kind.CONSTANT:
            return self._emit(kernels.GATE, low=1, high=0, sign=sign)
        if kind is Kind.GATE:
            return self._emit(kernels.GATE, low=low, high=high, sign=sign)
        register, *others = (self._registers[operand] for operand in node.operands)
        if kind is Kind.BEHIND:
            return self._window(sign, register, low, high)
        if kind is Kind.JOIN:
            for other in others:
                register = self._emit(kernels.JOIN, register, other, sign=sign)
            return register
        if high == 0:  # an until or a since that sees this sample alone
            return self._emit(kernels.JOIN, register, others[0], sign=-sign)
        return self._emit(kernels.SINCE, register, others[0], sign=sign, cells=1)

    def _window(self, sign: int, register: int, low: int, high: float) -> int:
        if low > 0:
            delay = min(low, self._samples)
            register = self._emit(kernels.DELAY, register, low=delay, sign=sign, cells=delay)
        if high == low:
            return register
        if high >= self._samples - 1:
            return self._emit(kernels.RUNNING, register, sign=sign, cells=1)
        width = high - low + 1
        return self._emit(kernels.SLIDING, register, high=width, sign=sign, cells=width + 1)

    def _tail(self, sign: int, body: int) -> int:
        if (sign, body) not in self._tails:
            numbers = self._graph.below([body], stop_at_past=True)
            block = _block(self._graph, numbers, self._recorded)
            horizon = self._graph.horizon[body]
            length = min(horizon + self._lookback(numbers) + 1, self._samples)
            first, out = len(self._blocks), self._register_count
            self._blocks += block
            self._code.append(
                _instruction(
                    kernels.TAIL, out, first, len(self._blocks), horizon, length, sign,
                    self._tail_results,
                )
            )  # fmt: skip
            self._register_count += self._tail_results
            self._history_length = max(self._history_length, length)
            self._block_rows = max(self._block_rows, len(block))
            self._tails[sign, body] = out
        return self._tails[sign, body]

    def _recorded(self, number: int) -> tuple[int, int] | None:
        """Keep the history of a node that needs no later sample: a tail starts from those."""
        if self._graph.horizon[number] > 0:
            return None
        if number not in self._history_columns:
            column = self._history_columns[number] = len(self._history_columns)
            self._code.append(_instruction(kernels.RECORD, column, self._registers[number]))
        return self._history_columns[number], 1

    def _lookback(self, numbers: list[int]) -> float:
        """Return how many earlier samples of its leaves the last of these nodes depends on."""
        lookback: dict[int, float] = dict.fromkeys(numbers, 0)
        for number in numbers:
            node = self._graph.nodes[number]
            if self._graph.horizon[number] > 0:
                own = node.high if node.kind in (Kind.BEHIND, Kind.SINCE) else 0
                lookback[number] = own + max(lookback[operand] for operand in node.operands)
        return lookback[numbers[-1]]
