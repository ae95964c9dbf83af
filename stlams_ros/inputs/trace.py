"""Makes an evenly sampled trace of recorded signals. All that it changes, it refuses or notes."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.inputs.series import Series, arrange, silences, usual_period

MAX_SAMPLES = 10_000_000
PERIODS_IN_A_GAP = 5
_PERIOD_OF_ONE_SAMPLE = 1e-3  # any would do in which no interval is empty
_SLOWEST_PERIOD = 1.0  # s; what comes more seldom is events, with no period
_ON_TIME = 0.01  # of dt
_SECONDS = (1e-9, 1e12)  # the least step and the greatest time


class Policy(NamedTuple):
    """What the user has allowed. None leaves a figure to be taken from the times."""

    dt: float | None = None
    max_gap: float | None = None
    skip_nan: bool = False
    start: float = -math.inf
    end: float = math.inf


class Doubt(NamedTuple):
    """Data is missing after the time `since`. A violation stands, but a pass may not."""

    since: float
    cause: str
    remedy: str = ""


@dataclass(frozen=True)
class Recording:
    """Signals as a file holds them. Their times are seconds after `origin`."""

    path: str
    series: dict[str, Series]
    origin: float = 0.0
    notes: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)

    def error(self, series: Series, row: int | np.integer, cause: str) -> InputError:
        return InputError(f"{self.path}, {_place(series, row)}: {cause}")


@dataclass(frozen=True)
class Trace:
    """`times` are the samples'. Signals have a value a row, and a sample has one row or more."""

    source: str
    dt: float
    times: np.ndarray
    signals: dict[str, np.ndarray]
    starts: np.ndarray
    """Each sample's first row."""
    begins: dict[str, int]
    """The first sample at which each signal is known. Before that, it has its first value."""
    overdue: set[str]
    """The signals that begin later than a value may be held."""
    is_uneven: bool
    """Whether values were moved in time to get to their samples."""
    lines: np.ndarray | None
    """For a text file, the last line that each row has read."""
    notes: list[str]
    doubts: list[Doubt]


def even_trace(recording: Recording, policy: Policy) -> Trace:
    """Sample the signals evenly, from the first time of any until the last. No value is dropped."""
    notes = list(recording.notes)
    signals = {name: _checked(recording, name, policy, notes) for name in recording.series}
    periods = {name: usual_period(series.times) for name, series in signals.items()}
    dt = policy.dt or min(filter(None, periods.values()), default=None)
    if dt is None:
        if len({time for series in recording.series.values() for time in series.times}) > 1:
            raise InputError(f"{recording.path}: no signal has two times, so give --dt.")
        dt = _PERIOD_OF_ONE_SAMPLE
    doubts = [doubt for doubt in recording.doubts if doubt.since < policy.end - _ON_TIME * dt]
    start = max(policy.start, min(series.times[0] for series in recording.series.values()))
    end = min(policy.end, max(series.times[-1] for series in recording.series.values()))
    if end < policy.start:
        raise InputError(f"{recording.path}: the trace ends at {end:.13g} s, before --start")
    signals = {name: _cropped(recording, name, series, policy) for name, series in signals.items()}
    times = _grid(recording, signals, start, end, dt)
    if (policy.start, policy.end) != (-math.inf, math.inf):
        notes.append(
            f"only the part from {times[0]:.13g} to {times[-1]:.13g} s is judged, as asked"
        )
    if len(times) == 1:
        notes.append("the trace has one sample only")
    picks, starts, begins = arrange(signals, times, dt)
    overdue, is_uneven = set(), False
    for name, series in signals.items():
        period = periods[name] or dt
        max_gap = (policy.max_gap or PERIODS_IN_A_GAP * max(dt, period)) * (1 + 1e-6)
        doubts += _gap(name, series, times[-1], max_gap, None if policy.max_gap else period)
        if begins[name] * dt > max_gap:
            overdue.add(name)
        latest = picks[name][np.append(starts[1:], 0) - 1]
        changes, moved = _changes(name, series, latest, times, dt)
        notes, is_uneven = notes + changes, is_uneven or moved
        if begins[name]:
            notes.append(
                f"'{name}' has no value before {times[begins[name]]:.13g} s. Its first value "
                f"stands in for it in the {begins[name]:,} sample(s) before that"
            )
        # Sources are out of step by up to a period, however well they were recorded.
        if series.times[0] - start < min(period, _SLOWEST_PERIOD) * (1 - _ON_TIME):
            begins[name] = 0
    values = {name: series.values[picks[name]] for name, series in signals.items()}
    lines = [
        np.where(np.arange(len(picks[name])) < starts[begins[name]], 0, series.lines[picks[name]])
        for name, series in signals.items()
        if series.lines is not None
    ]
    last_lines = np.max(lines, axis=0) if lines else None
    return Trace(
        recording.path, dt, times, values, starts, begins, overdue, is_uneven, last_lines, notes,
        doubts,
    )  # fmt: skip


