"""What an estimate found."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stlams_ros.sampling.repeat import Failure, Stages

FORMAT = 1


@dataclass(frozen=True)
class Result:
    """The chance that a rollout breaks the rule, how certain that is, and the evidence."""

    probability: float  # the mean of `estimates`
    interval: tuple[float, float]  # 95 %
    estimates: list[float]  # one a repeat
    extinctions: int  # repeats of splitting that ended without a failure; each counts as 0
    steps: int  # simulated in all, the pilot included
    seconds: float = field(compare=False)  # of sampling, by the clock
    seed: int
    method: str = "ams"
    score: str | None = None  # splitting alone: "auto", "robustness" or "function"
    n: int = 0
    k: int | None = None
    threshold: float = 0.0
    rollout_steps: int = 0  # in one whole rollout
    pilot_steps: int = 0
    distinct_failures: int = 0
    ancestors: int | None = None  # splitting and subset: first-stage rollouts that led to a failure
    effective_ancestors: float | None = None  # as many equal families would be as concentrated
    effective_sample_size: float | None = None  # importance and guided sampling
    reliable: bool = True  # False if the interval rests on too little; `warnings` says why
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # advice that casts no doubt on the figure
    counts: dict[str, int] = field(default_factory=dict)  # events in all simulated steps
    details: dict[str, Any] = field(default_factory=dict)  # from the engine
    stages: list[Stages] = field(default_factory=list, repr=False, compare=False)  # one a repeat
    failures: list[Failure] = field(default_factory=list, repr=False, compare=False)
    # Thresholds from `threshold` up, and the chance of a final robustness below each.
    curve: tuple[np.ndarray, np.ndarray] = field(
        default=(np.empty(0), np.empty(0)), repr=False, compare=False
    )
    rollouts: float | None = None  # the whole cost, in rollouts of the usual length

    @property
    def plain_steps(self) -> float | None:
        """Steps that plain sampling would need for as tight an interval, given an estimate."""
        low, high = self.interval
        if not 0 < low < high or self.probability >= 1:
            return None
        log_deviation = np.log(high / low) / (2 * 1.96)
        rollouts = (1 - self.probability) / self.probability / log_deviation**2
        return float(rollouts * self.rollout_steps)

    def summary(self) -> dict[str, Any]:
        """Return the figures, without stages, failures and curve, as a dict fit for JSON."""
        bulky = ("stages", "failures", "curve")
        figures = {name: value for name, value in vars(self).items() if name not in bulky}
        return {
            "format": FORMAT,
            **figures,
            "interval": list(self.interval),
            "repeats": len(self.estimates),
            "plain_steps": self.plain_steps,
        }
