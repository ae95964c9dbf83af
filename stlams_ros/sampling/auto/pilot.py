"""The runs that the automatic score is fitted on. None of their rollouts enters the estimate.

A first score is fitted to plain rollouts. Scouts, a small and greedy run of splitting, follow it
towards failure, and the score is fitted again to all the traces. Dynamics that change with time
take far more data to learn, and get a second, larger party of scouts.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np

from stlams_ros.sampling.arrays import Arrays, nest, section
from stlams_ros.sampling.auto.fit import Fitter
from stlams_ros.sampling.auto.score import AutoScore, Forecast
from stlams_ros.sampling.auto.surprise import Circuit
from stlams_ros.sampling.auto.traces import Traces
from stlams_ros.sampling.engine import Batch, Outcome, Score
from stlams_ros.sampling.repeat import PILOT_REPEAT, fresh_keys
from stlams_ros.sampling.scores import RobustnessScore
from stlams_ros.sampling.settings import SamplingSettings
from stlams_ros.sampling.splitting import SplittingRun
from stlams_ros.stl import BatchMonitor

_SHARES = (0.32, 0.2, 0.6)  # of n: the plain rollouts, then each party of scouts
_MIN_ROLLOUTS, _MAX_ROLLOUTS = 16, 400  # rollouts in any of them
_DISCARDED = 0.75  # of the scouts, in a stage
_MAX_STAGES = 20
_MAX_VALUES = 10_000_000  # in the traces; past this, no more are gathered
_MIN_UNTIED = 0.1  # of the plain rollouts; a score that ties more would die out
_COMMON = 0.2  # a share of failures among the plain rollouts that leaves nothing to scout for


class Pilot:
    """Asks for batches as a run does. Once it is done, `score` is fixed."""

    def __init__(self, monitor: BatchMonitor, settings: SamplingSettings, steps: int) -> None:
        self._monitor = monitor
        self._settings = settings
        self._steps = steps
        self._party = 0
        self._steady = True
        self._traces: Traces | None = None
        self._scouts: SplittingRun | None = None
        self.score: Score = RobustnessScore()
        self.done = steps == 0 or not monitor.atoms  # there is nothing to forecast

    def batch(self) -> Batch:
        if self._scouts is not None:
            batch = self._scouts.batch()
        else:
            keys = fresh_keys(PILOT_REPEAT, 0, self._size(self._party), self._steps)
            batch = Batch.fresh(self._settings.seed, keys, threshold=self._settings.threshold)
        # Traces that stopped at a failure would make the future look safer than it is.
        return dataclasses.replace(batch, stop_early=False, keep_features=True, keep_margins=True)

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        traces = Traces.of(batch, outcome)
        self._traces = traces = self._traces.plus(traces) if self._traces else traces
        enough = traces.values.size > _MAX_VALUES
        if self._scouts is None:
            enough |= bool(outcome.failed.mean() > _COMMON)
        else:
            self._scouts.absorb(batch, outcome)
            if not (enough or self._scouts.done or self._scouts.stage >= _MAX_STAGES):
                return
        self._fit(traces)
        self._party += 1
        self.done = enough or self._party >= (2 if self._steady else len(_SHARES))
        if self.done:
            self._traces = self._scouts = None
        else:
            self._scouts = self._new_scouts()

    def _fit(self, traces: Traces) -> None:
        fitter = Fitter(self._monitor, traces, self._steps, self._settings.threshold)
        earlier = self.score if isinstance(self.score, AutoScore) else None
        if self._steady:
            # Scouts may take just one way to fail, so the plain rollouts choose the inputs.
            steady = fitter.steady(earlier.inputs if earlier else None)
            for candidate in (steady, earlier) if steady else ():
                if candidate and self._tells_apart(candidate, traces):
                    self.score = candidate
                    return
        self.score, self._steady = fitter.varying(), False

    def _tells_apart(self, score: AutoScore, traces: Traces) -> bool:
        """False if the score is so gloomy at the start that hardly a rollout ever goes below it."""
        n, samples = self._size(0), self._steps + 1
        ranks = score.along(traces.values[: n * samples].reshape(n, samples, -1)).min(axis=1)
        return bool(np.mean(ranks < ranks.max()) >= _MIN_UNTIED)

    def _size(self, party: int) -> int:
        return min(max(round(_SHARES[party] * self._settings.n), _MIN_ROLLOUTS), _MAX_ROLLOUTS)

    def _new_scouts(self) -> SplittingRun:
        n = self._size(self._party)
        settings = self._settings.model_copy(update={"n": n, "k": round(_DISCARDED * n)})
        return SplittingRun(settings, self._steps, PILOT_REPEAT + self._party, self.score, False)

    def state(self) -> Arrays:
        arrays = {"phase": np.array([self.done, self._steady, self._party])}
        if isinstance(self.score, AutoScore):
            arrays |= nest("circuit", self.score.circuit._asdict())
            arrays |= nest("forecast", self.score.forecast._asdict())
        if self._traces and self._scouts:
            arrays |= nest("traces", self._traces._asdict()) | nest("scouts", self._scouts.state())
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        done, steady, self._party = arrays["phase"].tolist()
        self.done, self._steady = bool(done), bool(steady)
        self.score, self._traces, self._scouts = RobustnessScore(), None, None
        if circuit := section("circuit", arrays):
            self.score = AutoScore(Circuit(**circuit), Forecast(**section("forecast", arrays)))
        if traces := section("traces", arrays):
            self._traces, self._scouts = Traces(**traces), self._new_scouts()
            self._scouts.restore(section("scouts", arrays))
