"""95 % intervals: exact for plain sampling, from ancestry for splitting, and from weights."""

import math
from typing import NamedTuple

import numpy as np

from stlams_ros.sampling.repeat import Stages

_TAIL = 0.025
_MAX_RELATIVE_VARIANCE = 0.9  # what a single ancestor is taken to show; the formula gives 1
_MIN_FREEDOM = 2.0
# With fewer effective failures than this, their sample variance says little about the true one.
MIN_EFFECTIVE_FAILURES = 20.0
SMALLEST_ESTIMATE = 1e-300


def binomial_interval(failures: float, trials: float) -> tuple[float, float]:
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


class Weights(NamedTuple):
    """The failures' weights, summed as logarithms: a poor proposal gives weights like 1e-400."""

    rollouts: int = 0
    failures: int = 0
    log_sum: float = -math.inf
    log_sum_of_squares: float = -math.inf

    def plus(self, logs: np.ndarray, rollouts: int) -> "Weights":
        """Return the sums with more rollouts, whose failures have these log weights."""
        return Weights(
            self.rollouts + rollouts,
            self.failures + len(logs),
            float(np.logaddexp.reduce(logs, initial=self.log_sum)),
            float(np.logaddexp.reduce(2 * logs, initial=self.log_sum_of_squares)),
        )

    @property
    def log10_estimate(self) -> float:
        return (self.log_sum - math.log(self.rollouts)) / math.log(10)

    @property
    def estimate(self) -> float:
        """The mean of weight times failure. It never underflows to 0, which means no failure."""
        if self.log_sum == -math.inf:
            return 0.0
        return max(math.exp(self.log_sum) / self.rollouts, SMALLEST_ESTIMATE)

    @property
    def effective_failures(self) -> float:
        """Kish's effective sample size of the failures: (sum of w)^2 / sum of w^2."""
        if self.log_sum == -math.inf:
            return 0.0
        return math.exp(2 * self.log_sum - self.log_sum_of_squares)

    @property
    def degenerate(self) -> bool:
        return self.effective_failures < MIN_EFFECTIVE_FAILURES

    def interval(
        self, ceiling: float, fewest: float = MIN_EFFECTIVE_FAILURES
    ) -> tuple[float, float]:
        """Return a 95 % interval, given an upper limit that is known by other means, or 1.

        Degenerate weights bound the probability from below alone, by Markov's inequality: what
        the proposal never reached may be as likely as it pleases.
        """
        from scipy.special import stdtrit

        estimate, effective = self.estimate, self.effective_failures
        if effective < fewest:
            return min(_TAIL * estimate, 1.0), max(ceiling, min(estimate, 1.0))
        # If all rollouts failed with one weight, a share of about 1 / n might still not have.
        variance = max(1 / effective - 1 / self.rollouts, (2 / self.rollouts) ** 2)
        factor = math.exp(stdtrit(effective - 1, 1 - _TAIL) * math.sqrt(variance))
        return min(estimate / factor, 1.0), min(estimate * factor, 1.0)
