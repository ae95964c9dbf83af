"""Plain Monte Carlo, a chunk at a time, in constant memory."""

from collections.abc import Mapping

import numpy as np

from stlams_ros.sampling.arrays import Arrays, nest, section
from stlams_ros.sampling.distribution import Histogram
from stlams_ros.sampling.engine import Batch, Outcome
from stlams_ros.sampling.repeat import (
    Failure,
    Repeat,
    Stages,
    failures_as_arrays,
    failures_from_arrays,
    fresh_keys,
)
from stlams_ros.sampling.settings import SamplingSettings


class PlainRun:
    """Counts the failures among a repeat's independent `rollouts`: all n, or a stretch of them."""

    def __init__(
        self,
        settings: SamplingSettings,
        steps: int,
        repeat: int,
        rollouts: range,
        chunk: int,
        keep_features: bool,
    ) -> None:
        self._settings = settings
        self._steps = steps
        self._repeat = repeat
        self._chunk = chunk
        self._keep_features = keep_features
        self.rollouts, self._end = rollouts.start, rollouts.stop  # the number of the next one
        self._failed = 0
        self._histogram = Histogram.empty()  # of counts, which sum alike in any chunks
        self._failures: list[Failure] = []

    @property
    def done(self) -> bool:
        return self.rollouts == self._end

    @property
    def fraction(self) -> float:
        return self.rollouts / self._settings.n

    def batch(self) -> Batch:
        n = min(self._chunk, self._end - self.rollouts)
        return Batch.fresh(
            self._settings.seed,
            fresh_keys(self._repeat, self.rollouts, n, self._steps),
            threshold=self._settings.threshold,
            keep_features=self._keep_features,
        )

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        room = self._settings.max_failures - len(self._failures)
        self._failures += [
            Failure(
                keys=batch.keys[row].copy(),
                ancestor=self.rollouts + int(row),
                repeat=self._repeat,
                robustness=float(outcome.robustness[row]),
                last=int(outcome.last[row]),
                features=outcome.features[row].copy(),
                weight=1 / self._settings.n,
            )
            for row in np.flatnonzero(outcome.failed)[:room]
        ]
        margins = outcome.robustness - self._settings.threshold
        chunk = Histogram.of(margins, outcome.failed, np.ones(len(batch)))
        self._histogram = self._histogram.plus(chunk)
        self.rollouts += len(batch)
        self._failed += int(np.count_nonzero(outcome.failed))

    def extend(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Take the `state()` of the stretch that begins with this run's next rollout."""
        self.rollouts, failed = arrays["counters"].tolist()
        self._failed += failed
        self._histogram = self._histogram.plus(Histogram(**section("histogram", arrays)))
        room = self._settings.max_failures - len(self._failures)
        if room:
            self._failures += failures_from_arrays(section("failures", arrays))[:room]

    def finish(self) -> Repeat:
        n, failed = self._settings.n, self._failed
        return Repeat(
            estimate=failed / n,
            plain_failures=failed,
            distinct_failures=failed,
            ancestors=failed,
            concentration=1 / failed if failed else 0.0,
            stages=Stages(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64)),
            histogram=Histogram(self._histogram.edges, self._histogram.weights / n),
            failures=self._failures,
        )

    def state(self) -> Arrays:
        return {
            "counters": np.array([self.rollouts, self._failed]),
            **nest("histogram", self._histogram._asdict()),
            **nest("failures", failures_as_arrays(self._failures)),
        }

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.rollouts, self._failed = arrays["counters"].tolist()
        self._histogram = Histogram(**section("histogram", arrays))
        self._failures = failures_from_arrays(section("failures", arrays))