def _place(series: Series, row: int | np.integer) -> str:
    line = "" if series.lines is None else f"line {series.lines[row]}, "
    return f"{line}at {series.times[row]:.12g} s"


def _checked(recording: Recording, name: str, policy: Policy, notes: list[str]) -> Series:
    series = recording.series[name]
    least_step, latest = _SECONDS
    if (too_late := np.abs(series.times) > latest).any():
        raise recording.error(series, too_late.argmax(), "this time is too large to be in seconds")
    steps = np.diff(series.times)
    if (steps < 0).any():
        row = (steps < 0).argmax()
        cause = f"time runs backwards, from {series.times[row]:.12g} s."
        raise recording.error(
            series, row + 1, f"{cause} Sort the rows, or part the runs with --by COLUMN."
        )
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


def _cropped(recording: Recording, name: str, series: Series, policy: Policy) -> Series:
    """Keep the values from `start` to `end`, and the one that is held at `start`."""
    first = np.searchsorted(series.times, policy.start)
    if first == len(series.times) or (first and series.times[first] > policy.start):
        first -= 1
    kept = series.take(slice(first, np.searchsorted(series.times, policy.end, side="right")))
    if not len(kept.times):
        raise recording.error(series, 0, f"the first value of '{name}' comes after --end")
    return kept._replace(times=np.maximum(kept.times, policy.start))


def _grid(
    recording: Recording, signals: dict[str, Series], start: float, end: float, dt: float
) -> np.ndarray:
    """One sample lies on the first value of the signal that begins last."""
    anchor = max(series.times[0] for series in signals.values())
    if float(end - start) / dt >= MAX_SAMPLES:
        raise InputError(
            f"{recording.path}: {end - start:.6g} s at dt = {dt:g} s is over the limit of "
            f"{MAX_SAMPLES:,} samples. Raise --dt, or look for a wrong time."
        )
    if dt < 4 * np.spacing(max(abs(start), abs(end))):
        raise InputError(f"{recording.path}: times near {end:g} s cannot resolve dt = {dt:g} s")
    before, after = math.ceil((anchor - start) / dt), math.floor((end - anchor) / dt)
    grid = anchor + dt * np.arange(-before, after + 2)
    if anchor > start:  # so that 0.3 - 3 * 0.1 is 0
        grid = grid.round(12)
    first, last = np.searchsorted(grid + dt / 2, [start, end], side="right")
    return grid[first : last + 1]


def _gap(
    name: str, series: Series, end: float, max_gap: float, period: float | None
) -> list[Doubt]:
    """Doubt the signal from its first gap. Given a period, a stall that loses nothing is none."""
    held = np.diff(series.times, append=end)
    too_long = (silences(series.times, end, period) if period else held) > max_gap
    if not too_long.any():
        return []
    row = too_long.argmax()
    cause = (
        f"{_place(series, row)}: a gap: '{name}' has no new value for {held[row]:.6g} s, and the "
        f"most allowed is {max_gap:.5g} s"
    )
    remedy = f"--max-gap SECONDS holds a value for longer; its longest gap is {held.max():.6g} s."
    return [Doubt(series.times[row], cause, remedy)]


def _changes(
    name: str, series: Series, latest: np.ndarray, times: np.ndarray, dt: float
) -> tuple[list[str], bool]:
    """Also tell whether values were moved. `latest` is the last that each sample takes."""
    notes = []
    ages = times - series.times[latest]
    begun = ages > -dt / 2 - _ON_TIME * dt
    is_new = begun & (np.diff(np.where(begun, latest, -1), prepend=-1) > 0)
    if (crowded := len(series.times) - is_new.sum()) > 0:
        notes.append(
            f"'{name}': {crowded:,} of {len(series.times):,} values share their sample with a "
            f"later one, at dt = {dt:g} s. All are judged"
        )
    if (held := (begun & ~is_new).sum()) > 0:
        notes.append(
            f"'{name}': {held:,} of {len(is_new):,} samples {dt:g} s apart have no new "
            f"value (a gap or a slower source) and hold the last, up to {ages.max():.6g} s"
        )
    if (shift := np.abs(ages[is_new]).max()) > _ON_TIME * dt:
        notes.append(
            f"'{name}': uneven times were moved to samples {dt:g} s apart, by up to {shift:.3g} s"
        )
    return notes, bool(crowded > 0 or shift > _ON_TIME * dt)
