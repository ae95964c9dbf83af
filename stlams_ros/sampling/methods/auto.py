"""Finds from a pilot where the chance sits, and hands over to the method that suits it.

The pilot's rollouts have noise of their own and enter no estimate, so the choice adds no bias.
"""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from stlams_ros.sampling.arrays import Arrays, as_json, from_json, nest, section
from stlams_ros.sampling.engine import NOT_REPEATABLE, Batch, Outcome
from stlams_ros.sampling.methods import guided, subset
from stlams_ros.sampling.methods.method import NOT_RARE, Job, Strategy
from stlams_ros.sampling.methods.splitting import MAX_PARTICLES, Splitting, SplittingRun
from stlams_ros.sampling.repeat import PILOT_REPEAT, Run, fresh_keys
from stlams_ros.sampling.score.pilot import Pilot

if TYPE_CHECKING:
    from stlams_ros.sampling.settings import SamplingSettings

_MIN_ROLLOUTS = 150  # under a smaller cap, pilots would leave too little
_SOME_SHARE, _LARGE_SHARE = 0.2, 0.7  # of the robustness's variance, that the parameters explain
_FARTHEST, _RAREST = 4.0, 1e-5  # in standard deviations and as a chance: too rare for a pool
_ENOUGH = 50  # rollouts, to measure those deviations
# Times n. They make the methods cost about as much as splitting does, where each is chosen.
_PLAIN, _GUIDED, _A_LEVEL, _FOR_TIES = 4, 2, 4.4, 8


@dataclasses.dataclass
class _Verdict:
    """What the survey has seen and, once `method` is set, what follows from it."""

    guide: list[float] = dataclasses.field(default_factory=list)  # of the plain rollouts
    share: float | None = None
    trying: str = ""  # the method whose own pilot is under way
    method: str = ""
    reason: str = ""


def _deviations(margins: np.ndarray) -> float:
    """Return how far 0 lies out in a normal law that has the margins' lower quantiles."""
    low, middle = np.quantile(margins, [0.08, 0.4], method="nearest").tolist()
    return 0.25 + 1.15 * middle / (middle - low) if low < middle < np.inf else np.inf


