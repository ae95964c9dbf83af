"""What one node remembers of a batch: its component's state in every rollout, at every step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.rows import concatenate, pack, take, unpack
from stlams_ros.sampling.system import State


@dataclass(frozen=True)
class BatchPlan:
    """A batch as one node sees it."""

    number: int
    seed: int
    keys: np.ndarray  # (n, steps + 1) uint64
    start: np.ndarray  # (n,) the sample at which each row joins
    snapshots: list[bytes | None]  # this node's own; None for a fresh rollout
    threshold: float
    stop_early: bool
    moves: np.ndarray | None = None  # (n, depth) uint64

    def noise(self, rows: np.ndarray, sample: int, stream: str) -> Noise:
        """Return the noise with which a component produces `sample` in these rows."""
        moves = None if self.moves is None else self.moves[rows]
        return Noise(self.seed, self.keys[rows, sample], sample, stream, moves)


class Group(NamedTuple):
    """Some rows of the batch, and their state in that order."""

    rows: np.ndarray
    state: State


class Rollouts:
    """States by step, each as it was just before the node handled that step.

    Which snapshots are wanted is known only after the batch. Components never change a state, so
    keeping all of them costs no copy.
    """

    def __init__(self, plan: BatchPlan, reset: Callable[[np.ndarray], State]) -> None:
        """`reset` returns the starting state of the fresh rows that it is given."""
        self._size = len(plan.start)
        self._groups: dict[int, list[Group]] = {}
        fresh = np.array([snapshot is None for snapshot in plan.snapshots])
        if fresh.any():
            rows = np.flatnonzero(fresh)
            self.add(0, rows, reset(rows))
        for step in np.unique(plan.start[~fresh]).tolist():
            rows = np.flatnonzero((plan.start == step) & ~fresh)
            self.add(step, rows, unpack([plan.snapshots[row] or b"" for row in rows]))

    def add(self, step: int, rows: np.ndarray, state: State) -> None:
        """Note the state with which `rows` reach `step`. They go before those who join there."""
        self._groups.setdefault(step, []).insert(0, Group(rows, state))

    def next_step(self, after: int) -> int | None:
        """Return the first step after this one that any row has reached or will join at."""
        return min((step for step in self._groups if step > after), default=None)

    def at(self, step: int) -> Group:
        """Return all rows that have reached `step` or join there."""
        groups = self._groups[step]
        if len(groups) > 1:
            rows, states = zip(*groups, strict=True)
            groups[:] = [Group(np.concatenate(rows), concatenate(states))]
        return groups[0]

    def state(self, step: int, rows: np.ndarray) -> State:
        """Return the state of just these rows at `step`, in their order."""
        group = self.at(step)
        if len(rows) == len(group.rows) and (rows == group.rows).all():
            return group.state
        return take(group.state, self._positions(group, rows))

    def snapshots(self, rows: np.ndarray, steps: np.ndarray) -> list[bytes]:
        """Return a snapshot of each row at its step."""
        snapshots = np.empty(len(rows), dtype=object)
        for step in np.unique(steps).tolist():
            group, asked = self.at(step), steps == step
            packed = pack(group.state, self._positions(group, rows[asked]))
            snapshots[asked] = np.array(packed, dtype=object)
        return snapshots.tolist()

    def _positions(self, group: Group, rows: np.ndarray) -> np.ndarray:
        # A row that is not in the group gets a position out of range, and so raises when used.
        positions = np.full(self._size, self._size)
        positions[group.rows] = np.arange(len(group.rows))
        return positions[rows]
