"""Runs a formula on one whole trace, and asks what its verdict owes to the trace's ends.

`code` is a block of `program.offline_code`, and `margins` are its atoms', (samples, atoms).
"""

import math
from collections.abc import Iterator

import numpy as np

from stlams_ros.inputs.trace import Trace
from stlams_ros.stl.folding import Folding
from stlams_ros.stl.formula import Formula
from stlams_ros.stl.graph import MAX, MIN
from stlams_ros.stl.kernels import (
    AHEAD,
    BEHIND,
    HIGH,
    LEAF,
    LOW,
    OP,
    SIGN,
    UNBOUNDED,
    UNTIL,
    A,
    B,
    run_block,
)
from stlams_ros.stl.program import offline_code


class Evaluation:
    """A formula's value at every sample of a trace. No value is 0, so a sign is a verdict."""

    def __init__(self, formula: Formula, trace: Trace, every_row: bool = False) -> None:
        self.formula, self.trace = formula, trace
        self.folding = Folding(formula, trace.dt, every_row)
        self.code = offline_code(self.folding.lowering)
        self.margins = self.folding.margins(trace.signals)
        self.conditions = self.folding.fold(self.margins, trace.starts)
        self.values = run(self.code, self.conditions)
        self.holds = bool(self.values[-1, 0] > 0)


def run(code: np.ndarray, margins: np.ndarray, unseen: np.ndarray | float = 0.0) -> np.ndarray:
    """Return each instruction's values, (instructions, samples).

    Where an instruction's `unseen` is -1 or 1, it takes the worst or the best for later samples.
    """
    *_, values = _by_instruction(code, margins, unseen)
    return values


def holds_for_good(code: np.ndarray, margins: np.ndarray, verdict: bool) -> bool:
    """Tell whether the formula has this verdict however the trace goes on."""
    return bool(run(code, margins, -1.0 if verdict else 1.0)[-1, 0] > 0) == verdict


def rests_on_end(code: np.ndarray, margins: np.ndarray, verdict: bool) -> bool:
    """Tell whether the verdict needs a window that the trace's end has cut off.

    An endless `always` that has held, or `eventually` that has not, is cut off by every trace.
    That counts only inside the opposite operator, as in `eventually always p`.
    """
    sign = MIN if verdict else MAX
    inside = np.zeros(len(code), dtype=bool)
    for row in reversed(range(len(code))):
        opposite = code[row, OP] in (AHEAD, UNTIL) and code[row, SIGN] != sign
        if code[row, OP] != LEAF:
            inside[code[row, A : B + 1]] |= inside[row] or opposite
    unseen = -sign * (inside | (code[:, HIGH] < UNBOUNDED))
    return bool(run(code, margins, unseen)[-1, 0] > 0) != verdict


def rests_on_start(code: np.ndarray, margins: np.ndarray) -> bool:
    """Tell whether a formula that holds needs a window that lies wholly before the trace."""
    empty = np.where((code[:, OP] == BEHIND) & (code[:, SIGN] == MIN), code[:, LOW], 0)
    if not empty.any():
        return False
    for row, values in enumerate(_by_instruction(code, margins, 0.0)):
        values[row, : empty[row]] = -math.inf
    return bool(values[-1, 0] < 0)


def _by_instruction(
    code: np.ndarray, margins: np.ndarray, unseen: np.ndarray | float
) -> Iterator[np.ndarray]:
    """Yield the one array of values after each instruction has filled its row."""
    leaves = np.ascontiguousarray(margins[:, :, np.newaxis])
    values = np.empty((len(code) + 2, len(margins), 1))
    for row, beyond in enumerate(np.broadcast_to(unseen, len(code))):
        run_block(code[row : row + 1], leaves, 0, len(margins), float(beyond), values)
        yield values[:-2, :, 0]
