"""The monitor of many traces at once, as a step function whose state is plain arrays."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.stl import kernels
from stlams_ros.stl.explanation import Cause, find_cause
from stlams_ros.stl.formula import PRESENT, Formula, check_signals, signal_names
from stlams_ros.stl.lowering import Atom, Lowering
from stlams_ros.stl.program import offline_code, online_program

State = dict[str, np.ndarray]
_VALUES_IN_CACHE = 1 << 16


class Verdicts(NamedTuple):
    robustness: np.ndarray
    """(n,) The nominal robustness of the prefix."""
    satisfied: np.ndarray
    """(n,) The prefix's Boolean verdict, which also decides where the robustness is 0."""
    lower: np.ndarray
    upper: np.ndarray
    """(n,) Bounds on the robustness of the whole trace, however it goes on."""
    margins: np.ndarray
    """(n, atoms) Each atom's robustness at this sample. Presence is inf or -inf."""
    guide: np.ndarray | None = None
    """(n,) How near this sample is to failure, where the robustness is a poor sign of that."""


def checked_dt(dt: float) -> float:
    if not isinstance(dt, Real) or not 0 < dt < math.inf:
        raise InputError(f"dt must be a positive number of seconds, not {dt!r}")
    return float(dt)


def undefined_error(atom: Atom, where: str) -> InputError:
    member = "" if atom.member is None else f" for member {atom.member}"
    return InputError(
        f"'{atom.text}' has no value{member} {where}: a signal is NaN, or the arithmetic is "
        "undefined (such as 0 / 0, inf - inf or the root of a negative number)"
    )


