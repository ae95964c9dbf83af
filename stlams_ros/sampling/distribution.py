"""The distribution of final robustness, in bounded memory."""

from typing import NamedTuple

import numpy as np

_BINS_PER_OCTAVE = 64
_SMALLEST, _LARGEST = 2.0**-30, 2.0**60


class Histogram(NamedTuple):
    """Weights of robustness minus the threshold, in bins about 1 % wide that start at `edges`."""

    edges: np.ndarray
    weights: np.ndarray

    @classmethod
    def empty(cls) -> "Histogram":
        return cls(np.empty(0), np.empty(0))

    @classmethod
    def of(cls, margins: np.ndarray, failed: np.ndarray, weights: np.ndarray) -> "Histogram":
        """Bin rollouts. A failure goes below 0, also one that fails with a margin of exactly 0."""
        margins = np.clip(margins, -_LARGEST, _LARGEST)
        margins = np.where(np.abs(margins) < _SMALLEST, 0.0, margins)
        mantissa, exponent = np.frexp(np.where(failed, np.minimum(margins, -_SMALLEST), margins))
        scale = 2 * _BINS_PER_OCTAVE
        return cls._merged(np.ldexp(np.floor(mantissa * scale) / scale, exponent), weights)

    def plus(self, other: "Histogram") -> "Histogram":
        return self._merged(*map(np.concatenate, zip(self, other, strict=True)))

    def curve(self, threshold: float, repeats: int) -> tuple[np.ndarray, np.ndarray]:
        """Return thresholds from `threshold` up, and the chance of a robustness below each."""
        edges = np.union1d(0.0, self.edges[(self.edges > 0) & (self.edges < _LARGEST)])
        below = np.concatenate([[0.0], np.cumsum(self.weights)])
        chance = below[np.searchsorted(self.edges, edges)] / repeats
        return threshold + edges, np.minimum(chance, 1.0)

    @classmethod
    def _merged(cls, edges: np.ndarray, weights: np.ndarray) -> "Histogram":
        distinct, bins = np.unique(edges, return_inverse=True)
        return cls(distinct, np.bincount(bins, weights, len(distinct)))
