"""The living rollouts of a run of splitting: a row each, in tables over the steps."""

from typing import Any, NamedTuple

import numpy as np

from stlams_ros.sampling.arrays import Arrays, nest, section, stack_padded
from stlams_ros.sampling.engine import Batch, Outcome
from stlams_ros.sampling.noise import with_moves


class Population(NamedTuple):
    """Clones share their parent's snapshots. Most fields are those of an `Outcome`."""

    ranks: np.ndarray  # (n, steps + 1): the running minimum of the score
    keys: np.ndarray
    snapshots: np.ndarray
    memory: np.ndarray
    features: np.ndarray
    robustness: np.ndarray
    failed: np.ndarray
    last: np.ndarray
    ancestor: np.ndarray  # the first-stage rollout that each descends from
    moves: np.ndarray  # see `Noise`

    @classmethod
    def of(cls, batch: Batch, outcome: Outcome) -> "Population":
        """Take over the outcome's tables, which may be too large to copy."""
        return cls(
            ranks=np.minimum.accumulate(outcome.scores, axis=1),
            keys=batch.keys.copy(),
            snapshots=outcome.snapshots,
            memory=outcome.memory,
            features=outcome.features,
            robustness=outcome.robustness,
            failed=outcome.failed,
            last=outcome.last,
            ancestor=np.arange(len(batch)),
            moves=batch.all_moves,
        )

    def branches(
        self, seed: int, parents: np.ndarray, start: np.ndarray, keys: np.ndarray, **options: Any
    ) -> Batch:
        """Return rollouts that leave their parents at `start`, and go on with noise of `keys`."""
        inherited = np.arange(self.keys.shape[1]) <= start[:, None]
        return Batch(
            seed,
            keys=np.where(inherited, self.keys[parents], keys[:, None]),
            start=start,
            snapshots=self.snapshots[parents, start],
            level=self.ranks[parents, start],  # down to here, the parent's snapshots serve
            memory=self.memory[parents],
            moves=self.moves[parents],
            **options,
        )

    def moved(
        self, seed: int, rows: np.ndarray, moves: np.ndarray, level: float, **options: Any
    ) -> Batch:
        """Return rollouts from the start, whose draws are one move away from those of `rows`."""
        return Batch.fresh(
            seed,
            self.keys[rows],
            level=np.full(len(rows), level),
            memory=np.zeros_like(self.memory[rows]),
            moves=with_moves(self.moves[rows], moves),
            **options,
        )

    def copy_rows(self, rows: np.ndarray, parents: np.ndarray) -> None:
        for table in self:
            table[rows] = table[parents]

    def continued(self, rows: np.ndarray, batch: Batch, outcome: Outcome) -> "Population":
        """Replace what follows the branch step in the copies `rows` by what was simulated."""
        new = np.arange(self.keys.shape[1]) > batch.start[:, None]
        new[~batch.snapshots.astype(bool)] = True
        scores = np.where(new, outcome.scores, self.ranks[rows])
        self.ranks[rows] = np.minimum.accumulate(scores, axis=1)
        self.snapshots[rows] = np.where(new, outcome.snapshots, self.snapshots[rows])
        if self.features.size:
            self.features[rows] = np.where(new[..., None], outcome.features, self.features[rows])
        self.keys[rows] = batch.keys
        self.memory[rows] = outcome.memory
        self.robustness[rows] = outcome.robustness
        self.failed[rows] = outcome.failed
        self.last[rows] = outcome.last
        moves, more = np.split(stack_padded([self.moves, batch.all_moves]), [len(self.moves)])
        moves[rows] = more
        return self._replace(moves=moves)

    def families(self) -> np.ndarray:
        """Return how many failures descend from each first-stage rollout."""
        return np.bincount(self.ancestor[self.failed], minlength=len(self.failed))

    def distinct_failures(self) -> tuple[np.ndarray, np.ndarray]:
        """Return their rows, family by family, and how many copies there are of each."""
        (rows,) = self.failed.nonzero()
        draws = np.column_stack([self.keys[rows, self.last[rows]], self.moves[rows]])
        _, firsts, copies = np.unique(draws, axis=0, return_index=True, return_counts=True)
        order = np.argsort(self.ancestor[rows[firsts]], kind="stable")
        return rows[firsts[order]], copies[order]

    def state(self) -> Arrays:
        """A snapshot that clones share is stored once."""
        tables = {name: table.copy() for name, table in self._asdict().items()}
        present = tables.pop("snapshots").astype(bool)
        numbers: dict[bytes, int] = {}
        index = np.full(present.shape, -1, np.int32)
        index[present] = [
            numbers.setdefault(each, len(numbers)) for each in self.snapshots[present]
        ]
        ends = np.cumsum([len(each) for each in numbers], dtype=np.int64)
        stored = {"index": index, "ends": ends, "bytes": np.frombuffer(b"".join(numbers), np.uint8)}
        return nest("snapshots", stored) | nest("population", tables)

    @classmethod
    def restored(cls, arrays: Arrays) -> "Population":
        stored = section("snapshots", arrays)
        distinct = [each.tobytes() for each in np.split(stored["bytes"], stored["ends"])[:-1]]
        snapshots = np.array([*distinct, None], dtype=object)[stored["index"]]
        tables = {"moves": np.empty((len(snapshots), 0), np.uint64)}  # 0.1.0 has none
        return cls(snapshots=snapshots, **tables | section("population", arrays))
