"""The engine that steps a system and its monitor in this process."""

import struct
from typing import NamedTuple

import numpy as np

from stlams_ros.sampling.engine import Batch, Outcome, OutcomeBuilder
from stlams_ros.sampling.rows import concatenate, pack, take, unpack
from stlams_ros.sampling.system import CheckedSystem, State, System
from stlams_ros.stl import BatchMonitor

_SYSTEM, _MONITOR = "s", "m"  # first letters that keep the two states apart in one snapshot
_STAMP = struct.Struct("<BI")  # a zero, with which no snapshot of 0.1.0 begins, and the step
_SPACING_BYTES = 2**18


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
        bare = [each[_STAMP.size :] if each[0] == 0 else each for each in snapshots]
        for name, array in unpack(bare).items():
            parts[name[0]][name[1:]] = array
        return cls(rows, parts[_SYSTEM], parts[_MONITOR])

    @classmethod
    def join(cls, parts: list["_Running"]) -> "_Running":
        if len(parts) == 1:
            return parts[0]
        rows, systems, monitors = zip(*parts, strict=True)
        return cls(np.concatenate(rows), concatenate(systems), concatenate(monitors))


class _Snapshots:
    """The latest snapshot of each row of a batch, and the step at which it was taken.

    They lie one step further apart for each 256 kB of state that a rollout has gone through, which
    bounds their memory. In between the latest stands in, and a clone catches up on the same noise.
    """

    def __init__(self, batch: Batch) -> None:
        self.latest, self.steps = batch.snapshots.copy(), batch.start.copy()
        for row, snapshot in enumerate(self.latest.tolist()):
            if snapshot and snapshot[0] == 0:
                self.steps[row] = _STAMP.unpack_from(snapshot)[1]

    def take(self, now: _Running, indices: np.ndarray, t: int) -> list[bytes]:
        rows = now.rows[indices]
        size = sum(array.nbytes for state in now[1:] for array in state.values()) // len(now.rows)
        if skipped := size * t // _SPACING_BYTES:
            indices = indices[(t - self.steps[rows] > skipped) | ~self.latest[rows].astype(bool)]
        stamp, renewed = _STAMP.pack(0, t), now.rows[indices]
        self.latest[renewed] = np.array([stamp + each for each in now.pack(indices)], dtype=object)
        self.steps[renewed] = t
        return self.latest[rows].tolist()


class LocalEngine:
    """Runs batches of `system`, judged by `monitor`, which knows the full trace length."""

    def __init__(self, system: System, monitor: BatchMonitor) -> None:
        self._system = CheckedSystem(system)
        self._monitor = monitor
        self.steps = self._system.steps

    def run(self, batch: Batch) -> Outcome:
        """Run every row of the batch to its end."""
        builder, snapshots = OutcomeBuilder(batch), _Snapshots(batch)
        joins = snapshots.steps.copy()
        starts = set(joins.tolist())
        running: list[_Running] = []
        for t in range(min(starts, default=self.steps + 1), self.steps + 1):
            if t in starts:
                running += self._joining(batch, np.flatnonzero(joins == t), t)
            if running:
                running = self._advance(_Running.join(running), t, batch, builder, snapshots)
        return builder.outcome()

    def _joining(self, batch: Batch, rows: np.ndarray, t: int) -> list[_Running]:
        parts = []
        if t == 0:
            is_clone = batch.snapshots[rows].astype(bool)
            fresh, rows = rows[~is_clone], rows[is_clone]
            if len(fresh):
                state = self._system.reset(len(fresh), batch.noise(fresh, 0))
                parts.append(_Running(fresh, state, self._monitor.reset(len(fresh))))
        if len(rows):
            parts.append(_Running.unpack(rows, batch.snapshots[rows].tolist()))
        return parts

    def _advance(
        self, now: _Running, t: int, batch: Batch, builder: OutcomeBuilder, snapshots: _Snapshots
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
            builder.keep(now.rows[indices], t, snapshots.take(now, indices, t))
        now = _Running(now.rows, now.system, monitor_state)
        ended = int(np.count_nonzero(finished))
        if ended == n:
            return []
        if ended:
            now = now.take(~finished)
        noise = batch.noise(now.rows, t + 1)
        if batch.proposal is None:
            state = self._system.step(now.system, n - ended, t, noise)
        else:
            state, log_ratio, draws = batch.proposal.step(now.system, t, noise)
            builder.weigh(now.rows, log_ratio, draws)
        counts = self._system.counts(state)
        if counts and (again := batch.start[now.rows] > t).any():  # these are catching up
            counts = {name: np.where(again, 0, values) for name, values in counts.items()}
        builder.count(counts)
        return [_Running(now.rows, state, now.monitor)]
