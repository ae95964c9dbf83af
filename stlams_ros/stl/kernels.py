"""The compiled interpreters of a monitor's program. No formula needs a compilation of its own.

An instruction is a row of integers. Its inner loop runs over lanes: with n traces, lanes 0..n-1
hold their robustness and lanes n..2n-1 their Boolean verdicts, as +1 and -1. Which instructions
run depends on the sample's number and never on its values, so the lanes do not affect each other.
"""

import math

import numpy as np
from numba import njit

OP, OUT, A, B, LOW, HIGH, SIGN, CELL = range(8)
UNBOUNDED = 2**60

# Arithmetic on the robustness lanes, then the atoms, which fill the Boolean lanes too.
INPUT, NUMBER, ADD, SUBTRACT, MULTIPLY, DIVIDE, ABS, SQRT, EXP, POW, SMALLER, LARGER = range(12)
GREATER, AT_LEAST, EQUAL, UNEQUAL, PRESENT = range(12, 17)
NEGATE, GATE, JOIN, DELAY, RUNNING, SLIDING, SINCE, RECORD, TAIL = range(17, 26)
# Only in blocks, which also use JOIN and SINCE.
LEAF, BEHIND, AHEAD, UNTIL = range(26, 30)

_kernel = njit(cache=True, nogil=True, error_model="numpy")
_inlined = njit(cache=True, nogil=True, error_model="numpy", forceinline=True)


@_inlined
def _pick(sign: float, a: float, b: float) -> float:
    """The minimum for sign 1, the maximum for -1."""
    return a if sign * a < sign * b else b


@_inlined
def _arithmetic(op: int, a: float, b: float) -> float:
    if op == ADD:
        return a + b
    if op == SUBTRACT:
        return a - b
    if op == MULTIPLY:
        return a * b
    if op == DIVIDE:
        return a / b
    if op == ABS:
        return abs(a)
    if op == SQRT:
        return math.sqrt(a)
    if op == EXP:
        return math.exp(a)
    if a != a or b != b:  # min, max and pow could hide a NaN
        return math.nan
    if op == POW:
        return math.pow(a, b)
    return _pick(1.0 if op == SMALLER else -1.0, a, b)


@_inlined
def _compare(op: int, out: int, a: int, b: int, registers: np.ndarray) -> bool:
    """Fill in an atom's margins and verdicts, and return whether any margin is NaN."""
    n = registers.shape[1] // 2
    strict = op != AT_LEAST and op != EQUAL
    undefined = False
    for lane in range(n):
        left, right = registers[a, lane], registers[b, lane]
        margin = 0.0 if left == right else left - right  # equal infinities differ by 0
        undefined |= margin != margin
        if op == EQUAL:
            margin = -abs(margin)
        elif op == UNEQUAL:
            margin = abs(margin)
        elif op == PRESENT:
            margin = math.inf if left > 0 else -math.inf
            undefined |= left != left
        registers[out, lane] = margin
        registers[out, n + lane] = 1.0 if margin > 0 or (margin == 0 and not strict) else -1.0
    return undefined


@_inlined
def _slide(
    out: int, a: int, width: int, sign: float, cell: int, t: int,
    registers: np.ndarray, memory: np.ndarray,
) -> None:  # fmt: skip
    """The extremum of the last `width` samples, in three comparisons a sample (van Herk, 1992).

    Time is cut into blocks of `width`, so a window is a suffix of the last block and a prefix of
    this one. The cells hold this block so far, then the last one's suffixes, then the prefix.
    """
    lanes = registers.shape[1]
    at, prefix = cell + t % width, cell + width
    for lane in range(lanes):
        value = registers[a, lane]
        memory[at, lane] = value
        memory[prefix, lane] = value if at == cell else _pick(sign, value, memory[prefix, lane])
        registers[out, lane] = _pick(sign, memory[prefix, lane], memory[at + 1, lane])
    if at + 1 == prefix:
        for k in range(at - 1, cell, -1):
            for lane in range(lanes):
                memory[k, lane] = _pick(sign, memory[k, lane], memory[k + 1, lane])


