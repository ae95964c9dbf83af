"""Saves the sampler's state as it goes, and loads it again."""

import time

from stlams_ros.results import storage
from stlams_ros.results.folder import RunFolder
from stlams_ros.sampling.arrays import Arrays
from stlams_ros.sampling.estimation import Estimation

_TIME_SHARE = 0.03
_SHORTEST_INTERVAL = 0.5  # s
START_AGAIN = "Delete it, and `stlams resume` samples from the start, to the same result."


class Checkpoints:
    """Writes a checkpoint after a batch, if one is due.

    With no `interval`, the wait follows from what the last one cost. So a slow stack gets one
    after every batch, and a run with a large population spends no more of its time on them.
    """

    def __init__(self, folder: RunFolder, interval: float | None) -> None:
        self._folder, self._interval = folder, interval
        self._due = time.monotonic() + self._wait(cost=0.0)

    def offer(self, estimation: Estimation) -> None:
        began = time.monotonic()
        if began >= self._due:
            header = {"run": self._folder.manifest.run_id}
            storage.write_arrays(self._folder.checkpoint, header, estimation.state())
            ended = time.monotonic()
            self._due = ended + self._wait(ended - began)

    def _wait(self, cost: float) -> float:
        if self._interval is not None:
            return self._interval
        return max(_SHORTEST_INTERVAL, cost / _TIME_SHARE)


def read_checkpoint(folder: RunFolder) -> Arrays | None:
    """Return the last checkpoint, or None if the run ended before its first."""
    if not folder.checkpoint.exists():
        return None
    header, arrays = storage.read_arrays(folder.checkpoint, START_AGAIN)
    if header.get("run") != folder.manifest.run_id:
        raise storage.damaged(folder.checkpoint, "it belongs to another run", START_AGAIN)
    return arrays
