"""A formula evaluated on surprise: -log of the chance that a subformula comes out false.

Surprise is 0 for what is false, infinite for what is true, and has no unit. A conjunction fails
by its likeliest part, so it takes the minimum. A disjunction needs all its parts to fail, so it
takes the sum. Over time those parts are not independent, and a window counts its largest value
in full but the others only by `independence`, (1 - r) / (1 + r) for a step-to-step correlation r,
which is exact for a Gaussian AR(1) process held at a level.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from stlams_ros.stl import BatchMonitor
from stlams_ros.stl.graph import MIN, Kind
from stlams_ros.stl.lowering import Lowering

_ATOM, _GATE, _JOIN, _AHEAD, _BEHIND, _UNTIL, _SINCE = range(7)
_OPERATIONS = {
    Kind.ATOM: _ATOM,
    Kind.GATE: _GATE,
    Kind.AHEAD: _AHEAD,
    Kind.BEHIND: _BEHIND,
    Kind.UNTIL: _UNTIL,
    Kind.SINCE: _SINCE,
}
_CAP = 1e4  # on a term of a running sum, so that the terms can be taken out again


class Circuit(NamedTuple):
    """A formula as instructions, each after its operands; the last is the whole formula."""

    code: np.ndarray  # (instructions, 6): operation, sign, two operands, first and last sample
    independence: np.ndarray  # (instructions,)


def compile_circuit(monitor: BatchMonitor, samples: int, independence: np.ndarray) -> Circuit:
    """Return the monitor's formula as a circuit, given the `independence` of each atom."""
    lowering = Lowering(monitor.formula, monitor.dt, monitor.members)
    code: list[tuple[int, ...]] = []
    weights: list[float] = []
    place: dict[int, int] = {}
    for number in lowering.graph.below([lowering.root]):
        kind, sign, operands, low, high = lowering.graph.nodes[number]
        inputs = [place[operand] for operand in operands]
        window = (min(low, samples), int(min(high, samples)))
        if kind is Kind.CONSTANT:
            code.append((_GATE, sign, 0, 0, 1, 0))
        elif kind is Kind.JOIN:
            for index, other in enumerate(inputs[1:]):
                code.append((_JOIN, sign, len(code) - 1 if index else inputs[0], other, 0, 0))
        else:
            code.append((_OPERATIONS[kind], sign, *(inputs * 2 or [low, low])[:2], *window))
        own = independence[low] if kind is Kind.ATOM else 0.0
        weights += [max([own, *(weights[i] for i in inputs)])] * (len(code) - len(weights))
        place[number] = len(code) - 1
    return Circuit(np.array(code, dtype=np.int64), np.array(weights))


@njit(cache=True, nogil=True, error_model="numpy")
def _window(
    source: np.ndarray, out: np.ndarray, ahead: bool, sign: int, low: int, high: int,
    independence: float, queue: np.ndarray,
) -> None:  # fmt: skip
    """Slide along the trace with a monotone queue for the extremum, and a running sum."""
    length = len(source)
    origin, step = (length - 1, -1) if ahead else (0, 1)
    head, tail, total = 0, 0, 0.0
    for k in range(length):
        if k < low:
            out[origin + step * k] = math.inf if sign == MIN else 0.0
            continue
        value = source[origin + step * (k - low)]
        while tail > head and sign * source[origin + step * queue[tail - 1]] >= sign * value:
            tail -= 1
        queue[tail] = k - low
        tail += 1
        if queue[head] < k - high:
            head += 1
        extremum = source[origin + step * queue[head]]
        if sign != MIN:
            total += min(value, _CAP)
            if k > high:
                total -= min(source[origin + step * (k - high - 1)], _CAP)
            extremum += independence * max(total - min(extremum, _CAP), 0.0)
        out[origin + step * k] = extremum


@njit(cache=True, nogil=True, error_model="numpy")
def _pair(sign: int, a: float, b: float, independence: float) -> float:
    return min(a, b) if sign == MIN else max(a, b) + independence * min(a, b, _CAP)


@njit(cache=True, nogil=True, error_model="numpy")
def evaluate(
    code: np.ndarray, independence: np.ndarray, z: np.ndarray, values: np.ndarray, queue: np.ndarray
) -> float:
    """Return the formula's surprise at sample 0. `values` and `queue` are scratch space.

    `z` is (atoms, samples): each margin's forecast in standard deviations, far out where known.
    """
    length = z.shape[1]
    for row in range(len(code)):
        operation, sign, a, b = code[row, 0], code[row, 1], code[row, 2], code[row, 3]
        low, high, weight = code[row, 4], code[row, 5], independence[row]
        if operation == _ATOM:
            for k in range(length):
                # -log Phi(-z) to within 15 % for z > 0, without the cost of erfc and log.
                safe = max(sign * z[a, k], -1e6)
                values[row, k] = 0.125 * (safe + math.sqrt(safe * safe + 5.545)) ** 2
        elif operation == _GATE:
            for k in range(length):
                values[row, k] = math.inf if (low <= k <= high) != (sign == MIN) else 0.0
        elif operation == _JOIN:
            for k in range(length):
                values[row, k] = _pair(sign, values[a, k], values[b, k], 1.0)
        elif operation <= _BEHIND:
            _window(values[a], values[row], operation == _AHEAD, sign, low, high, weight, queue)
        else:
            carried = math.inf if sign == MIN else 0.0
            for k in range(length):
                at = length - 1 - k if operation == _UNTIL else k
                reached = _pair(sign, values[b, at], carried, weight)
                carried = values[row, at] = _pair(-sign, values[a, at], reached, weight)
    return values[len(code) - 1, 0]