@_kernel
def _block_window(
    code: np.ndarray, row: int, length: int, unseen: float, values: np.ndarray
) -> None:
    """A window's extremum at every sample, by blocks as in `_slide`."""
    out, a, low, high = code[row, OUT], code[row, A], code[row, LOW], code[row, HIGH]
    sign, lanes, width = float(code[row, SIGN]), values.shape[2], high - low + 1
    prefix, suffix = values.shape[0] - 2, values.shape[0] - 1
    origin, step = (length - 1, -1) if code[row, OP] == AHEAD else (0, 1)
    for block in range(0, length, width):
        last = min(block + width, length) - 1
        for k in range(last - block + 1):
            up, down = block + k, last - k
            for lane in range(lanes):
                rising = values[a, origin + step * up, lane]
                falling = values[a, origin + step * down, lane]
                if k > 0:
                    rising = _pick(sign, rising, values[prefix, up - 1, lane])
                    falling = _pick(sign, falling, values[suffix, down + 1, lane])
                values[prefix, up, lane] = rising
                values[suffix, down, lane] = falling
    for k in range(length):
        at = origin + step * k
        open_ended = step < 0 and k < high and unseen == -sign
        for lane in range(lanes):
            value = sign * math.inf
            if open_ended:
                value = -value
            elif k >= low:
                value = values[prefix, k - low, lane]
                if k > high:
                    value = _pick(sign, value, values[suffix, k - high, lane])
            values[out, at, lane] = value


@_kernel
def _block_chain(
    code: np.ndarray, row: int, length: int, unseen: float, values: np.ndarray
) -> None:
    out, a, b, sign = code[row, OUT], code[row, A], code[row, B], float(code[row, SIGN])
    origin, step = (length - 1, -1) if code[row, OP] == UNTIL else (0, 1)
    beyond = (unseen if step < 0 and unseen != 0 else sign) * math.inf
    for k in range(length):
        at = origin + step * k
        for lane in range(values.shape[2]):
            carried = values[out, at - step, lane] if k > 0 else beyond
            reached = _pick(sign, values[b, at, lane], carried)
            values[out, at, lane] = _pick(-sign, values[a, at, lane], reached)


@_kernel
def run_block(
    code: np.ndarray, leaves: np.ndarray, start: int, length: int, unseen: float,
    values: np.ndarray,
) -> None:  # fmt: skip
    """Evaluate a block's instructions at `length` samples, from sample `start` of a ring.

    `leaves` is (samples, leaves, lanes). `values` is (instructions + 2, samples, lanes), and gets
    each instruction's values. With `unseen` 0 the trace ends here; with -1 or 1 it may go on, and
    the values are lower or upper bounds.
    """
    lanes = values.shape[2]
    for row in range(len(code)):
        op, out, a, b = code[row, OP], code[row, OUT], code[row, A], code[row, B]
        sign = float(code[row, SIGN])
        if op == LEAF:
            at = start % len(leaves)
            for k in range(length):
                for lane in range(lanes):
                    values[out, k, lane] = sign * (leaves[at, a, lane] if a >= 0 else math.inf)
                at = at + 1 if at + 1 < len(leaves) else 0
        elif op == JOIN:
            for k in range(length):
                for lane in range(lanes):
                    values[out, k, lane] = _pick(sign, values[a, k, lane], values[b, k, lane])
        elif op in (BEHIND, AHEAD):
            _block_window(code, row, length, unseen, values)
        else:
            _block_chain(code, row, length, unseen, values)


