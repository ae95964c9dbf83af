"""Detector logs: a CSV row for each true vehicle, with how the detector saw it."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stlams_ros.driving.perception.geometry import FEATURES
from stlams_ros.inputs.table import Table, read_table

_STRETCHES = 10
_ERRORS = ("error_x", "error_y", "error_yaw")
_STAND_INS = {"height": 1.65, "visibility": 4.0}  # for the optional columns: a car in full view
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

    def __len__(self) -> int:
        return len(self.detected)

    def take(self, rows: np.ndarray) -> "DetectorLog":
        """Return some of the rows."""
        return replace(
            self,
            features=self.features[rows],
            detected=self.detected[rows],
            errors=self.errors[rows],
        )

    def held_out(self, share: float) -> np.ndarray:
        """Mark the last `share` of each tenth of the log.

        Neighbouring rows show the same cars, so random rows would flatter a model.
        """
        return np.arange(len(self)) * _STRETCHES % len(self) >= (1 - share) * len(self)


def read_log(path: Path) -> DetectorLog:
    """Read and check a log. Whatever a missed vehicle has in its error columns is ignored."""
    required = [name for name in (*FEATURES, "detected", *_ERRORS) if name not in _STAND_INS]
    table = read_table(path, required, _STAND_INS)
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
    return DetectorLog(features, np.isin(FEATURES, list(columns)), detected, errors)


def _refuse_first(table: Table, name: str, wrong: np.ndarray, expected: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        value = table.columns[name][row]
        found = "has no value" if math.isnan(value) else f"is {value:g}"
        others = f" So do {wrong.sum() - 1:,} more rows." if wrong.sum() > 1 else ""
        raise table.error(
            row, f"column '{name}' {found}, which breaks the format: expected {expected}.{others}"
        )
