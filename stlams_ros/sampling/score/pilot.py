"""The runs that the automatic score is fitted on. None of their rollouts enters the estimate.

A first score is fitted to plain rollouts. A small and greedy run of splitting follows it towards
failure, and the score is fitted again to all the traces. Dynamics that change with time take far
more data to learn, and get a second, larger such run. Where the robustness moves in a few large
steps, which no normal forecast describes, and splitting stalls, the robustness is the score.

Where rollouts start differently, the plain ones are run twice with other noise in time, which shows
how much the parameters matter. If they do, clones make moves. A linear forecast may lead those to
one way of failing and hide the others, so the guide is then the score, if it can serve as one.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stlams_ros.sampling.arrays import Arrays, nest, section
from stlams_ros.sampling.engine import Batch, Outcome, Score
from stlams_ros.sampling.repeat import PILOT_REPEAT, Run
from stlams_ros.sampling.score.fit import Fitter
from stlams_ros.sampling.score.forecast import AutoScore, Forecast
from stlams_ros.sampling.score.simple import GuideScore, RobustnessScore
from stlams_ros.sampling.score.surprise import Circuit
from stlams_ros.sampling.score.traces import Traces

if TYPE_CHECKING:
    from stlams_ros.sampling.methods.method import Job
    from stlams_ros.sampling.methods.splitting import SplittingRun

_SHARES = (0.32, 0.2, 0.6)  # of n: the plain rollouts, then each run of splitting
_MIN_ROLLOUTS, _MAX_ROLLOUTS = 16, 400  # rollouts in any of them
_DISCARDED = 0.75  # of the rollouts, in a stage
_MAX_STAGES = 20
_SPLITTING_KEY = "scouts"  # as checkpoints of version 1 have it
_MAX_VALUES = 10_000_000  # in the traces; past this, no more are gathered
_MIN_UNTIED = 0.1  # of the plain rollouts; a score that ties more would die out
_COMMON = 0.2  # a share of failures among the plain rollouts that leaves nothing to look for
_FEW_VALUES = 8
_SOME_SHARE = 0.2  # of the guide's variance, that the parameters explain
_MOVES = 2
_ALIKE = 0.8  # a correlation of the ranks by the guide as a score with the guide at the end
_N_FOR_CAP = 0.1  # under a cap, the n that sizes the pilot is at most this share of it
_CAP_FOR_SPLITTING = 0.2  # and a run of splitting may cost this share


class Seen(NamedTuple):
    """What the pilot has shown besides the score."""

    values: float = 0  # distinct ones of the plain rollouts' robustness
    failures: float = 0
    stalled: float = False  # a run of splitting found no failure, or found it by luck
    cost: float = 0  # the last one's `full_cost`
    share: float = 0  # of the guide's variance, that the parameters explain
    graded: float = False  # the guide tells the rollouts nearest to failure apart

    @property
    def share_text(self) -> str:
        return f"the parameters explain {100 * self.share:.0f} % of how near failure comes"


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Return that of the ranks, or 0 if it is less or there is none."""
    ranks = [np.searchsorted(np.sort(each), each) for each in (first, second)]
    varies = len(first) and all(each.any() for each in ranks)
    return max(float(np.ravel(np.corrcoef(ranks))[1]), 0.0) if varies else 0.0


