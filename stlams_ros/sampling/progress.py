"""How far an estimate has come, and a bar that shows it."""

import math
import sys
import time
from typing import NamedTuple

_SECONDS_A_LINE = 3.0


class Progress(NamedTuple):
    """The state of work after a batch. None of it is an estimate of the probability."""

    phase: str  # "pilot" or "sampling"
    fraction: float  # of the work, from 0 to 1; a guess for splitting
    steps: int  # simulated so far
    repeats_done: int
    repeats: int
    stage: int = 0  # this and the next two describe the first unfinished repeat of splitting
    level: float = math.inf
    level_probability: float = 1.0  # the estimated chance of a score below `level`

    def text(self) -> str:
        """Return a short line for a bar or a log."""
        parts = ["pilot"] if self.phase == "pilot" else []
        if self.repeats > 1:
            parts.append(f"{self.repeats_done}/{self.repeats} repeats")
        if self.stage:
            parts.append(f"stage {self.stage}, level {self.level:.3g}")
            parts.append(f"passed by {self.level_probability:.1e}")
        return ", ".join([*parts, f"{self.steps:,} steps"])


class ProgressBar:
    """A context manager that shows on stderr each `Progress` it is called with.

    A terminal gets a bar. A log, which shows whole lines only, gets a line every few seconds.
    """

    def __init__(self, enabled: bool = True) -> None:
        self._enabled = enabled
        self._began = self._logged = time.monotonic()
        self._bar = None
        if enabled and sys.stderr.isatty():
            from tqdm import tqdm  # a tenth of a second that workers and nodes need not pay

            layout = "{percentage:3.0f}%|{bar:20}| {elapsed}{postfix}"
            self._bar = tqdm(total=100, file=sys.stderr, bar_format=layout, miniters=0)

    def __call__(self, progress: Progress) -> None:
        percent, now = int(100 * progress.fraction), time.monotonic()
        finished = progress.repeats_done == progress.repeats
        if self._bar is not None:
            self._bar.set_postfix_str(progress.text(), refresh=False)
            self._bar.update(percent - self._bar.n)
        elif self._enabled and (finished or now - self._logged >= _SECONDS_A_LINE):
            self._logged = now
            line = f"{percent:3d}% after {now - self._began:.0f} s, {progress.text()}"
            print(line, file=sys.stderr, flush=True)

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
