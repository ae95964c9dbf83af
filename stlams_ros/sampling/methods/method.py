"""What `Estimation` asks of a method: perhaps a pilot, a run for each repeat, and a conclusion."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from stlams_ros.sampling.arrays import Arrays, nest, section
from stlams_ros.sampling.engine import Batch, Proposal
from stlams_ros.sampling.findings import Findings
from stlams_ros.sampling.intervals import binomial_interval
from stlams_ros.sampling.repeat import Run, fresh_keys
from stlams_ros.sampling.result import Result
from stlams_ros.sampling.score.simple import ScoreFunction
from stlams_ros.stl import BatchMonitor

if TYPE_CHECKING:
    from stlams_ros.sampling.settings import SamplingSettings

NOT_RARE = 0.05
_MAX_GROWTH = 4  # of the repeats, between two looks at the interval
_FINDINGS_KEY = "tally"  # as checkpoints of version 1 have it

# Makes a system's fixed proposal, or, given a generator for its first weights, one that can learn.
Proposals = Callable[[np.random.Generator | None], Proposal]
AnyRun = TypeVar("AnyRun", bound=Run)


class Job(NamedTuple):
    """What is to be estimated, and with what means."""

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


class Method(ABC, Generic[AnyRun]):
    """One estimate by one method. Other packages read the class attributes, never its name."""

    title: ClassVar[str]
    is_plain: ClassVar[bool] = False  # it is what the others' gain is measured against
    branches: ClassVar[bool] = False  # it restarts rollouts from snapshots
    reweighs: ClassVar[bool] = False  # it needs proposals, and runs in this process
    extras: ClassVar[Mapping[str, str]] = {}  # the optional libraries it needs, and their extras

    def __init__(self, job: Job) -> None:
        self.job = job
        self.findings = Findings(job.settings.max_failures)
        self.pilot: Run | None = None  # run to its end before any repeat starts

    @classmethod
    def check(cls, settings: "SamplingSettings") -> None:
        """Raise ValueError if the settings do not suit the method."""

    @abstractmethod
    def start(self, repeat: int) -> AnyRun:
        """Return a repeat's run. Unless it reweighs, it may share a batch with other repeats."""

    @abstractmethod
    def add(self, run: AnyRun) -> None:
        """Add the next repeat's finished run to `findings`."""

    @abstractmethod
    def interval(self) -> tuple[float, float]:
        """Return the 95 % interval of the repeats so far."""

    @abstractmethod
    def conclude(self, result: Result) -> Result:
        """Return the result with the method's own figures, warnings and notes."""

    def growth(self, width: float, precision: float) -> float:
        """Return the share by which the repeats should grow, to narrow the interval so far."""
        return max(min((math.log1p(width) / math.log1p(precision)) ** 2, _MAX_GROWTH) - 1, 0.1)

    def state(self) -> Arrays:
        arrays = nest(_FINDINGS_KEY, self.findings.state())
        return arrays | (nest("pilot", self.pilot.state()) if self.pilot else {})

    def restore(self, arrays: Arrays) -> None:
        self.findings.restore(section(_FINDINGS_KEY, arrays))
        if self.pilot:
            self.pilot.restore(section("pilot", arrays))

    def plain_interval(self) -> tuple[float, float]:
        """Return the exact interval, where each repeat begins with n independent rollouts."""
        found = self.findings
        return binomial_interval(found.plain_failures, self.job.settings.n * len(found))

    def no_failure_warnings(self) -> list[str]:
        if self.findings.probability > 0:
            return []
        return [
            "No failure was found. That does not show that the rule always holds: the "
            f"{self.job.settings.n * len(self.findings):,} independent rollouts rule out a "
            f"probability above {self.plain_interval()[1]:.3g}, and nothing below it."
        ]
