"""Detector logs: a CSV row for each true vehicle, with how the detector saw it."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stlams_ros.driving.perception.geometry import FEATURES, SIZES
from stlams_ros.driving.perception.tracks import LogTracks
from stlams_ros.errors import InputError
from stlams_ros.inputs.table import Table, read_table

_STRETCHES = 10
_ERRORS = ("error_x", "error_y", "error_yaw")
_STAND_INS = {"height": 1.65, "visibility": 4.0}  # for the optional columns: a car in full view
INTERVALS = 1e-3, 5.0  # s between frames; outside this, the unit is wrong
_TURN = 2 * math.pi + 0.01
_POSITION = (-10_000.0, 10_000.0, "metres from the ego, within 10,000")
_SIZE = (0.001, 1000.0, "a positive size in metres, at most 1,000")
_ANGLE = (-_TURN, _TURN, "radians within one turn, not degrees")
_OFFSET = (-1000.0, 1000.0, "metres, within 1,000, wherever 'detected' is 1")
_LIMITS = {
    "x": _POSITION,
    "y": _POSITION,
    "yaw": _ANGLE,
    "length": _SIZE,
    "width": _SIZE,
    "height": _SIZE,
    "visibility": (1.0, 4.0, "from 1 (up to 40 % visible) to 4 (80 % or more)"),
    "error_x": _OFFSET,
    "error_y": _OFFSET,
    "error_yaw": _ANGLE,
}


@dataclass(frozen=True)
class DetectorLog:
    """The rows of a log, in their order."""

    features: np.ndarray  # (m, 7)
    logged: np.ndarray  # (7,), False where an optional column is absent and a default stands in
    detected: np.ndarray  # (m,)
    errors: np.ndarray  # (m, 3), NaN for a miss
    tracks: LogTracks | None = None

    def __len__(self) -> int:
        return len(self.detected)

    def take(self, rows: np.ndarray) -> "DetectorLog":
        """Return some of the rows."""
        return replace(
            self,
            features=self.features[rows],
            detected=self.detected[rows],
            errors=self.errors[rows],
            tracks=self.tracks.take(rows) if self.tracks else None,
        )

    def held_out(self, share: float) -> np.ndarray:
        """Mark the last `share` of each tenth of the log's tracks, or without those of its rows.

        Neighbouring rows show the same cars, so random rows would flatter a model.
        """
        number = self.tracks.track if self.tracks else np.arange(len(self))
        count = number.max() + 1
        # Ten stretches of very few tracks would hold out all or none.
        stretches = min(_STRETCHES, max(1, count // _STRETCHES)) if self.tracks else _STRETCHES
        return number * stretches % count >= (1 - share) * count

    def aligned(self, angle: float) -> np.ndarray:
        """Mark the boxes that are turned by less than `angle` from either of the ego's axes."""
        return np.abs(np.sin(2 * self.features[:, FEATURES.index("yaw")])) < math.sin(2 * angle)

    def with_tracks_by_size(self, interval: float) -> "DetectorLog":
        """Return the log with tracks that are recovered from the boxes' exact sizes."""
        return replace(self, tracks=LogTracks.by_size(self.features[:, SIZES], interval))


def read_log(path: Path, tracks: bool = True) -> DetectorLog:
    """Read and check a log. Whatever a missed vehicle has in its error columns is ignored.

    Without `tracks`, so are the columns 'time' and 'track'.
    """
    required = [name for name in (*FEATURES, "detected", *_ERRORS) if name not in _STAND_INS]
    optional = [*_STAND_INS, *(("time", "track") if tracks else ())]
    table = read_table(path, required, optional, labels=["track"])
    flags = table.columns["detected"]
    _refuse_first(table, "detected", (flags != 0) & (flags != 1), "1 or 0")
    detected = flags == 1
    columns = {
        name: values
        for name, values in table.columns.items()
        if name not in _STAND_INS or not np.isnan(values).all()
    }
    for name, (low, high, expected) in _LIMITS.items():
        if name in columns:
            wrong = ~((columns[name] >= low) & (columns[name] <= high))
            _refuse_first(table, name, wrong & detected if name in _ERRORS else wrong, expected)
    features = np.empty((len(detected), len(FEATURES)))
    for i, name in enumerate(FEATURES):
        features[:, i] = columns[name] if name in columns else _STAND_INS[name]
    errors = np.column_stack([np.where(detected, columns[name], np.nan) for name in _ERRORS])
    for yaw in (features[:, 2], errors[:, 2]):
        yaw -= 2 * math.pi * np.round(yaw / (2 * math.pi))
    logged = np.isin(FEATURES, list(columns))
    return DetectorLog(features, logged, detected, errors, _tracks(table))


def _tracks(table: Table) -> LogTracks | None:
    if not {"time", "track"} <= table.columns.keys():
        return None
    track, time = table.columns["track"], table.columns["time"]
    _refuse_first(table, "track", np.isnan(track), "a name or number for the vehicle")
    _refuse_first(table, "time", ~np.isfinite(time), "seconds")
    tracks = LogTracks.of(track.astype(int) - 1, time)
    order = tracks.order
    (twice,) = ((np.diff(track[order]) == 0) & (np.diff(time[order]) == 0)).nonzero()
    if len(twice):
        raise table.error(
            order[twice[0] + 1],
            f"the row has the track and the time of line {table.lines[order[twice[0]]]}. "
            "Give each vehicle of each recording a track of its own.",
        )
    if math.isnan(tracks.interval):
        raise InputError(f"{table.path}: no two rows have the same 'track'.")
    if not INTERVALS[0] <= tracks.interval <= INTERVALS[1]:
        raise InputError(
            f"{table.path}: a track's rows are usually {tracks.interval:g} apart in 'time'. "
            f"Expected seconds, with frames {INTERVALS[0]:g} to {INTERVALS[1]:g} s apart."
        )
    return tracks


def _refuse_first(table: Table, name: str, wrong: np.ndarray, expected: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        value = table.columns[name][row]
        found = "has no value" if math.isnan(value) else f"is {value:g}"
        others = f" So do {wrong.sum() - 1:,} more rows." if wrong.sum() > 1 else ""
        raise table.error(
            row, f"column '{name}' {found}, which breaks the format: expected {expected}.{others}"
        )
