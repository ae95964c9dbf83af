"""Monitors values as they arrive from a running system, and says how far to trust the verdict."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from stlams_ros.inputs.series import sample
from stlams_ros.stl.formula import Formula
from stlams_ros.stl.monitor import Stream

_LONGEST_LEAP = 100_000  # samples


class Reading(NamedTuple):
    robustness: float
    satisfied: bool
    final: bool
    """Whether no later sample can change the Boolean verdict."""
    stale: list[str]
    """The signals whose values are too old, or NaN, at the latest sample."""


class LiveTrace:
    """Puts values on a grid as a recording's are put, from when every signal has a value.

    A live system cannot be refused as a file can. So a NaN or a gap holds the last value, and is
    counted in `doubts` for the rest of the trace.
    """

    def __init__(self, formula: Formula, dt: float, max_gap: float) -> None:
        self._dt, self._max_gap = dt, max_gap
        self.stream = Stream(formula, dt, bounds=True)
        self.doubts: Counter[str] = Counter()
        self._arrived: dict[str, list[tuple[float, float]]] = {n: [] for n in self.stream.names}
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
        if self._start is None:
            self._arrived[name].clear()
        self._arrived[name].append((now, value))
        if self._start is None and not self.awaited:
            self._start = now

    def advance(self, now: float) -> Reading | None:
        """Judge the samples that no further value can reach. Return the latest, if there is one."""
        self._clock = now
        if self._start is None:
            return None
        complete = math.floor((now - self._start) / self._dt + 0.5)
        grid = self._start + self._dt * np.arange(self.stream.samples_read, complete)
        if not len(grid):
            return None
        columns, stale = {}, set(self._latest_is_nan)
        for name, arrived in self._arrived.items():
            times, values = np.array(arrived).T
            rows, ages, _ = sample(times, grid, self._dt)
            columns[name] = values[rows]
            # The first value was judged by an earlier call, unless this is the first.
            unjudged = np.setdiff1d(np.arange(min(1, self.stream.samples_read), rows[-1]), rows)
            self.doubts += Counter(
                {
                    f"values of {name} between samples": len(unjudged),
                    f"stale samples of {name}": int((ages > self._max_gap).sum()),
                }
            )
            if ages[-1] > self._max_gap:
                stale.add(name)
            del arrived[: rows[-1]]
        (robustness, verdict), (_, worst), (_, best) = self.stream.read_columns(columns, len(grid))[
            -1
        ]
        return Reading(
            float(robustness), bool(verdict > 0), bool(worst > 0 or best < 0), sorted(stale)
        )
