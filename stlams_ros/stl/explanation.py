"""Finds the sample and the atom that a formula's robustness comes from."""

from typing import NamedTuple

import numpy as np

from stlams_ros.stl import kernels
from stlams_ros.stl.lowering import Atom


class Cause(NamedTuple):
    """`atom` indexes the monitor's atoms. It is None if an empty window or a constant decides."""

    step: int
    atom: int | None
    member: int | None
    text: str


def find_cause(code: np.ndarray, values: np.ndarray, atoms: list[Atom], step: int) -> Cause:
    """Follow the value at `step` down a block. `values` is (instructions, samples)."""
    row = len(code) - 1
    value = values[row, step]
    while code[row, kernels.OP] != kernels.LEAF:
        op, _, a, b, low, high = code[row, : kernels.SIGN].tolist()
        if op in (kernels.UNTIL, kernels.SINCE):
            high = kernels.UNBOUNDED
        if op in (kernels.BEHIND, kernels.SINCE):
            steps = np.arange(step - low, max(step - high, 0) - 1, -1)
        else:
            steps = np.arange(step + low, min(step + high + 1, values.shape[1]))
        found = steps[(values[a, steps] == value) | (values[b, steps] == value)]
        if not len(found):
            return Cause(step, None, None, "an interval that lies outside the trace")
        step = int(found[0])
        # In a tie the later operand, such as an implication's conclusion, tells more.
        row = b if values[b, step] == value else a
    atom = int(code[row, kernels.A])
    if atom < 0:
        return Cause(step, None, None, "a constant")
    return Cause(step, atom, atoms[atom].member, atoms[atom].text)
