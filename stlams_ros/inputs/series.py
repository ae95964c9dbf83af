"""Values that came at any times, and the one way in which they are put on an even grid."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

_STEPS_A_BLOCK = 200
_MIN_STEPS_IN_BURSTS = 8
_SHARE_IN_BURSTS = 0.01


class Series(NamedTuple):
    """One signal's values at times that never fall. `lines` are their lines in a text file."""

    times: np.ndarray
    values: np.ndarray
    lines: np.ndarray | None = None

    @property
    def order(self) -> np.ndarray:
        """What tells which of two signals' values came first."""
        return self.times if self.lines is None else self.lines

    def take(self, rows: np.ndarray | slice) -> "Series":
        lines = None if self.lines is None else self.lines[rows]
        return Series(self.times[rows], self.values[rows], lines)


class Rows(NamedTuple):
    """The signals' values side by side. A sample has one row, or more if values came in a burst."""

    picks: dict[str, np.ndarray]
    """Which of each signal's values a row takes. Before the first value it is the first."""
    starts: np.ndarray
    """Each sample's first row."""
    begins: dict[str, int]
    """The first sample at which each signal has a value."""


def arrange(signals: Mapping[str, Series], grid: np.ndarray, dt: float) -> Rows:
    """Give each value to the nearest sample, and hold it until the next value.

    A sample's last row has each signal's latest value, and every earlier value gets a row before
    that. A value at the time -inf is only held: it has had its row.
    """
    spans = {}
    for name, series in signals.items():
        edges = np.searchsorted(series.times, grid + dt / 2)
        spans[name] = np.concatenate([[np.isneginf(series.times).sum()], edges])
    earlier = np.concatenate([_earlier_rows(name, signals, spans) for name in signals], axis=1)
    earlier = earlier[:, np.lexsort(earlier[::-1])]
    samples, *picks = earlier[:, np.diff(earlier, prepend=-1).any(axis=0)]
    every = np.arange(len(grid))
    return Rows(
        {
            name: np.maximum(np.insert(spans[name][1:] - 1, samples, pick), 0)
            for name, pick in zip(signals, picks, strict=True)
        },
        every + np.searchsorted(samples, every),
        {name: int(np.searchsorted(edges[1:], 1)) for name, edges in spans.items()},
    )


def _earlier_rows(
    name: str, signals: Mapping[str, Series], spans: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Return the sample, and each signal's pick, for the values that are not their sample's last.

    Sample k has a signal's values from `spans[name][k]` up to `spans[name][k + 1]`.
    """
    own = spans[name]
    is_earlier = np.ones(own[-1], dtype=bool)
    is_earlier[own[own > 0] - 1] = False
    values = np.flatnonzero(is_earlier)
    samples = np.searchsorted(own, values, side="right") - 1
    rows = [samples]
    for other, edges in spans.items():
        held = np.searchsorted(signals[other].order, signals[name].order[values], side="right") - 1
        # Sources that were held up together come as many values each, which belong in pairs.
        in_step = edges[samples + 1] - edges[samples] == own[samples + 1] - own[samples]
        rows.append(np.maximum(np.where(in_step, edges[samples] + values - own[samples], held), 0))
    return np.array(rows)


def silences(times: np.ndarray, end: float, period: float) -> np.ndarray:
    """Return how long each value is the latest, less what a burst after it makes up for."""
    gaps = np.diff(times, append=end)
    long = np.flatnonzero(gaps[:-1] > 2 * period)
    last = np.searchsorted(times, times[long + 1] + gaps[long] / 2, side="right") - 1
    gaps[long] = np.minimum(gaps[long], times[last] - times[long] - (last - long - 1) * period)
    return gaps


def usual_period(times: np.ndarray) -> float | None:
    """Return the period that the times keep to, in spite of jitter, bursts, rounding and gaps."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    if not len(steps):
        return None
    median = np.quantile(steps, 0.5, method="lower")
    bunched = (np.diff(times) < median / 2).mean() > _SHARE_IN_BURSTS
    if len(times) > _MIN_STEPS_IN_BURSTS:
        # Where values come in bursts, the usual step says little, but the usual rate does.
        block = min(_STEPS_A_BLOCK, len(times) // 3)
        low, mean, high = np.quantile(times[block:] - times[:-block], [0.25, 0.5, 0.75]) / block
        if np.quantile(np.diff(times), 0.5, method="lower") < mean / 5:
            return _rounded(mean, mean / 20)
        if bunched and high - low < mean / 10:
            return _rounded(mean, high - low)
    counts = np.round(steps / median)
    # The count of periods in a long gap is uncertain, so only the short steps set the period.
    short = counts <= 1
    period = float(steps[short].sum() / counts[short].sum())
    uncertainty = float(np.abs(steps[counts == 1] - period).max() * (1 + (~short).sum()))
    return _rounded(period, min(0.4 * period, 2 * uncertainty) / short.sum())


def _rounded(period: float, allowed: float) -> float:
    """A round period or rate that explains the times as well lets intervals fall on samples."""
    for digits in range(12):
        for rounded in (float(f"{period:.{digits}e}"), 1 / float(f"{1 / period:.{digits}e}")):
            if abs(rounded - period) <= allowed + 1e-12 * period:
                return rounded
    return float(period)
