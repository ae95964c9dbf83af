"""95 % intervals: exact for plain sampling, from ancestry and repeats for splitting."""

import math

import numpy as np

from stlams_ros.sampling.repeat import Stages

_TAIL = 0.025
_MAX_RELATIVE_VARIANCE = 0.9  # what a single ancestor is taken to show; the formula gives 1
_MIN_FREEDOM = 2.0


def binomial_interval(failures: int, trials: int) -> tuple[float, float]:
    """Return the exact (Clopper-Pearson) interval."""
    from scipy.special import betaincinv  # slow to import, and not needed before the end

    passes = trials - failures
    low = betaincinv(failures, passes + 1, _TAIL) if failures else 0.0
    high = betaincinv(failures + 1, passes, 1 - _TAIL) if passes else 1.0
    return float(low), float(high)


def relative_width(probability: float, interval: tuple[float, float]) -> float:
    """Return how far the interval reaches from the estimate, as a share of it."""
    if probability == 0:
        return math.inf
    return max(interval[1] - probability, probability - interval[0]) / probability


def ancestry_variance(concentration: float, stages: Stages, n: int, estimate: float) -> float:
    """Return the variance of one repeat's estimate, over that estimate squared.

    Two failures with different first-stage ancestors are nearly independent, so such pairs give
    an unbiased estimate of the squared probability (Lee and Whiteley 2018). Their share is
    1 - `concentration`, and a stage that discards d rollouts loses d / n^2 of them by chance alone.
    The result is noisy, so it is never taken below the variance that a perfect score would have.
    """
    discards = stages.discards
    kept_pairs = (1 - 1 / n) * math.exp(np.log1p(-discards / n**2).sum())
    measured = 1 - (1 - concentration) / kept_pairs
    final_share = estimate / np.prod(1 - discards / n)
    perfect = (np.sum(discards / (n - discards)) + 1 / final_share - 1) / n
    return float(max(measured, perfect / (1 + perfect)))


def effective_ancestors(estimates: np.ndarray, concentrations: np.ndarray) -> float:
    """Return how many equal families would be as concentrated as those of all repeats."""
    if not estimates.any():
        return 0.0
    shares = estimates / estimates.sum()
    return float(1 / np.sum(shares**2 * concentrations))


def splitting_interval(
    estimates: np.ndarray, variances: np.ndarray, ancestors: float
) -> tuple[float, float]:
    """Return a log-normal interval about the mean of `estimates`, which is above 0.

    The variance is the larger of what ancestry and the scatter of the repeats show. Student's t,
    with a degree of freedom for every two effective ancestors, widens it when those are few.
    """
    from scipy.special import stdtrit

    mean, shares = float(estimates.mean()), estimates / estimates.sum()
    variance = float(np.sum(shares**2 * variances))
    if len(estimates) > 1:
        variance = max(variance, float(shares.var(ddof=1)) * len(estimates))
    log_variance = -math.log1p(-min(variance, _MAX_RELATIVE_VARIANCE))
    reach = stdtrit(max(1 + ancestors / 2, _MIN_FREEDOM), 1 - _TAIL) * math.sqrt(log_variance)
    centre = mean * math.exp(log_variance / 2)  # the median of an unbiased estimate lies low
    # By Markov's inequality, an unbiased estimate is 40 times too high in at most 1 run of 40.
    return max(centre * math.exp(-reach), mean * _TAIL), min(centre * math.exp(reach), 1.0)
