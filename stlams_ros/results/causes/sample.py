"""Statistics of a weighted sample of failures, of which those of one family are not independent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stlams_ros.sampling.intervals import binomial_interval
from stlams_ros.sampling.repeat import Failure


class Sample(NamedTuple):
    rows: np.ndarray  # indices into the failures
    weights: np.ndarray
    families: np.ndarray

    @classmethod
    def of(cls, failures: Sequence[Failure]) -> "Sample":
        weights = np.array([each.weight for each in failures])
        families = np.unique([each.family for each in failures], axis=0, return_inverse=True)[1]
        return cls(np.arange(len(failures)), weights / weights.sum(), families.ravel())

    def take(self, chosen: np.ndarray) -> "Sample":
        return Sample(*(column[chosen] for column in self))

    @property
    def shares(self) -> np.ndarray:
        """Each one's share of this sample."""
        return self.weights / self.weights.sum()

    @property
    def effective_size(self) -> float:
        """Kish's, with a family as one draw: right if all in a family fail alike, else cautious."""
        return float(1 / np.sum(np.bincount(self.families, self.shares) ** 2))

    def interval(self, share: float) -> tuple[float, float]:
        """Return the 95 % interval of a share of it (Korn and Graubard 1998)."""
        size = self.effective_size
        return binomial_interval(min(share, 1.0) * size, size)

    def quantiles(self, values: np.ndarray, levels: Sequence[float]) -> list[float]:
        """`values` has one for each of all failures, here and below."""
        order = np.argsort(values[self.rows], kind="stable")
        places = np.searchsorted(np.cumsum(self.shares[order]), levels)
        return values[self.rows[order[places.clip(max=len(order) - 1)]]].tolist()

    def below(self, values: np.ndarray, limits: np.ndarray, ties: bool = True) -> np.ndarray:
        """Return the share of it that lies below each limit."""
        order = np.argsort(values[self.rows], kind="stable")
        places = np.searchsorted(values[self.rows[order]], limits, "right" if ties else "left")
        return np.r_[0, np.cumsum(self.shares[order])][places]
