"""Values that came at any times, and the one way in which they are put on an even grid."""

from typing import NamedTuple

import numpy as np


class Series(NamedTuple):
    """One signal's values at times that never fall. `lines` are their lines in a text file."""

    times: np.ndarray
    values: np.ndarray
    lines: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Series":
        lines = None if self.lines is None else self.lines[rows]
        return Series(self.times[rows], self.values[rows], lines)


class Sampled(NamedTuple):
    rows: np.ndarray
    """The value that each sample takes."""
    ages: np.ndarray
    """How many seconds old that value is."""
    skipped: np.ndarray
    """The values after the first sample's that no sample takes, since a later one came first."""


def sample(times: np.ndarray, grid: np.ndarray, dt: float) -> Sampled:
    """Give each value to the nearest sample, and hold it until the next value.

    Taking the nearest sample, not the next, keeps every value of a source that jitters about the
    grid. The first value must come before `grid[0] + dt / 2`.
    """
    rows = np.searchsorted(times, grid + dt / 2) - 1
    taken = np.zeros(rows[-1] + 1, dtype=bool)
    taken[rows] = True
    skipped = rows[0] + np.flatnonzero(~taken[rows[0] :])
    return Sampled(rows, grid - times[rows], skipped)


def usual_period(times: np.ndarray) -> float | None:
    """Return the period that the times keep to, in spite of jitter, rounding and gaps."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    if not len(steps):
        return None
    median = np.quantile(steps, 0.5, method="lower")
    counts = np.round(steps / median)
    # The count of periods in a long gap is uncertain, so only the short steps set the period.
    short = counts <= 1
    period = float(steps[short].sum() / counts[short].sum())
    uncertainty = float(np.abs(steps[counts == 1] - period).max() * (1 + (~short).sum()))
    allowed = min(0.4 * period, 2 * uncertainty) / short.sum() + 1e-12 * period
    # A round period or rate that explains the times as well lets intervals fall on samples.
    for digits in range(12):
        for rounded in (float(f"{period:.{digits}e}"), 1 / float(f"{1 / period:.{digits}e}")):
            if abs(rounded - period) <= allowed:
                return rounded
    return period
