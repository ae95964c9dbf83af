"""What is to be estimated, and with what means: all that a method is told."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stlams_ros.sampling.engine import Batch, Proposal
from stlams_ros.sampling.repeat import fresh_keys
from stlams_ros.sampling.score.simple import ScoreFunction
from stlams_ros.stl import BatchMonitor

if TYPE_CHECKING:
    from stlams_ros.sampling.settings import SamplingSettings

# Makes a system's fixed proposal, or, given a generator for its first weights, one that can learn.
Proposals = Callable[[np.random.Generator | None], Proposal]


class Job(NamedTuple):
    settings: "SamplingSettings"
    monitor: BatchMonitor
    steps: int
    batch_rows: int  # what the engine likes, where a method has the choice
    keep_features: bool
    score_function: ScoreFunction | None
    proposals: Proposals | None

    @property
    def score_name(self) -> str:
        return "function" if self.score_function else self.settings.score

    @property
    def batch_options(self) -> dict[str, Any]:
        return {"threshold": self.settings.threshold, "keep_features": self.keep_features}

    def fresh(self, repeat: int, first: int, n: int, **options: Any) -> Batch:
        """Return a batch of a repeat's independent rollouts, from number `first` on."""
        keys = fresh_keys(repeat, first, n, self.steps)
        return Batch.fresh(self.settings.seed, keys, **self.batch_options | options)