class Pilot(Run):
    """Once it is done, `score` is fixed."""

    phase = "pilot"

    def __init__(
        self,
        job: "Job",
        start_splitting: Callable[["Job", int, Score, int], "SplittingRun"],
        rare: float = math.inf,
    ) -> None:
        """The second run of splitting is left out if the first puts the chance above `rare`."""
        self.seen = Seen()
        self._job, self._start_splitting, self._rare = job, start_splitting, rare
        self._fits = 0
        self._twins = np.empty(0)  # the guide of rollouts with the plain ones' parameters
        self._steady = True
        self._traces: Traces | None = None
        self._splitting: SplittingRun | None = None
        self.score: Score = RobustnessScore()
        self._done = job.steps == 0 or not job.monitor.atoms  # there is nothing to forecast

    @property
    def done(self) -> bool:
        return self._done

    @property
    def fell_back(self) -> bool:
        """Whether the robustness is to serve in place of the fitted score."""
        return bool(self.done and self.seen.stalled and 1 < self.seen.values <= _FEW_VALUES)

    @property
    def moves(self) -> int:
        """How many each clone makes."""
        return _MOVES if self.seen.share >= _SOME_SHARE else 0

    @property
    def follows_parameters(self) -> bool:
        """Whether they matter, and the guide leads to those that fail."""
        return bool(self.moves and self.seen.graded)

    @property
    def _needs_twins(self) -> bool:
        return not (self._fits or len(self._twins)) and self._job.has_parameters()

    def batch(self) -> Batch:
        run, n = self._splitting, self._size(0)
        if self._needs_twins:
            batch = self._job.fresh(PILOT_REPEAT, n, n, stop_early=False, keep_features=False)
            batch.keys[:, 0] -= np.uint64(n)
            return batch
        score = GuideScore() if len(self._twins) else None
        batch = run.batch() if run else self._job.fresh(PILOT_REPEAT, 0, n, score=score)
        # Traces that stopped at a failure would make the future look safer than it is.
        return dataclasses.replace(batch, stop_early=False, keep_features=True, keep_margins=True)

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        self.seen = self.seen._replace(failures=self.seen.failures + int(outcome.failed.sum()))
        if self._needs_twins:
            self._twins = outcome.guide
            return
        if self._splitting is None:
            self._look_at(outcome)
            ranks = outcome.scores.min(axis=1)  # under `eventually`, say, these tell little
            if self.follows_parameters and _correlation(ranks, outcome.guide) >= _ALIKE:
                self._done, self.score = True, GuideScore()
                return
        self._learn(batch, outcome)

    def _look_at(self, plain: Outcome) -> None:
        lowest = np.sort(plain.guide)[: max(len(plain.guide) // 5, 4)]
        self.seen = self.seen._replace(
            values=len(np.unique(plain.robustness)),
            share=_correlation(self._twins, plain.guide),
            graded=len(np.unique(lowest)) > len(lowest) / 2,
        )

    def _learn(self, batch: Batch, outcome: Outcome) -> None:
        traces = Traces.of(batch, outcome)
        self._traces = traces = self._traces.plus(traces) if self._traces else traces
        enough = traces.values.size > _MAX_VALUES
        if self._splitting is None:
            enough |= bool(outcome.failed.mean() > _COMMON)
        else:
            self._splitting.absorb(batch, outcome)
            if not (enough or self._splitting.done or self._splitting.stage >= _MAX_STAGES):
                return
            enough |= self._splitting.estimate > self._rare
            cost = self._splitting.full_cost
            stalled = self.seen.stalled or not cost or self._splitting.was_lucky
            self.seen = self.seen._replace(stalled=stalled, cost=cost or self.seen.cost)
        self._splitting = None  # the fit needs the memory
        self._fit(traces)
        self._fits += 1
        self._done = enough or self._fits >= (2 if self._steady else len(_SHARES))
        if self.done:
            self._traces = None
            self.score = RobustnessScore() if self.fell_back else self.score
        else:
            self._splitting = self._new_splitting()

    def _fit(self, traces: Traces) -> None:
        fitter = Fitter(self._job.monitor, traces, self._job.steps, self._job.settings.threshold)
        earlier = self.score if isinstance(self.score, AutoScore) else None
        if self._steady:
            # Splitting may take just one way to fail, so the plain rollouts choose the inputs.
            steady = fitter.steady(earlier.inputs if earlier else None)
            for candidate in (steady, earlier) if steady else ():
                if candidate and self._tells_apart(candidate, traces):
                    self.score = candidate
                    return
        self.score, self._steady = fitter.varying(), False

    def _tells_apart(self, score: AutoScore, traces: Traces) -> bool:
        """False if the score is so gloomy at the start that hardly a rollout ever goes below it."""
        n, samples = self._size(0), self._job.steps + 1
        ranks = score.along(traces.values[: n * samples].reshape(n, samples, -1)).min(axis=1)
        return bool(np.mean(ranks < ranks.max()) >= _MIN_UNTIED)

    def _size(self, fits: int) -> int:
        n, cap = self._job.settings.n, self._job.settings.rollouts
        if cap is None:
            return min(max(round(_SHARES[fits] * n), _MIN_ROLLOUTS), _MAX_ROLLOUTS)
        least = min(_MIN_ROLLOUTS, cap // 10)
        return max(round(_SHARES[fits] * min(n, _N_FOR_CAP * cap)), least)

    def _new_splitting(self) -> "SplittingRun":
        n, cap = self._size(self._fits), self._job.settings.rollouts
        job = self._job.changed(n=n, k=min(round(_DISCARDED * n), n - 1))
        job = job._replace(allowance=_CAP_FOR_SPLITTING * cap) if cap else job
        return self._start_splitting(job, PILOT_REPEAT + self._fits, self.score, self.moves)

    def state(self) -> Arrays:
        arrays = {"phase": np.array([self.done, self._steady, self._fits])}
        arrays["seen"], arrays["twins"] = np.array(self.seen, float), self._twins
        if isinstance(self.score, AutoScore):
            arrays |= nest("circuit", self.score.circuit._asdict())
            arrays |= nest("forecast", self.score.forecast._asdict())
        if self._traces and self._splitting:
            arrays |= nest("traces", self._traces._asdict())
            arrays |= nest(_SPLITTING_KEY, self._splitting.state())
        return arrays

    def restore(self, arrays: Arrays) -> None:
        done, steady, self._fits = arrays["phase"].tolist()
        self.seen = Seen(*arrays.get("seen", np.empty(0)).tolist())
        self._twins = arrays.get("twins", np.empty(0))
        self._done, self._steady = bool(done), bool(steady)
        self._traces, self._splitting = None, None
        self.score = GuideScore() if self.moves and not self._fits else RobustnessScore()
        if circuit := section("circuit", arrays):
            self.score = AutoScore(Circuit(**circuit), Forecast(**section("forecast", arrays)))
        if traces := section("traces", arrays):
            self._traces, self._splitting = Traces(**traces), self._new_splitting()
            self._splitting.restore(section(_SPLITTING_KEY, arrays))
