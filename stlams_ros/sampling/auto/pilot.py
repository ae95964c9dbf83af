"""The runs that the automatic score is fitted on. None of their rollouts enters the estimate.

A first score is fitted to plain rollouts. A small, greedy run of splitting then follows it towards
failure, and the final score is fitted to all the traces, those near failure included.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np

from stlams_ros.sampling.arrays import Arrays, nest, section
from stlams_ros.sampling.auto.fit import fit_score
from stlams_ros.sampling.auto.score import AutoScore, Forecast
from stlams_ros.sampling.auto.surprise import Circuit
from stlams_ros.sampling.auto.traces import Traces
from stlams_ros.sampling.engine import Batch, Outcome, Score
from stlams_ros.sampling.repeat import PILOT_REPEAT, fresh_keys
from stlams_ros.sampling.scores import RobustnessScore
from stlams_ros.sampling.settings import SamplingSettings
from stlams_ros.sampling.splitting import SplittingRun
from stlams_ros.stl import BatchMonitor

PLAIN = 64
SCOUTS = 40
DISCARDS = 30
_MOST_STAGES = 20
_MOST_VALUES = 10_000_000  # in the traces


class Pilot:
    """Asks for batches as a run does. Once it is done, `score` is fixed."""

    def __init__(self, monitor: BatchMonitor, settings: SamplingSettings, steps: int) -> None:
        self._monitor = monitor
        self._steps = steps
        self._settings = settings.model_copy(update={"n": SCOUTS, "k": DISCARDS})
        self._traces: Traces | None = None
        self._scouts: SplittingRun | None = None
        self.score: Score = RobustnessScore()
        self.done = steps == 0 or not monitor.atoms  # there is nothing to forecast

    def batch(self) -> Batch:
        if self._scouts is not None:
            return dataclasses.replace(self._scouts.batch(), keep_features=True, keep_margins=True)
        return Batch.fresh(
            self._settings.seed,
            fresh_keys(PILOT_REPEAT, 0, PLAIN, self._steps),
            threshold=self._settings.threshold,
            keep_features=True,
            keep_margins=True,
        )

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        traces = Traces.of(batch, outcome)
        self._traces = traces = self._traces.plus(traces) if self._traces else traces
        if self._scouts is None:
            self._fit(traces)
            self._scouts = self._new_scouts()
            self.done = outcome.failed.mean() > 0.2 or 3 * traces.values.size > _MOST_VALUES
            return
        self._scouts.absorb(batch, outcome)
        too_long = self._scouts.stage >= _MOST_STAGES or traces.values.size > _MOST_VALUES
        if self._scouts.done or too_long:
            self._fit(traces)
            self.done = True

    def _fit(self, traces: Traces) -> None:
        if traces.left.any():  # else every verdict was certain at t = 0
            self.score = fit_score(self._monitor, traces, self._steps, self._settings.threshold)

    def _new_scouts(self) -> SplittingRun:
        return SplittingRun(self._settings, self._steps, PILOT_REPEAT + 1, self.score, False)

    def state(self) -> Arrays:
        arrays = {"done": np.array(self.done)}
        if isinstance(self.score, AutoScore):
            arrays |= nest("circuit", self.score.circuit._asdict())
            arrays |= nest("forecast", self.score.forecast._asdict())
        if not self.done and self._traces and self._scouts:
            arrays |= nest("traces", self._traces._asdict()) | nest("scouts", self._scouts.state())
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.done = bool(arrays["done"])
        self.score, self._traces, self._scouts = RobustnessScore(), None, None
        if circuit := section("circuit", arrays):
            self.score = AutoScore(Circuit(**circuit), Forecast(**section("forecast", arrays)))
        if traces := section("traces", arrays):
            self._traces, self._scouts = Traces(**traces), self._new_scouts()
            self._scouts.restore(section("scouts", arrays))
