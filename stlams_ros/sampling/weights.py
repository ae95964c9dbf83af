"""Sums of importance weights, and what can honestly be said from them."""

import math
from typing import NamedTuple

import numpy as np

# With fewer effective failures than this, their sample variance says little about the true one.
MIN_EFFECTIVE_FAILURES = 20.0
SMALLEST_ESTIMATE = 1e-300
_TAIL = 0.025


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

    def interval(self, ceiling: float) -> tuple[float, float]:
        """Return a 95 % interval, given an upper limit that is known by other means, or 1.

        Degenerate weights bound the probability from below alone, by Markov's inequality: what
        the proposal never reached may be as likely as it pleases.
        """
        from scipy.special import stdtrit

        estimate, effective = self.estimate, self.effective_failures
        if self.degenerate:
            return min(_TAIL * estimate, 1.0), max(ceiling, min(estimate, 1.0))
        # If all rollouts failed with one weight, a share of about 1 / n might still not have.
        variance = max(1 / effective - 1 / self.rollouts, (2 / self.rollouts) ** 2)
        factor = math.exp(stdtrit(effective - 1, 1 - _TAIL) * math.sqrt(variance))
        return min(estimate / factor, 1.0), min(estimate * factor, 1.0)