@_kernel
def _tail(
    code: np.ndarray, row: int, t: int, registers: np.ndarray, history: np.ndarray,
    values: np.ndarray,
) -> None:  # fmt: skip
    """Judge a body again on the latest samples. CELL says how many of the results are wanted."""
    out, horizon, sign = code[row, OUT], code[row, LOW], float(code[row, SIGN])
    block = code[code[row, A] : code[row, B]]
    length, body, lanes = min(t + 1, code[row, HIGH]), len(block) - 1, registers.shape[1]
    for result in range(1, code[row, CELL]):
        unseen = 0.0 if result == 1 else -1.0 if result == 2 else 1.0
        run_block(block, history, t + 1 - length, length, unseen, values)
        for lane in range(lanes):
            pending = sign * math.inf
            for k in range(max(0, length - horizon), length):
                pending = _pick(sign, pending, values[body, k, lane])
            registers[out + result, lane] = pending
            if result == 1:
                final = length - 1 - horizon
                registers[out, lane] = values[body, final, lane] if final >= 0 else sign * math.inf


@_kernel
def advance(
    code: np.ndarray, numbers: np.ndarray, inputs: np.ndarray, first: int,
    registers: np.ndarray, memory: np.ndarray, history: np.ndarray, values: np.ndarray,
    outputs: np.ndarray,
) -> int:  # fmt: skip
    """Read samples `first`, `first` + 1, ..., changing `memory` and `history` in place.

    Row 0 of `code` holds the end of the main instructions, then the registers to copy into
    `outputs` (samples, outputs, lanes). `inputs` is (samples, inputs, traces). Returns -1, or
    `sample * len(code) + row` of an atom that is NaN; that sample has then changed no state.
    """
    lanes, n = registers.shape[1], inputs.shape[2]
    for sample in range(len(inputs)):
        t = first + sample
        for row in range(1, code[0, 0]):
            op, out, a, b = code[row, OP], code[row, OUT], code[row, A], code[row, B]
            sign, cell = float(code[row, SIGN]), code[row, CELL]
            if op == INPUT:
                for lane in range(n):
                    registers[out, lane] = inputs[sample, a, lane]
            elif op == NUMBER:
                for lane in range(n):
                    registers[out, lane] = numbers[a]
            elif op < GREATER:
                for lane in range(n):
                    registers[out, lane] = _arithmetic(op, registers[a, lane], registers[b, lane])
            elif op <= PRESENT:
                if _compare(op, out, a, b, registers):
                    return sample * len(code) + row
            elif op == NEGATE:
                for lane in range(lanes):
                    registers[out, lane] = -registers[a, lane]
            elif op == GATE:
                value = (-sign if code[row, LOW] <= t <= code[row, HIGH] else sign) * math.inf
                for lane in range(lanes):
                    registers[out, lane] = value
            elif op == JOIN:
                for lane in range(lanes):
                    registers[out, lane] = _pick(sign, registers[a, lane], registers[b, lane])
            elif op == DELAY:
                at = cell + t % code[row, LOW]
                for lane in range(lanes):
                    registers[out, lane] = memory[at, lane]
                    memory[at, lane] = registers[a, lane]
            elif op == RUNNING:
                for lane in range(lanes):
                    value = _pick(sign, registers[a, lane], memory[cell, lane])
                    registers[out, lane] = memory[cell, lane] = value
            elif op == SLIDING:
                _slide(out, a, code[row, HIGH], sign, cell, t, registers, memory)
            elif op == SINCE:
                for lane in range(lanes):
                    value = _pick(sign, registers[b, lane], memory[cell, lane])
                    value = _pick(-sign, registers[a, lane], value)
                    registers[out, lane] = memory[cell, lane] = value
            elif op == RECORD:
                at = t % len(history)
                for lane in range(lanes):
                    history[at, out, lane] = registers[a, lane]
            else:
                _tail(code, row, t, registers, history, values)
        for output in range(outputs.shape[1]):
            source = code[0, 1 + output]
            for lane in range(lanes):
                outputs[sample, output, lane] = registers[source, lane] + 0.0  # never -0.0
    return -1
