"""Which rows of a detector log show the same vehicle, and when."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_ROWS_AHEAD = 4


@dataclass(frozen=True)
class LogTracks:
    """A track and a time for each row of a log, in the log's order."""

    track: np.ndarray  # (m,) numbered from 0 in order of appearance
    time: np.ndarray  # (m,) in s
    interval: float  # between frames, in s

    @classmethod
    def of(cls, track: np.ndarray, time: np.ndarray) -> "LogTracks":
        """Take the usual time between a track's rows as the interval: NaN if none has two."""
        order = np.lexsort((time, track))
        gaps = np.diff(time[order])[np.diff(track[order]) == 0]
        return cls(track, time, float(np.median(gaps)) if len(gaps) else np.nan)

    @classmethod
    def by_size(cls, sizes: np.ndarray, interval: float) -> "LogTracks":
        """Recover the tracks of a log in frame order, in which few vehicles share an exact size.

        A frame ends where a size comes up again, unless the next rows are mostly of vehicles that
        the frame still lacks. Then two share the size, and their order tells them apart.
        """
        boxes = list(map(tuple, sizes.tolist()))
        numbers: dict[tuple, int] = {}
        before: Counter[tuple] = Counter()
        held: Counter[tuple] = Counter()
        track, frames, frame = [], [], 0
        for row, box in enumerate(boxes):
            if box in held:
                ahead = boxes[row + 1 : row + 1 + _ROWS_AHEAD]
                if sum(1 if other in held else -(other in before) for other in ahead) >= 0:
                    before, held, frame = held, Counter(), frame + 1
            held[box] += 1
            track.append(numbers.setdefault((box, held[box]), len(numbers)))
            frames.append(frame)
        return cls(np.array(track), interval * np.array(frames), interval)

    def take(self, rows: np.ndarray) -> "LogTracks":
        """Return some of the rows."""
        return LogTracks(self.track[rows], self.time[rows], self.interval)

    @cached_property
    def order(self) -> np.ndarray:
        """The rows by track, and within a track by time."""
        return np.lexsort((self.time, self.track))

    def later(self, frames: int) -> np.ndarray:
        """Return for each row the one of its track that is `frames` later, or -1."""
        order, clock = self.order, self._clock
        found = np.searchsorted(clock, clock + frames).clip(max=len(order) - 1)
        hit = (clock[found] == clock + frames) & (self.track[order[found]] == self.track[order])
        rows = np.empty_like(order)
        rows[order] = np.where(hit, order[found], -1)
        return rows

    @cached_property
    def _clock(self) -> np.ndarray:
        """A rising count of frames along `order`. Gaps are rounded one by one, for the jitter."""
        time = self.time[self.order]
        return np.rint(np.diff(time, prepend=time[:1]) / self.interval).clip(1, 1e6).cumsum()
