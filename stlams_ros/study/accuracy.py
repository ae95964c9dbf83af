"""How well many independent runs of one method did, against the ground truth."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.sampling.intervals import binomial_interval

AGREEMENT = 3.0  # standard errors between a mean and the truth
MIN_FOR_GAIN = 10  # runs; the variance of fewer is mostly luck
_RESAMPLES = 2000


class Truth(NamedTuple):
    failures: int
    rollouts: int
    rollout_steps: int

    @property
    def probability(self) -> float:
        return self.failures / self.rollouts

    @property
    def interval(self) -> tuple[float, float]:
        return binomial_interval(self.failures, self.rollouts)

    def plain_variance(self, steps: float) -> float:
        """Return the variance that plain sampling has after so many steps."""
        return self.probability * (1 - self.probability) * self.rollout_steps / steps


def assess(runs: Sequence[Mapping[str, Any]], truth: Truth, plain: bool = False) -> dict[str, Any]:
    """Return one row of the table. A figure that these runs or this truth cannot give is None."""
    estimates = np.array([run["estimate"] for run in runs])
    steps = np.array([run["steps"] for run in runs])
    intervals = np.array([run["interval"] for run in runs])
    row: dict[str, Any] = {
        "runs": len(runs),
        "mean": float(estimates.mean()),
        "sd": _deviation(estimates) if len(runs) > 1 else None,
        "zero_share": float(np.mean(estimates == 0)),
        "steps": float(steps.mean()),
        "pilot_steps": float(np.mean([run["pilot_steps"] for run in runs])),
        **dict.fromkeys(("coverage", "z", "relative_sd", "gain", "gain_interval")),
        "estimates": estimates.tolist(),
    }
    p = truth.probability
    if p == 0:
        return row
    row["coverage"] = float(np.mean((intervals[:, 0] <= p) & (p <= intervals[:, 1])))
    if row["sd"] is None:
        return row
    # Plain runs that all find nothing show no scatter, but theirs is known.
    variance = truth.plain_variance(row["steps"]) if plain else row["sd"] ** 2
    truth_variance = truth.plain_variance(truth.rollouts * truth.rollout_steps)
    row["z"] = (row["mean"] - p) / (math.sqrt(variance / len(runs) + truth_variance) or math.inf)
    row["relative_sd"] = row["sd"] / p
    # Runs that all miss the truth alike have a small variance, which is no merit.
    agrees = abs(row["z"]) <= AGREEMENT and row["mean"] >= truth.interval[0] / 2
    if plain:
        row["gain"] = 1.0
    elif agrees and variance > 0 and len(runs) >= MIN_FOR_GAIN:
        row["gain"] = truth.plain_variance(row["steps"]) / variance
        row["gain_interval"] = _gain_interval(estimates, steps, truth)
    return row


def error_of_mean(row: Mapping[str, Any], p: float, steps: float) -> float | None:
    """Return the relative root mean square error of the mean of as many runs as `steps` buy.

    It is that of all subsets of the runs, so it is measured, and does not presume that a method's
    error falls with more runs. There is none below one run, or above them all.
    """
    count = steps / row["steps"]
    if p == 0 or not 1 - 1e-9 <= count <= row["runs"] * (1 + 1e-9):
        return None
    scatter = (row["sd"] or 0.0) ** 2 * max(1 / count - 1 / row["runs"], 0.0)
    return math.sqrt((row["mean"] - p) ** 2 + scatter) / p


def _deviation(estimates: np.ndarray) -> float:
    scale = estimates.max() or 1.0  # the square of an importance sampler's 1e-200 would be 0
    return float(scale * (estimates / scale).std(ddof=1))


def _gain_interval(estimates: np.ndarray, steps: np.ndarray, truth: Truth) -> list[float]:
    """Return a 95 % bootstrap interval, which allows for the truth's own error too."""
    generator = np.random.default_rng(0)
    picks = generator.integers(len(estimates), size=(_RESAMPLES, len(estimates)))
    p = generator.binomial(truth.rollouts, truth.probability, _RESAMPLES) / truth.rollouts
    cost = estimates[picks].var(axis=1, ddof=1) * steps[picks].mean(axis=1)
    gains = (p * (1 - p) * truth.rollout_steps)[cost > 0] / cost[cost > 0]
    interval: list[float] = np.quantile(gains, [0.025, 0.975]).tolist()
    return interval
