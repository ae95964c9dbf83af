"""What `Estimation` asks of a method: perhaps a pilot, a run for each repeat, and a conclusion."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from stlams_ros.sampling.arrays import Arrays, nest, section
from stlams_ros.sampling.engine import Batch, Proposal
from stlams_ros.sampling.findings import Findings
from stlams_ros.sampling.intervals import binomial_interval, effective_ancestors, splitting_interval
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.repeat import PILOT_REPEAT, Run, rollout_keys
from stlams_ros.sampling.result import Result
from stlams_ros.sampling.score.simple import ScoreFunction
from stlams_ros.stl import BatchMonitor

if TYPE_CHECKING:
    from stlams_ros.sampling.settings import SamplingSettings

NOT_RARE = 0.05
_MAX_GROWTH = 4  # of the repeats, between two looks at the interval
_TRIAL_STARTS = 200  # that show whether rollouts start alike
_FINDINGS_KEY = "tally"  # as checkpoints of version 1 have it

# Makes a system's fixed proposal, or, given a generator for its first weights, one that can learn.
Proposals = Callable[[np.random.Generator | None], Proposal]
# Returns (n, P): what n rollouts draw at their start, given that noise.
Parameters = Callable[[int, Noise], np.ndarray]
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
    parameters: Parameters | None = None
    allowance: float = math.inf  # rollouts that one repeat may cost

    def changed(self, **settings: Any) -> "Job":
        return self._replace(settings=self.settings.model_copy(update=settings))

    def for_workers(self) -> "Job":
        """Return it without the functions, which need not be fit to send to a worker."""
        return self._replace(score_function=None, parameters=None)

    def parameters_of(self, keys: np.ndarray) -> np.ndarray:
        """Return the parameters of the rollouts that start with these keys. It runs none."""
        if self.parameters is None:
            return np.empty((len(keys), 0))
        drawn = self.parameters(len(keys), Noise(self.settings.seed, keys, 0))
        return np.nan_to_num(np.asarray(drawn, float), posinf=0, neginf=0)

    def has_parameters(self) -> bool:
        """Whether rollouts differ at their start."""
        drawn = self.parameters_of(rollout_keys(PILOT_REPEAT, 0, _TRIAL_STARTS))
        return bool((drawn != drawn[0]).any())

    @property
    def score_name(self) -> str:
        return "function" if self.score_function else self.settings.score

    @property
    def batch_options(self) -> dict[str, Any]:
        return {"threshold": self.settings.threshold, "keep_features": self.keep_features}

    def fresh(self, repeat: int, first: int, n: int, **options: Any) -> Batch:
        """Return a batch of a repeat's independent rollouts, from number `first` on."""
        return self.with_keys(rollout_keys(repeat, first, n), **options)

    def with_keys(self, keys: np.ndarray, **options: Any) -> Batch:
        """Return a batch of rollouts that each have one key for all their samples."""
        table = np.repeat(keys[:, None], self.steps + 1, axis=1)
        return Batch.fresh(self.settings.seed, table, **self.batch_options | options)


class Strategy:
    """An entry in the table of methods. Other packages read the class attributes, not its name."""

    title: ClassVar[str]
    usual_n: ClassVar[int] = 250
    n_range: ClassVar[tuple[int, float]] = 1, math.inf
    is_plain: ClassVar[bool] = False  # it is what the others' gain is measured against
    branches: ClassVar[bool] = False  # it restarts rollouts from snapshots
    reweighs: ClassVar[bool] = False  # it needs proposals, and runs in this process
    sweeps: ClassVar[bool] = False  # its n is the number of combinations of the parameters
    extras: ClassVar[Mapping[str, str]] = {}  # the optional libraries it needs, and their extras

    def __init__(self, job: Job) -> None:
        self.job = job
        self.pilot: Run | None = None  # run to its end before any repeat starts

    @classmethod
    def check(cls, settings: "SamplingSettings") -> None:
        """Raise ValueError if the settings do not suit the method."""
        (least, most), n = cls.n_range, settings.n
        if not least <= n <= most:
            raise ValueError(f"{cls.title} needs n between {least} and {most:,}, not {n:,}")

    @staticmethod
    def usual_rollouts(n: int, probability: float) -> float:
        """Return roughly what one repeat costs, for a method that does not branch."""
        return n


class Method(Strategy, ABC, Generic[AnyRun]):
    """One estimate by one method."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.findings = Findings(job.settings.max_failures)

    def n_for(self, rollouts: float) -> tuple[int, float]:
        """After the pilot: return the n of a repeat that may cost so much, and the largest n."""
        return int(rollouts), math.inf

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
        """Return all that it remembers but its pilot."""
        return nest(_FINDINGS_KEY, self.findings.state())

    def restore(self, arrays: Arrays) -> None:
        self.findings.restore(section(_FINDINGS_KEY, arrays))

    def plain_counts(self) -> tuple[int, int]:
        """Return the failures among the independent rollouts, and their number."""
        found = self.findings
        return found.plain_failures, self.job.settings.n * len(found) + found.more_plain

    def plain_interval(self) -> tuple[float, float]:
        """Return the exact interval of those."""
        return binomial_interval(*self.plain_counts())

    def ancestry_interval(self) -> tuple[float, float]:
        """Return the interval of a method whose failures descend from its first rollouts."""
        found, plain = self.findings, self.plain_interval()
        if found.probability == 0 or not any(len(stages.levels) for stages in found.stages):
            return plain
        low, high = splitting_interval(
            np.array(found.estimates), np.array(found.variances), self._effective_ancestors()
        )
        if found.plain_failures == 0 and found.probability < plain[1]:
            high = min(high, plain[1])
        return low, high

    def with_ancestry(self, result: Result, fewest: float) -> Result:
        """Return such a method's result, which needs so many effective ancestors to be reliable."""
        found, effective = self.findings, self._effective_ancestors()
        warnings, notes = self.no_failure_warnings(), []
        too_few = 0 < effective < fewest and result.probability < 1
        if too_few:
            warnings.append(
                f"The failures descend from too few ancestors ({found.ancestors}, in effect "
                f"{effective:.1f}). The interval has been widened, and may still be too narrow. "
                f"Raise {'the rollouts' if self.job.settings.rollouts else 'n or the repeats'}."
            )
        if result.probability >= NOT_RARE:
            notes.append("Failures are not rare here: plain sampling (method mc) is enough.")
        return dataclasses.replace(
            result,
            extinctions=found.estimates.count(0),
            ancestors=found.ancestors,
            effective_ancestors=effective,
            stages=list(found.stages),
            reliable=not too_few,
            warnings=warnings,
            notes=notes,
        )

    def _effective_ancestors(self) -> float:
        found = self.findings
        return effective_ancestors(np.array(found.estimates), np.array(found.concentrations))

    def no_failure_warnings(self) -> list[str]:
        if self.findings.probability > 0:
            return []
        return [
            "No failure was found. That does not show that the rule always holds: the "
            f"{self.plain_counts()[1]:,} independent rollouts rule out a "
            f"probability above {self.plain_interval()[1]:.3g}, and nothing below it."
        ]
