"""Monitors values as they arrive from a running system, and says how far to trust the verdict."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from stlams_ros.inputs.series import Series, arrange
from stlams_ros.stl.caveats import judged_once
from stlams_ros.stl.folding import Folding, without_ties
from stlams_ros.stl.formula import Formula, signal_names
from stlams_ros.stl.monitor import Stream, is_final

_LONGEST_LEAP = 100_000  # samples
_MAX_WAITING = 200_000  # values of one signal


class Reading(NamedTuple):
    robustness: float
    satisfied: bool
    final: bool
    """Whether no later sample can change the Boolean verdict."""
    stale: list[str]
    """The signals whose values are too old, or NaN, at the latest sample."""


class LiveTrace:
    """Judges every value as a recording's are judged, once each signal has had one.

    A live system cannot be refused as a file can. So a NaN or a gap holds the last value, and is
    counted in `doubts` for the rest of the trace.
    """

    def __init__(self, formula: Formula, dt: float, max_gap: float) -> None:
        self._dt, self._max_gap = dt, max_gap
        self._folding = Folding(formula, dt)
        self.notes = [*self._folding.lowering.notes, *judged_once(formula)]
        self.stream = Stream(self._folding.lowering, bounds=True)
        self.doubts: Counter[str] = Counter()
        self.waiting = 0
        """How many values have come that are not judged yet."""
        self._arrived: dict[str, list[tuple[float, float]]] = {n: [] for n in signal_names(formula)}
        self._latest_is_nan: set[str] = set()
        self._start: float | None = None
        self._clock = -math.inf

    @property
    def awaited(self) -> list[str]:
        """The signals that have had no value yet."""
        return [name for name, arrived in self._arrived.items() if not arrived]

    def has_leapt(self, now: float) -> bool:
        """Tell whether the clock has gone back, or too far ahead for this to be the same trace."""
        leap = now - self._clock
        return leap < 0 or _LONGEST_LEAP * self._dt < leap < math.inf

    def receive(self, name: str, now: float, value: float) -> None:
        self._clock = now
        if math.isnan(value):
            self.doubts[f"NaN values of {name}"] += 1
            self._latest_is_nan.add(name)
            return
        self._latest_is_nan.discard(name)
        arrived = self._arrived[name]
        if len(arrived) >= _MAX_WAITING:
            self.doubts[f"dropped values of {name}"] += 1
            arrived.pop()
        arrived.append((now, value))
        self.waiting += 1

    def advance(self, now: float) -> Reading | None:
        """Judge the samples that no further value can reach. Return the latest, if there is one."""
        if not now and self.awaited:  # simulated time has not begun
            return None
        self._clock = now
        grid = self._complete_samples(now)
        if not len(grid):
            return None
        recorded = {name: Series(*np.array(pairs).T) for name, pairs in self._arrived.items()}
        fresh = recorded
        if self.stream.samples_read:  # each first value has been judged, and is only held
            fresh = {
                name: series._replace(times=np.append(-math.inf, series.times[1:]))
                for name, series in recorded.items()
            }
        picks, starts, begins = arrange(fresh, grid, self._dt)
        margins = self._folding.margins({n: recorded[n].values[picks[n]] for n in recorded})
        conditions = self._folding.fold(margins, starts)
        if any(begins.values()):
            overdue = {name for name in begins if begins[name] * self._dt > self._max_gap}
            wary = self._folding.fold_warily(margins, starts, begins, overdue)
            unsure = ((conditions > 0) & (wary < 0)).any(axis=1)
            self._doubt("samples that need a signal before it began", unsure)
        stale = set(self._latest_is_nan)
        for name, series in recorded.items():
            latest = picks[name][np.append(starts[1:], 0) - 1]
            too_old = grid - series.times[latest] > self._max_gap
            self._doubt(f"stale samples of {name}", too_old)
            if too_old[-1]:
                stale.add(name)
            del self._arrived[name][: latest[-1]]
        self.waiting = sum(len(arrived) - 1 for arrived in self._arrived.values())
        output = self.stream.read_columns(conditions)[-1]
        robustness, verdict = output[0]
        return Reading(
            float(without_ties(robustness)), bool(verdict > 0), is_final(output), sorted(stale)
        )

    def finish(self) -> Reading | None:
        """Judge the values that still wait for their sample to end."""
        return self.advance(self._clock + self._dt) if self.waiting else None

    def _doubt(self, what: str, samples: np.ndarray | np.bool_) -> None:
        if samples.any():
            self.doubts[what] += int(samples.sum())

    def _complete_samples(self, now: float) -> np.ndarray:
        if self._start is None:
            if self.awaited:
                return np.empty(0)
            firsts = [arrived[0][0] for arrived in self._arrived.values()]
            if now < max(firsts) + self._dt / 2:
                return np.empty(0)
            early = min(math.ceil((max(firsts) - min(firsts)) / self._dt - 0.5), _LONGEST_LEAP)
            self._start = max(firsts) - early * self._dt
        complete = math.floor((now - self._start) / self._dt + 0.5 + 1e-6)
        return self._start + self._dt * np.arange(self.stream.samples_read, complete)
