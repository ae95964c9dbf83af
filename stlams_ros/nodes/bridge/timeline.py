"""The stack's clock, in integer nanoseconds. Each rollout gets a new stretch of it.

Time differences within a rollout are thus exactly the same after a restore, although the clock
never goes back.
"""

import contextlib
import math
from pathlib import Path
from typing import Any

SECOND = 1_000_000_000
_FIRST_TIME = 100 * SECOND  # zero means "no clock yet", and stacks subtract durations from now
_LONGEST_GRID = 60 * SECOND
_RESERVED = 1000 * SECOND
_MARK_PREFIX = "stlams clock 1: "


def nanoseconds(stamp: Any) -> int:
    """Return the value of a Time or Duration message."""
    return int(stamp.sec) * SECOND + int(stamp.nanosec)


class Timeline:
    def __init__(self, dt: float, period: float | None = None, mark: Path | None = None) -> None:
        """`mark` is a file that carries the time over to the next run on the same running stack."""
        self.step = round(dt * SECOND)
        self._period = max(round((period or 0) * SECOND), self.step)
        # Timers fire at multiples of their period, so a rollout must start at one.
        slow = self._period if self._period > self.step else SECOND
        common = math.lcm(slow, SECOND)
        self._grid = common if common <= _LONGEST_GRID else slow
        self._mark = mark
        self._latest = self._reserved = max(_read_mark(mark), _FIRST_TIME)
        self.epoch = 0  # the time of step 0 in this rollout

    def begin(self, t: int) -> None:
        """Choose the stretch of a rollout that joins at step t. Step t - 1 lies in it too."""
        least = self._latest + self.step - (t - 1) * self.step
        self.epoch = -(-least // self._grid) * self._grid

    def advance_to(self, t: int) -> int:
        """Return the time of step t, which is about to be published."""
        self._latest = self.epoch + t * self.step
        if self._mark and self._latest > self._reserved:
            self._reserved = self._latest + _RESERVED
            with contextlib.suppress(OSError):  # then the stack must be restarted between runs
                self._mark.parent.mkdir(parents=True, exist_ok=True)
                self._mark.write_text(f"{_MARK_PREFIX}{self._reserved}")
        return self._latest

    def is_due(self, t: int) -> bool:
        """Whether the stack's timer fires at step t."""
        return t * self.step // self._period > (t - 1) * self.step // self._period


def _read_mark(mark: Path | None) -> int:
    with contextlib.suppress(OSError, ValueError):
        time = int(mark.read_text().removeprefix(_MARK_PREFIX)) if mark else 0
        return time if time < 10**9 * SECOND else 0  # a stamp's seconds have 31 bits
    return 0