class BatchMonitor:
    """Monitors a formula on n traces in step.

    `samples` is the length of a whole trace, if known. `members` is the number of columns of the
    indexed signals. `notes` tells of intervals whose bounds fall between samples.
    """

    def __init__(
        self, formula: Formula, dt: float, samples: int | None = None, members: int = 0
    ) -> None:
        self.formula, self.dt = formula, checked_dt(dt)
        self.samples, self.members = samples, members
        lowering = Lowering(formula, self.dt, members)
        self.atoms, self.notes = lowering.atoms, lowering.notes
        self.offline_code = offline_code(lowering)
        self.program = online_program(lowering, samples, bounds=True)
        self._columns: dict[str, Any] = {}
        for index, (key, member) in enumerate(self.program.inputs):
            if member is None:
                self._columns[key] = index
            else:
                self._columns.setdefault(key, np.zeros(members, dtype=np.intp))[member] = index

    def reset(self, n: int) -> State:
        """Return the state of n traces before their first sample."""
        program = self.program
        state = {"memory": np.tile(np.repeat(program.memory, 2), (n, 1))}
        if program.history_width:
            length = 1 if math.isinf(program.history_length) else int(program.history_length)
            state["history"] = np.zeros((n, 2 * program.history_width * length))
        return state

    def update(self, state: State, t: int, signals: Mapping[str, Any]) -> tuple[State, Verdicts]:
        """Read sample `t` of every trace. `state` is left as it is."""
        program, n = self.program, len(state["memory"])
        if self.samples is not None and t >= self.samples:
            raise ValueError(f"sample {t} lies past the end of a trace of {self.samples}")
        # The kernel wants the traces on the last axis, so a state holds transposed views.
        memory = state["memory"].T.copy()
        new_state = {"memory": memory.T}
        history = values = np.empty((0, 0, 2 * n))
        if program.history_width:
            flat = self._history_with_room(state["history"].T, t)
            new_state["history"] = flat.T
            history = flat.reshape(len(flat) // 2 // program.history_width, -1, 2 * n)
            values = np.empty((program.block_rows + 2, len(history), 2 * n))
        registers, outputs = np.empty((program.registers, 2 * n)), np.empty((1, 3, 2 * n))
        status = kernels.advance(
            program.code, program.numbers, self._inputs(signals, n), t, registers,
            memory.reshape(len(program.memory), 2 * n), history, values, outputs,
        )  # fmt: skip
        if status >= 0:
            raise undefined_error(program.undefined_atom(status)[1], f"at step {t}")
        if t + 1 == self.samples:
            outputs[0, 1:] = outputs[0, 0]
        margins = registers[program.atom_registers, :n].T.copy()
        return new_state, Verdicts(
            outputs[0, 0, :n], outputs[0, 0, n:] > 0, outputs[0, 1, :n], outputs[0, 2, :n], margins
        )

    def margins(self, signals: Mapping[str, Any], n: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the atoms' margins and their verdicts as +1 or -1, each (n, atoms).

        The n rows are any samples, such as those of one trace. Both results suit `evaluate`.
        """
        program = self.program
        code = program.code.copy()
        code[0, 0] = program.atoms_end
        registers, nothing = np.empty((program.atoms_end, 2 * n)), np.empty((1, 0, 2 * n))
        inputs = self._inputs(signals, n)
        status = kernels.advance(
            code, program.numbers, inputs, 0, registers, nothing[0], nothing, nothing, nothing
        )
        if status >= 0:
            row = np.isnan(registers[code[status, kernels.OUT], :n]).argmax()
            raise undefined_error(program.undefined_atom(status)[1], f"at sample {row}")
        both = registers[program.atom_registers]
        return both[:, :n].T.copy(), both[:, n:].T.copy()

    def evaluate(self, margins: np.ndarray) -> np.ndarray:
        """Return the formula's value at every sample, (n, T), from its atoms', (n, T, atoms)."""
        n, length, _ = margins.shape
        results = np.empty((n, length))
        chunk = max(8, _VALUES_IN_CACHE // max(1, length * len(self.offline_code)))
        for first in range(0, n if length else 0, chunk):
            rows = slice(first, first + chunk)
            results[rows] = self._all_values(margins[rows])[-1].T + 0.0
        return results

    def explain(self, margins: np.ndarray, step: int = 0) -> Cause:
        """Return what decides the formula's value at `step`, from one trace's (T, atoms)."""
        values = self._all_values(margins[np.newaxis])[:, :, 0]
        return find_cause(self.offline_code, values, self.atoms, step)

    def _all_values(self, margins: np.ndarray) -> np.ndarray:
        n, length, atoms = margins.shape
        if atoms != len(self.atoms) or np.isnan(margins).any():
            raise ValueError(f"expected the margins of {len(self.atoms)} atoms, without NaN")
        leaves = np.array(margins.transpose(1, 2, 0), dtype=float, order="C")
        values = np.empty((len(self.offline_code) + 2, length, n))
        kernels.run_block(self.offline_code, leaves, 0, length, 0.0, values)
        return values[:-2]

    def _history_with_room(self, flat: np.ndarray, t: int) -> np.ndarray:
        needed = 2 * self.program.history_width * (t + 1)
        if math.isinf(self.program.history_length) and needed > len(flat):
            return np.ascontiguousarray(np.pad(flat, ((0, needed - len(flat)), (0, 0))))
        return flat.copy()

    def _inputs(self, signals: Mapping[str, Any], n: int) -> np.ndarray:
        inputs = np.empty((1, len(self.program.inputs), n))
        for key, columns in self._columns.items():
            if key in signals:
                value = np.asarray(signals[key])
                shape = (n,) if isinstance(columns, int) else (n, self.members)
                if value.shape not in (shape, ()) or value.dtype.kind not in "fiub":
                    raise InputError(
                        f"signal '{key}' must hold numbers in the shape {shape}, "
                        f"but holds {value.dtype} in the shape {value.shape}"
                    )
                inputs[0, columns] = value.T
            elif key == PRESENT and PRESENT not in signal_names(self.formula):
                inputs[0, columns] = 1.0
            else:
                check_signals(self.formula, signals)
        return inputs
