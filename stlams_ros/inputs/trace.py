"""Makes an evenly sampled trace of recorded signals. All that it changes, it refuses or notes."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.inputs.series import Sampled, Series, sample, usual_period

MAX_SAMPLES = 10_000_000
_PERIODS_IN_A_GAP = 5
_PERIOD_OF_ONE_SAMPLE = 1e-3  # any would do in which no interval is empty
_ON_TIME = 0.01  # of dt
_SECONDS = (1e-9, 1e12)  # the least step and the greatest time


class Policy(NamedTuple):
    """What the user has allowed. None leaves a figure to be taken from the times."""

    dt: float | None = None
    max_gap: float | None = None
    skip_nan: bool = False


@dataclass(frozen=True)
class Recording:
    """Signals as a file holds them. Their times are seconds after `origin`."""

    path: str
    series: dict[str, Series]
    origin: float = 0.0

    def error(self, series: Series, row: int | np.integer, cause: str) -> InputError:
        line = "" if series.lines is None else f", line {series.lines[row]}"
        return InputError(f"{self.path}{line}, at {series.times[row]:.12g} s: {cause}")


@dataclass(frozen=True)
class Trace:
    dt: float
    times: np.ndarray
    signals: dict[str, np.ndarray]
    lines: np.ndarray | None
    """For a text file, the last line that each sample has read."""
    notes: list[str]


def even_trace(recording: Recording, policy: Policy) -> Trace:
    """Sample the signals evenly, from when each has a value until the last value of any."""
    notes: list[str] = []
    signals = {name: _checked(recording, name, policy, notes) for name in recording.series}
    periods = {name: usual_period(series.times) for name, series in signals.items()}
    dt = policy.dt or min(filter(None, periods.values()), default=None)
    if dt is None:
        if len({time for series in recording.series.values() for time in series.times}) > 1:
            raise InputError(f"{recording.path}: no signal has two times, so give --dt.")
        dt = _PERIOD_OF_ONE_SAMPLE
        notes.append("the trace has one sample only")
    times = _grid(recording, signals, dt)
    values, lines = {}, []
    for name, series in signals.items():
        sampled = sample(series.times, times, dt)
        if len(sampled.skipped) and policy.dt is None:
            raise _too_uneven(recording, name, series, sampled, dt)
        max_gap = policy.max_gap or _PERIODS_IN_A_GAP * max(dt, periods[name] or 0)
        _refuse_gap(recording, name, series, times[-1], max_gap)
        notes += _changes(name, series, sampled, dt)
        values[name] = series.values[sampled.rows]
        if series.lines is not None:
            lines.append(series.lines[sampled.rows])
    return Trace(dt, times, values, np.max(lines, axis=0) if lines else None, notes)


def _checked(recording: Recording, name: str, policy: Policy, notes: list[str]) -> Series:
    series = recording.series[name]
    least_step, latest = _SECONDS
    if (too_late := np.abs(series.times) > latest).any():
        raise recording.error(series, too_late.argmax(), "this time is too large to be in seconds")
    steps = np.diff(series.times)
    if (steps < 0).any():
        row = (steps < 0).argmax()
        cause = f"time runs backwards, from {series.times[row]:.12g} s."
        raise recording.error(series, row + 1, f"{cause} Judge each run by itself, in order.")
    if (too_close := (steps > 0) & (steps < least_step / 2)).any():
        cause = "this time is less than a nanosecond after the last"
        raise recording.error(series, too_close.argmax() + 1, cause)
    missing = np.isnan(series.values)
    if missing.all():
        raise InputError(f"{recording.path}: '{name}' has no value at all, or only NaN")
    if not missing.any():
        return series
    if not policy.skip_nan:
        cause = (
            f"'{name}' is empty or NaN ({missing.sum():,} of its {len(missing):,} values are). "
            "--skip-nan holds the last value instead."
        )
        raise recording.error(series, missing.argmax(), cause)
    notes.append(
        f"'{name}': {missing.sum():,} of {len(missing):,} values are empty or NaN: skipped"
    )
    return series.take(~missing)


def _grid(recording: Recording, signals: dict[str, Series], dt: float) -> np.ndarray:
    start = max(series.times[0] for series in signals.values())
    end = max(series.times[-1] for series in recording.series.values())
    steps = float(end - start) / dt
    if steps >= MAX_SAMPLES:
        raise InputError(
            f"{recording.path}: {end - start:.6g} s at dt = {dt:g} s is over the limit of "
            f"{MAX_SAMPLES:,} samples. Raise --dt, or look for a wrong time."
        )
    if dt < 4 * np.spacing(max(abs(start), abs(end))):
        raise InputError(f"{recording.path}: times near {end:g} s cannot resolve dt = {dt:g} s")
    grid = start + dt * np.arange(math.floor(steps) + 2)
    return grid[: np.searchsorted(grid + dt / 2, end, side="right") + 1]


def _too_uneven(
    recording: Recording, name: str, series: Series, sampled: Sampled, dt: float
) -> InputError:
    steps = np.diff(series.times)
    remedy = "Two values have the same time, so give --dt to judge only the later one."
    if steps.min() > 0:
        finer = float(f"{0.6 * steps.min():.0e}")
        remedy = f"Choose the period yourself: --dt {finer:g} keeps every value."
    cause = (
        f"the sampling is uneven. At the usual period of {dt:g} s, {len(sampled.skipped):,} of the "
        f"values of '{name}' would not be judged, this one first. {remedy}"
    )
    return recording.error(series, sampled.skipped[0], cause)


def _refuse_gap(
    recording: Recording, name: str, series: Series, end: float, max_gap: float
) -> None:
    gaps = np.diff(series.times, append=end)
    row = gaps.argmax()
    if gaps[row] > max_gap * (1 + 1e-6):
        cause = (
            f"a gap: '{name}' has no new value for {gaps[row]:.6g} s, and the most allowed is "
            f"{max_gap:.6g} s. --max-gap SECONDS holds a value for longer."
        )
        raise recording.error(series, row, cause)


def _changes(name: str, series: Series, sampled: Sampled, dt: float) -> list[str]:
    notes = []
    if sampled.rows[0] > 0:
        notes.append(
            f"'{name}': its first {sampled.rows[0]:,} value(s) are NOT judged: the first sample, "
            "when every signal has begun, takes a later one"
        )
    if len(sampled.skipped):
        notes.append(
            f"'{name}': {len(sampled.skipped):,} of {len(series.times):,} values fall between "
            f"samples {dt:g} s apart and are NOT judged; a smaller --dt keeps more"
        )
    is_new = np.diff(sampled.rows, prepend=-1) > 0
    if not is_new.all():
        notes.append(
            f"'{name}': {(~is_new).sum():,} of {len(is_new):,} samples {dt:g} s apart have no new "
            f"value (a gap or a slower source) and hold the last, up to {sampled.ages.max():.6g} s"
        )
    if (shift := np.abs(sampled.ages[is_new]).max()) > _ON_TIME * dt:
        notes.append(
            f"'{name}': uneven times were moved to samples {dt:g} s apart, by up to {shift:.3g} s"
        )
    return notes
