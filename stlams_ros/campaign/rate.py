"""Failures an hour: the sum of exposure times probability, over independent estimates."""

import math
from collections.abc import Iterable
from typing import NamedTuple


class Term(NamedTuple):
    """One case. Of one that has no result, all that is known is the interval from 0 to 1."""

    per_hour: float
    probability: float = 0.0
    interval: tuple[float, float] = (0.0, 1.0)


def hourly_rate(terms: Iterable[Term]) -> tuple[float, tuple[float, float]]:
    """Return the rate and its 95 % interval.

    How far each interval reaches from its estimate adds in squares, upward and downward apart
    (Zou and Donner's recovered variances). A case that found no failure adds its whole bound.
    """
    rate = lowest = bounds = above = below = 0.0
    for per_hour, estimate, (low, high) in terms:
        if estimate == 0:
            bounds += per_hour * high
            continue
        rate, lowest = rate + per_hour * estimate, lowest + per_hour * low
        above += (per_hour * (high - estimate)) ** 2
        # An interval from few failures is squeezed against 0, and a sum of many such is not.
        unsqueezed = estimate * math.log(high / low) / 2 if low > 0 else estimate
        below += (per_hour * max(estimate - low, unsqueezed)) ** 2
    return rate, (max(rate - math.sqrt(below), lowest), rate + math.sqrt(above) + bounds)
