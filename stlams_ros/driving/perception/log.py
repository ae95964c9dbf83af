"""Detector logs: a CSV row for each true vehicle, with how the detector saw it."""

from dataclasses import dataclass, replace

import numpy as np

_STRETCHES = 10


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