class Survey(Run):
    """Plain rollouts, the same again with other noise in time, and then a method's own pilot.

    Where all start alike, the plain ones begin splitting's pilot, so choosing that costs nothing.
    """

    phase = "pilot"

    def __init__(self, job: Job) -> None:
        self._job, self.verdict = job, _Verdict()
        self.pilots: dict[str, Any] = {
            "ams": Pilot(job, SplittingRun),
            "guided": guided.Learning(job),
        }
        if self.pilots["ams"].done:
            self._choose("mc", "the verdict does not depend on any step")
        elif (job.settings.rollouts or _MIN_ROLLOUTS) < _MIN_ROLLOUTS:
            self._choose("mc", f"fewer than {_MIN_ROLLOUTS} rollouts leave no room for a pilot")

    @property
    def done(self) -> bool:
        return bool(self.verdict.method)

    def batch(self) -> Batch:
        verdict, n = self.verdict, len(self.verdict.guide)
        if verdict.trying or not n:
            batch: Batch = self.pilots[verdict.trying or "ams"].batch()
            return batch
        keys = fresh_keys(PILOT_REPEAT, n, n, self._job.steps)
        keys[:, 0] -= np.uint64(n)
        threshold = self._job.settings.threshold
        return Batch.fresh(self._job.settings.seed, keys, threshold=threshold, stop_early=False)

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        verdict = self.verdict
        if verdict.trying:
            self.pilots[verdict.trying].absorb(batch, outcome)
        elif verdict.guide:
            self._compare(np.array(verdict.guide), outcome.guide)
        elif (failures := int(outcome.failed.sum())) >= max(NOT_RARE * len(batch), 2):
            self._choose("mc", f"failures are not rare: {failures} in {len(batch)} rollouts")
        else:
            verdict.guide = outcome.guide.tolist()
            if not self._job.has_parameters():
                verdict.trying = "ams"
                self.pilots["ams"].absorb(batch, outcome)
        if verdict.trying == "ams" and NOT_REPEATABLE in outcome.details:
            self._choose("subset", "the stack is not repeatable, so its rollouts cannot be cloned")
        if verdict.trying and self.pilots[verdict.trying].done:
            self._judge()
        elif verdict.trying == "guided" and self.pilots["guided"].is_below(_RAREST):
            self._choose("subset", f"{self._share()}, but a model of them finds few failures")

    def _compare(self, first: np.ndarray, second: np.ndarray) -> None:
        """Rollouts with the same parameters correlate by the share that those explain."""
        ranks = [np.searchsorted(np.sort(each), each) for each in (first, second)]
        varies = all(each.any() for each in ranks)
        self.verdict.share = share = (
            max(float(np.ravel(np.corrcoef(ranks))[1]), 0.0) if varies else 0.0
        )
        if share < _SOME_SHARE or not self._is_graded():
            self.verdict.trying = "ams"
        elif share < _LARGE_SHARE:
            self._choose("subset", f"{self._share()}, and noise in time the rest")
        elif len(first) >= _ENOUGH and _deviations(first) > _FARTHEST:
            self._choose("subset", f"{self._share()}, and failure lies far out in their tails")
        else:
            self.verdict.trying = "guided"

    def _judge(self) -> None:
        pilot, share = self.pilots[self.verdict.trying], self.verdict.share or 0.0
        if self.verdict.trying == "guided":
            if pilot.failures and pilot.probability >= _RAREST:
                self._choose("guided", f"{self._share()}, and a model of them leads to failures")
            else:
                self._choose("subset", f"{self._share()}, but a model of them finds few failures")
        elif share >= _SOME_SHARE and not pilot.seen.failures:
            self._choose("subset", f"{self._share()}, and splitting never draws them again")
        elif pilot.fell_back:
            self._choose("ams", "the robustness falls in a few large steps, which clones repeat")
        elif pilot.seen.failures:
            self._choose("ams", "the chance is spread over time, and clones work towards failure")
        elif self._is_graded():
            self._choose("subset", "clones did not reach a failure, so a few draws may decide")
        else:
            self._choose("ams", "most rollouts tie on the robustness, which rules out the others")

    def _is_graded(self) -> bool:
        """Whether the robustness tells the rollouts nearest to failure apart."""
        lowest = np.sort(self.verdict.guide)[: max(len(self.verdict.guide) // 5, 4)]
        return len(np.unique(lowest)) > len(lowest) / 2

    def _share(self) -> str:
        percent = 100 * (self.verdict.share or 0)
        return f"the parameters explain {percent:.0f} % of how near failure comes"

    def _choose(self, method: str, reason: str) -> None:
        self.verdict.method, self.verdict.reason, self.verdict.trying = method, reason, ""

    def state(self) -> Arrays:
        arrays = {"verdict": from_json(dataclasses.asdict(self.verdict))}
        for name, pilot in self.pilots.items():
            arrays |= nest(name, pilot.state())
        return arrays

    def restore(self, arrays: Arrays) -> None:
        self.verdict = _Verdict(**as_json(arrays["verdict"]))
        for name, pilot in self.pilots.items():
            pilot.restore(section(name, arrays))


class Auto(Strategy):
    """It has a pilot and no repeats: those are its successor's."""

    title = "whichever of the others suits, by a pilot run"
    branches = True  # perhaps
    pilot: Survey

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.pilot = Survey(job)

    @classmethod
    def check(cls, settings: "SamplingSettings") -> None:
        Splitting.check(settings)

    def successor(self) -> tuple[Job, Run | None, str]:
        """Once the pilot is done: return the chosen method's job, its finished pilot, and why."""
        name, n = self.pilot.verdict.method, self.job.settings.n
        sizes = {
            "mc": _PLAIN * n,
            "ams": min(_FOR_TIES * n, MAX_PARTICLES) if self.pilot.pilots["ams"].fell_back else n,
            "subset": min(max(round(_A_LEVEL * n), subset.MIN_ROLLOUTS), subset.MAX_ROLLOUTS),
            "guided": min(max(_GUIDED * n, guided.MIN_ROLLOUTS), guided.MAX_ROLLOUTS),
        }
        job = self.job.changed(method=name, n=sizes[name])
        return job, self.pilot.pilots.get(name), self.pilot.verdict.reason
