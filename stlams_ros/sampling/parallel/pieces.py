"""Cut a batch into pieces of equal work, and put their outcomes together again."""

from collections.abc import Sequence

import numpy as np

from stlams_ros.sampling.engine import Batch, Outcome


def steps_ahead(batch: Batch) -> int:
    """Return the steps that the batch takes if no rollout ends early."""
    return int(np.sum(batch.keys.shape[1] - 1 - batch.start))


def deal(batch: Batch, count: int) -> list[np.ndarray]:
    """Return the rows of each of `count` pieces, or of fewer if the batch has fewer rows."""
    rows, count = np.arange(len(batch)), min(count, len(batch))
    if batch.start.min() == batch.start.max():
        return np.array_split(rows, count)
    # Dealt to and fro, longest first. Each piece gets the same mix of early and late clones, so
    # they are even however the cost of a step changes with time.
    turn = rows % (2 * count)
    owner = np.empty_like(rows)
    owner[np.argsort(batch.start, kind="stable")] = np.minimum(turn, 2 * count - 1 - turn)
    return [np.flatnonzero(owner == piece) for piece in range(count)]


def gather(outcomes: Sequence[Outcome], pieces: Sequence[np.ndarray]) -> Outcome:
    """Return the outcome of the batch whose rows were dealt as `pieces`."""
    rows, joined = np.concatenate(pieces), Outcome.join(outcomes)
    return joined if np.all(rows[:-1] < rows[1:]) else joined.take(np.argsort(rows))
