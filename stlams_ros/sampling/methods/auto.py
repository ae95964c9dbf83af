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
from stlams_ros.sampling.repeat import Run
from stlams_ros.sampling.score.pilot import Pilot

if TYPE_CHECKING:
    from stlams_ros.sampling.settings import SamplingSettings

_MIN_ROLLOUTS = 150  # under a smaller cap, pilots would leave too little
_LARGE_SHARE = 0.7  # of the guide's variance, that the parameters explain
_FARTHEST, _RAREST = 4.0, 1e-5  # in standard deviations and as a chance: too rare for a pool
_RARE = 1e-3  # above it, a better score saves less than its longer pilot costs
_ENOUGH = 50  # rollouts, to measure those deviations
# Times n. They make the methods cost about as much as splitting does, where each is chosen.
_PLAIN, _GUIDED, _A_LEVEL, _FOR_TIES = 4, 2, 4.4, 8


@dataclasses.dataclass
class _Verdict:
    """What the survey has seen and, once `method` is set, what follows from it."""

    trying: str = "ams"  # the method whose own pilot is under way
    has_begun: bool = False
    method: str = ""
    reason: str = ""


def _deviations(margins: np.ndarray) -> float:
    """Return how far 0 lies out in a normal law that has the margins' lower quantiles."""
    low, middle = np.quantile(margins, [0.08, 0.4], method="nearest").tolist()
    return 0.25 + 1.15 * middle / (middle - low) if low < middle < np.inf else np.inf


class Survey(Run):
    """Splitting's pilot, so choosing that costs nothing, and then perhaps that of `guided`."""

    phase = "pilot"

    def __init__(self, job: Job) -> None:
        self._job, self.verdict = job, _Verdict()
        self.pilots: dict[str, Any] = {
            "ams": Pilot(job, SplittingRun, _RARE),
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
        batch: Batch = self.pilots[self.verdict.trying].batch()
        return batch

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        verdict, failures = self.verdict, int(outcome.failed.sum())
        if not verdict.has_begun and failures >= max(NOT_RARE * len(batch), 2):
            self._choose("mc", f"failures are not rare: {failures} in {len(batch)} rollouts")
            return
        verdict.has_begun = True
        self.pilots[verdict.trying].absorb(batch, outcome)
        if verdict.trying == "guided":
            self._judge_guided(self.pilots["guided"])
        elif self.pilots["ams"].follows_parameters:
            self._judge_parameters(outcome.guide)
        elif NOT_REPEATABLE in outcome.details and self.pilots["ams"].seen.values:
            self._choose("subset", "the stack is not repeatable, so its rollouts cannot be cloned")
        elif self.pilots["ams"].done:
            self._judge_splitting(self.pilots["ams"])

    def _judge_parameters(self, guide: np.ndarray) -> None:
        if self.pilots["ams"].seen.share < _LARGE_SHARE:
            self._choose("subset", f"{self._share}, and noise in time the rest")
        elif len(guide) >= _ENOUGH and _deviations(guide) > _FARTHEST:
            self._choose("subset", f"{self._share}, and failure lies far out in their tails")
        else:
            self.verdict.trying = "guided"

    def _judge_guided(self, pilot: guided.Learning) -> None:
        if pilot.done and pilot.failures and pilot.probability >= _RAREST:
            self._choose("guided", f"{self._share}, and a model of them leads to failures")
        elif pilot.done or pilot.is_below(_RAREST):
            self._choose("subset", f"{self._share}, but a model of them finds few failures")

    def _judge_splitting(self, pilot: Pilot) -> None:
        if pilot.moves and not pilot.seen.failures:
            self._choose("subset", f"{self._share}, and clones did not reach a failure")
        elif pilot.fell_back:
            self._choose("ams", "the robustness falls in a few large steps, which clones repeat")
        elif pilot.seen.failures:
            self._choose("ams", "the chance is spread over time, and clones work towards failure")
        elif pilot.seen.graded:
            self._choose("subset", "clones did not reach a failure, so a few draws may decide")
        else:
            self._choose("ams", "most rollouts tie on the robustness, which rules out the others")

    @property
    def _share(self) -> str:
        return str(self.pilots["ams"].seen.share_text)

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
