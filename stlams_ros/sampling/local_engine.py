"""The engine that steps a system and its monitor in this process."""

from typing import NamedTuple

import numpy as np

from stlams_ros.sampling.checked_system import CheckedSystem
from stlams_ros.sampling.engine import Batch, Outcome, OutcomeBuilder
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.rows import concatenate, pack, take, unpack
from stlams_ros.sampling.system import State, System
from stlams_ros.stl import BatchMonitor

_SYSTEM, _MONITOR = "s", "m"  # first letters that keep the two states apart in one snapshot


class _Running(NamedTuple):
    """The rollouts that are under way: their rows in the batch, and all their state."""

    rows: np.ndarray
    system: State
    monitor: State

    def take(self, mask: np.ndarray) -> "_Running":
        return _Running(self.rows[mask], take(self.system, mask), take(self.monitor, mask))

    def pack(self, indices: np.ndarray) -> list[bytes]:
        state = {_SYSTEM + name: array for name, array in self.system.items()}
        state.update((_MONITOR + name, array) for name, array in self.monitor.items())
        return pack(state, indices)

    @classmethod
    def unpack(cls, rows: np.ndarray, snapshots: list[bytes]) -> "_Running":
        parts: dict[str, State] = {_SYSTEM: {}, _MONITOR: {}}
        for name, array in unpack(snapshots).items():
            parts[name[0]][name[1:]] = array
        return cls(rows, parts[_SYSTEM], parts[_MONITOR])

    @classmethod
    def join(cls, parts: list["_Running"]) -> "_Running":
        if len(parts) == 1:
            return parts[0]
        rows, systems, monitors = zip(*parts, strict=True)
        return cls(np.concatenate(rows), concatenate(systems), concatenate(monitors))


class LocalEngine:
    """Runs batches of `system`, judged by `monitor`, which knows the full trace length."""

    def __init__(self, system: System, monitor: BatchMonitor) -> None:
        self._system = CheckedSystem(system)
        self._monitor = monitor
        self.steps = self._system.steps

    def run(self, batch: Batch) -> Outcome:
        """Run every row of the batch to its end."""
        builder = OutcomeBuilder(batch)
        starts = set(batch.start.tolist())
        running: list[_Running] = []
        for t in range(min(starts, default=self.steps + 1), self.steps + 1):
            if t in starts:
                running += self._joining(batch, t)
            if running:
                running = self._advance(_Running.join(running), t, batch, builder)
        return builder.outcome()

    def close(self) -> None:
        """There is nothing to release."""

    def _joining(self, batch: Batch, t: int) -> list[_Running]:
        rows = np.flatnonzero(batch.start == t)
        parts = []
        if t == 0:
            is_clone = batch.snapshots[rows].astype(bool)
            fresh, rows = rows[~is_clone], rows[is_clone]
            if len(fresh):
                state = self._system.reset(len(fresh), Noise(batch.seed, batch.keys[fresh, 0], 0))
                parts.append(_Running(fresh, state, self._monitor.reset(len(fresh))))
        if len(rows):
            parts.append(_Running.unpack(rows, batch.snapshots[rows].tolist()))
        return parts

    def _advance(
        self, now: _Running, t: int, batch: Batch, builder: OutcomeBuilder
    ) -> list[_Running]:
        """Judge sample t, and step to t + 1 the rollouts that go on, if any."""
        n = len(now.rows)
        signals = self._system.signals(now.system)
        monitor_state, verdicts = self._monitor.update(now.monitor, t, signals)
        if builder.needs_features:
            features = self._system.features(now.system, signals, n)
        else:
            features = np.empty((n, 0))
        terminated = self._system.terminated(now.system, n)
        wanted, finished = builder.record(now.rows, t, verdicts, features, terminated, now.system)
        (indices,) = wanted.nonzero()
        if len(indices):
            builder.keep(now.rows[indices], t, now.pack(indices))
        now = _Running(now.rows, now.system, monitor_state)
        ended = int(np.count_nonzero(finished))
        if ended == n:
            return []
        if ended:
            now = now.take(~finished)
        noise = Noise(batch.seed, batch.keys[now.rows, t + 1], t + 1)
        state = self._system.step(now.system, n - ended, t, noise)
        builder.count(self._system.counts(state))
        return [_Running(now.rows, state, now.monitor)]
