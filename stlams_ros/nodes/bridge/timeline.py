"""The stack's clock, in integer nanoseconds. Each rollout gets a new stretch of it.

Time differences within a rollout are thus exactly the same after a restore, although the clock
never goes back.
"""

import contextlib
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

SECOND = 1_000_000_000
_FIRST_TIME = 100 * SECOND  # zero means "no clock yet", and stacks subtract durations from now
_MILLISECOND = 1_000_000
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
        self._period = round((period or 0) * SECOND)
        self.set_ticks(1, ())
        self._mark = mark
        self.latest = self._reserved = max(_read_mark(mark), _FIRST_TIME)
        self.epoch = 0  # the time of step 0 in this rollout

    def set_ticks(self, ticks: int, periods: Iterable[int]) -> None:
        """Divide each step. `periods` are those of the stack's timers, in ticks."""
        self.ticks = ticks
        # Timers fire at multiples of their period, so rollouts must start at the same phase.
        slow = self._period if self._period > self.step // ticks else SECOND
        common = math.lcm(slow, SECOND, *(period * self.step // ticks for period in periods))
        self._grid = common if common <= _LONGEST_GRID else slow

    def begin(self, t: int, like: int = 0) -> None:
        """Choose the stretch of a rollout that joins at step t, in phase with the epoch `like`.

        Step t - 1 lies in it too.
        """
        least = self.latest + self.step - (t - 1) * self.step
        self.epoch = least + (like - least) % self._grid

    def postpone(self) -> None:
        """Let step 0 come again."""
        self.epoch += self.step

    def time_of(self, t: int, tick: int = 0) -> int:
        return self.epoch + t * self.step + tick * self.step // self.ticks

    def advance_to(self, t: int, tick: int = 0) -> int:
        """Return the time of a tick of step t, which is about to be published."""
        self.latest = self.time_of(t, tick)
        if self._mark and self.latest > self._reserved:
            self._reserved = self.latest + _RESERVED
            with contextlib.suppress(OSError):  # then the stack must be restarted between runs
                self._mark.parent.mkdir(parents=True, exist_ok=True)
                self._mark.write_text(f"{_MARK_PREFIX}{self._reserved}")
        return self.latest

    def is_due(self, t: int, tick: int = 0, each_tick: bool = False) -> bool:
        """Whether a timer of `stack.period` has fired since the step before, or the tick before."""
        now = self.time_of(t, tick)
        before = self.time_of(t, tick - 1) if each_tick else now - self.step
        return not self._period or now // self._period > before // self._period


def ticks_in(dt: float, tick: float) -> int:
    """Return the ticks of a step that meet every multiple of `tick`, or else come closest."""
    step = round(dt * SECOND)
    common = math.gcd(step, round(tick * SECOND))
    return step // common if common >= _MILLISECOND else max(round(dt / tick), 1)


def _read_mark(mark: Path | None) -> int:
    with contextlib.suppress(OSError, ValueError):
        time = int(mark.read_text().removeprefix(_MARK_PREFIX)) if mark else 0
        return time if time < 10**9 * SECOND else 0  # a stamp's seconds have 31 bits
    return 0
