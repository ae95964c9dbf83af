"""How far an estimate has come, and a bar that shows it."""

import math
import sys
from typing import NamedTuple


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
    """A context manager that draws on stderr each `Progress` it is called with."""

    def __init__(self, enabled: bool = True) -> None:
        from tqdm import tqdm  # a tenth of a second that workers and nodes need not pay

        self._bar = tqdm(
            total=100,
            disable=not enabled,
            file=sys.stderr,
            bar_format="{percentage:3.0f}%|{bar:20}| {elapsed}{postfix}",
            mininterval=0.1 if enabled and sys.stderr.isatty() else 5.0,  # keep logs short
            miniters=0,
        )

    def __call__(self, progress: Progress) -> None:
        self._bar.set_postfix_str(progress.text(), refresh=False)
        self._bar.update(int(100 * progress.fraction) - self._bar.n)

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *exception: object) -> None:
        self._bar.close()
