"""The part of feature space that a model was fitted on, and what happens outside it."""

from dataclasses import dataclass

import numpy as np

from stlams_ros.driving.perception.geometry import FEATURES, SIZES

_UNITS = (" m", " m", " rad", " m", " m", " m", "")
# Sizes have thin tails, in which a few odd boxes would stand for every truck.
_SIZE_TAIL = 0.01
# Leaving the range by less than this share of its width is not worth a warning.
_SLACK = 0.02


@dataclass(frozen=True)
class Coverage:
    """The range of each feature in a log, and the farthest that anything was detected."""

    lower: np.ndarray
    upper: np.ndarray
    logged: np.ndarray  # False for an optional column that the log did not have
    reach: float

    @classmethod
    def of_log(cls, features: np.ndarray, detected: np.ndarray, logged: np.ndarray) -> "Coverage":
        """Measure a log. Limits are rounded outwards, so they repeat no row's values."""
        lower, upper = features.min(axis=0), features.max(axis=0)
        lower[SIZES], upper[SIZES] = np.quantile(
            features[:, SIZES], [_SIZE_TAIL, 1 - _SIZE_TAIL], axis=0
        )
        reach = np.hypot(features[detected, 0], features[detected, 1]).max()
        return cls(
            np.floor(lower * 20) / 20, np.ceil(upper * 20) / 20, logged, float(np.floor(reach) + 1)
        )

    def clamp(self, features: np.ndarray) -> np.ndarray:
        """Move each feature into its range: far from its data, a GP knows nothing."""
        return np.minimum(np.maximum(features, self.lower), self.upper)

    def warnings(self, features: np.ndarray) -> list[str]:
        """Return a sentence for each feature that leaves its range in `features` (m, 7)."""
        slack = _SLACK * (self.upper - self.lower)
        excess = np.maximum(self.lower - features, features - self.upper)
        outside = (excess > slack) & self.logged
        return [
            f"The perception model was fitted on {FEATURES[i]} from {self.lower[i]:g} to "
            f"{self.upper[i]:g}{_UNITS[i]}, but {100 * outside[:, i].mean():.3g} % of this "
            f"scenario's sightings lie outside that, as far as "
            f"{features[excess[:, i].argmax(), i]:.3g}{_UNITS[i]}. They are treated as the nearest "
            "fitted value, which may misstate how well they are seen."
            for i in np.flatnonzero(outside.any(axis=0))
        ]
