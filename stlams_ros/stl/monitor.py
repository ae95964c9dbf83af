"""The online monitor of one stream of samples."""

import copy
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.stl.batch import checked_dt, undefined_error
from stlams_ros.stl.formula import Formula, Quantifier, check_signals, signal_names, walk
from stlams_ros.stl.kernels import advance
from stlams_ros.stl.lowering import Lowering
from stlams_ros.stl.parser import parse
from stlams_ros.stl.program import online_program

_SAMPLES_A_CALL = 1000


def parse_scalar(text: str) -> tuple[Formula, list[str]]:
    """Parse a formula about plain signals, and return it with their names."""
    formula = parse(text)
    if any(isinstance(node, Quantifier) for node in walk(formula)):
        raise InputError(
            "'forall' and 'exists' range over vehicles, so only traffic rules use them"
        )
    return formula, signal_names(formula)


class Stream:
    """One trace's monitor, which changes its state in place, so that no window is ever copied."""

    def __init__(
        self, lowering: Lowering, samples: int | None = None, bounds: bool = False
    ) -> None:
        self.program = program = online_program(lowering, samples, bounds)
        self.names = [key for key, _ in program.inputs]
        self.samples_read = 0
        self._width = 3 if bounds else 1
        self._grows = math.isinf(program.history_length)
        self._registers = np.zeros((program.registers, 2))
        self._memory = np.repeat(program.memory, 2).reshape(-1, 2)
        self._history = np.zeros((0, program.history_width, 2))
        self._make_room(1 if self._grows else int(program.history_length))

    def read(self, inputs: np.ndarray, outputs: np.ndarray) -> None:
        """Read `inputs` (samples, names, 1) and fill `outputs` (samples, 1 or 3, 2).

        The outputs are the prefix's value, then its lower and upper bound. Each is a robustness
        and a number that is positive if the Boolean verdict is true.
        """
        program, first = self.program, self.samples_read
        end = first + len(inputs)
        if self._grows and end > len(self._history):
            self._make_room(2 * end)
        status = advance(
            program.code, program.numbers, inputs, first, self._registers, self._memory,
            self._history, self._values, outputs,
        )  # fmt: skip
        if status >= 0:
            sample, atom = program.undefined_atom(status)
            self.samples_read += sample
            raise undefined_error(atom, f"at sample {self.samples_read}")
        self.samples_read = end

    def read_columns(self, columns: np.ndarray) -> np.ndarray:
        """Read (samples, names), and return the outputs as `read` gives them."""
        samples, inputs = len(columns), np.ascontiguousarray(columns[:, :, np.newaxis])
        outputs = np.empty((samples, self._width, 2))
        # Compiled code does not see Ctrl-C, so it gets a piece at a time.
        for first in range(0, samples, _SAMPLES_A_CALL):
            piece = slice(first, first + _SAMPLES_A_CALL)
            self.read(inputs[piece], outputs[piece])
        return outputs

    def warm_up(self) -> None:
        """Compile or load the kernel now, for a caller that cannot wait at its first sample."""
        self.read(np.empty((0, len(self.names), 1)), np.empty((0, self._width, 2)))

    def _make_room(self, length: int) -> None:
        self._history = np.pad(self._history, ((0, length - len(self._history)), (0, 0), (0, 0)))
        self._values = np.zeros((self.program.block_rows + 2, length, 2))


def is_final(output: np.ndarray) -> bool:
    """Tell whether the bounds that a stream gave for one sample agree on the verdict."""
    _, worst, best = output[:, 1]
    return bool(worst > 0 or best < 0)


class Monitor:
    """Judges one trace by a formula, a sample at a time. `copy.deepcopy` forks a monitor.

    >>> monitor = Monitor("always (x > 0 -> eventually[0,3] (y > 0))", dt=0.1)
    >>> monitor.update({"x": 1.0, "y": -2.0}), monitor.satisfied, monitor.final
    (-1.0, False, False)
    """

    def __init__(self, text: str, dt: float = 1.0) -> None:
        self._formula, _ = parse_scalar(text)
        lowering = Lowering(self._formula, checked_dt(dt), 0)
        self._stream = Stream(lowering, bounds=True)
        self._inputs = np.zeros((1, len(self._stream.names), 1))
        self._outputs = np.zeros((1, 3, 2))
        for note in lowering.notes:
            warnings.warn(note, stacklevel=2)

    def update(self, sample: Mapping[str, float]) -> float:
        """Read the next sample, and return the robustness of the trace so far.

        A missing signal or a NaN raises InputError, and leaves the monitor as it was.
        """
        inputs = self._inputs
        try:
            for index, name in enumerate(self._stream.names):
                inputs[0, index, 0] = sample[name]
        except KeyError:
            check_signals(self._formula, sample)
            raise
        except (TypeError, ValueError, OverflowError, IndexError) as error:
            raise InputError(f"a sample must map '{name}' to one number: {error}") from None
        self._stream.read(inputs, self._outputs)
        return self._outputs.item(0)

    @property
    def satisfied(self) -> bool:
        """The Boolean verdict on the trace so far. It also decides where the robustness is 0."""
        if not self._stream.samples_read:
            raise InputError("the monitor has no verdict before its first sample")
        return self._outputs.item(1) > 0

    @property
    def final(self) -> bool:
        """Whether no later sample can change `satisfied`."""
        return is_final(self._outputs[0])

    def __deepcopy__(self, memo: dict[int, Any]) -> "Monitor":
        for unchanging in (self._formula, self._stream.program):
            memo.setdefault(id(unchanging), unchanging)
        fork = copy.copy(self)
        fork.__dict__ = copy.deepcopy(self.__dict__, memo)
        return fork
