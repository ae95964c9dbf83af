"""The ratio of two probabilities of failure, B's over A's, with a 95 % interval."""

import math
from typing import NamedTuple

from stlams_ros.sampling.result import Result

BETTER, WORSE, UNDECIDED = "better", "worse", "undecided"
_Z = 1.959964
_FARTHEST = 40.0  # as a logarithm: beyond any ratio of counts


class Ratio(NamedTuple):
    ratio: float  # NaN if neither failed
    interval: tuple[float, float]

    @property
    def verdict(self) -> str:
        """Said of B."""
        low, high = self.interval
        return BETTER if high < 1 else WORSE if low > 1 else UNDECIDED


class Pairs(NamedTuple):
    """Failures among plain rollouts that A and B ran on the same draws."""

    both: int
    only_a: int
    only_b: int


def independent_ratio(a: Result, b: Result) -> Ratio:
    """From estimates with noise of their own: how far their intervals reach adds in squares."""
    (low_a, high_a), (low_b, high_b) = a.interval, b.interval
    ratio = _quotient(b.probability, a.probability)
    if not (low_a and low_b):
        return Ratio(ratio, (low_b / high_a, high_b / low_a if low_a else math.inf))
    down = math.hypot(math.log(b.probability / low_b), math.log(high_a / a.probability))
    up = math.hypot(math.log(high_b / b.probability), math.log(a.probability / low_a))
    return Ratio(ratio, (ratio * math.exp(-down), ratio * math.exp(up)))


def paired_ratio(pairs: Pairs) -> Ratio:
    """The score interval for matched pairs, corrected for continuity.

    Its test of a ratio of 1 is McNemar's, which looks at the pairs that differ alone.
    """
    both, only_a, only_b = pairs
    ratio = _quotient(both + only_b, both + only_a)
    return Ratio(ratio, (1 / _highest(Pairs(both, only_b, only_a)), _highest(pairs)))


def _highest(pairs: Pairs) -> float:
    """Return the ratio above which B has significantly too few failures."""
    from scipy.optimize import brentq  # slow to import

    both, only_a, only_b = pairs
    if both + only_a == 0:
        return math.inf

    def excess(log_ratio: float) -> float:
        ratio = math.exp(log_ratio)
        shortfall = ratio * (both + only_a) - (both + only_b) - (1 + ratio) / 2
        return shortfall - _Z * math.sqrt(_variance(pairs, ratio))

    return math.exp(brentq(excess, -_FARTHEST, _FARTHEST))


def _variance(pairs: Pairs, ratio: float) -> float:
    """Return the variance of B's failures less `ratio` times A's, if that is the true ratio.

    It is `ratio` times the number of pairs that are expected to differ. The likeliest number in
    which A alone fails, given the ratio, is the larger root of a quadratic.
    """
    both, only_a, only_b = pairs
    if ratio < 1:  # the same by symmetry, with no cancellation in the root
        return ratio**2 * _variance(Pairs(both, only_b, only_a), 1 / ratio)
    total = sum(pairs)
    linear = (both + only_a) * ratio**2 - (both + only_b + 2 * only_a)
    constant = only_a * (1 - ratio) * total
    root = math.sqrt(linear**2 - 4 * (1 + ratio) * constant)
    alone = -2 * constant / (root + linear) if linear > 0 else (root - linear) / (2 * (1 + ratio))
    return (1 + ratio) * alone + total * (ratio - 1)


def _quotient(b: float, a: float) -> float:
    return b / a if a else math.inf if b else math.nan
