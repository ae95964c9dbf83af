"""The pilot's data: pieces of rollouts, sample by sample."""

from typing import NamedTuple

import numpy as np

from stlams_ros.sampling.engine import Batch, Outcome


class Traces(NamedTuple):
    """Simulated samples, a piece after another. Each piece shows the dynamics without bias."""

    values: np.ndarray  # (samples, variables): the atoms' margins, then the features
    time: np.ndarray  # (samples,)
    left: np.ndarray  # (samples,) how many more follow in the same piece

    @classmethod
    def of(cls, batch: Batch, outcome: Outcome) -> "Traces":
        steps = np.arange(batch.keys.shape[1])
        rows, time = np.nonzero((batch.start[:, None] <= steps) & (steps <= outcome.last[:, None]))
        values = np.concatenate([outcome.margins[rows, time], outcome.features[rows, time]], axis=1)
        return cls(values, time, outcome.last[rows] - time)

    def plus(self, other: "Traces") -> "Traces":
        return Traces(*map(np.concatenate, zip(self, other, strict=True)))

    def finite(self) -> tuple["Traces", np.ndarray]:
        """Return the traces with NaN as 0 and inf as a variable's largest size, and those sizes."""
        finite = np.isfinite(self.values)
        limits = np.abs(self.values).max(axis=0, where=finite, initial=0.0)
        limits[limits == 0] = 1.0
        values = np.where(finite, self.values, np.sign(np.nan_to_num(self.values)) * limits)
        return self._replace(values=values), limits
