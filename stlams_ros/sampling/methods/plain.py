"""Plain Monte Carlo, a chunk at a time, in constant memory."""

import dataclasses
import math

import numpy as np

from stlams_ros.sampling.arrays import Arrays, nest, section
from stlams_ros.sampling.engine import Batch, Outcome, rows_for
from stlams_ros.sampling.findings import Findings, Histogram
from stlams_ros.sampling.methods.method import NOT_RARE, Job, Method
from stlams_ros.sampling.repeat import (
    DivisibleRun,
    Failure,
    failures_as_arrays,
    failures_from_arrays,
)
from stlams_ros.sampling.result import Result

_TOO_RARE = (
    "Failures are too rare for this many plain rollouts: try splitting (method ams), or subset."
)


class PlainRun(DivisibleRun):
    """Counts the failures among a repeat's independent `rollouts`: all n, or a range of them."""

    def __init__(self, job: Job, repeat: int, rollouts: range) -> None:
        self._job, self._settings, self._repeat = job, job.settings, repeat
        self._next, self._end = rollouts.start, rollouts.stop
        self._failed = 0
        self._histogram = Histogram.empty()  # of counts, which sum alike in any chunks
        self._failures: list[Failure] = []

    @property
    def done(self) -> bool:
        return self._next == self._end

    @property
    def fraction(self) -> float:
        return self._next / self._settings.n

    def batch(self) -> Batch:
        n = min(self._job.batch_rows, self._end - self._next)
        return self._job.fresh(self._repeat, self._next, n)

    def absorb(self, batch: Batch, outcome: Outcome) -> None:
        room, weight = self._settings.max_failures - len(self._failures), 1 / self._settings.n
        self._failures += [
            Failure.of(outcome, batch, row, self._next + row, self._repeat, weight)
            for row in np.flatnonzero(outcome.failed)[:room].tolist()
        ]
        margins = outcome.robustness - self._settings.threshold
        chunk = Histogram.of(margins, outcome.failed, np.ones(len(batch)))
        self._histogram = self._histogram.plus(chunk)
        self._next += len(batch)
        self._failed += int(np.count_nonzero(outcome.failed))

    def divide(self, parts: int, rollouts: int) -> list["PlainRun"]:
        left = range(self._next, self._end)
        job = self._job._replace(batch_rows=rows_for(1, self._job.steps))
        size = math.ceil(len(left) / (parts * math.ceil(len(left) / (parts * rollouts))))
        ranges = [left[index * size : (index + 1) * size] for index in range(parts)]
        return [PlainRun(job, self._repeat, each) for each in ranges if each]

    def merge(self, arrays: Arrays) -> None:
        self._next, failed = arrays["counters"].tolist()
        self._failed += failed
        self._histogram = self._histogram.plus(Histogram(**section("histogram", arrays)))
        room = self._settings.max_failures - len(self._failures)
        self._failures += failures_from_arrays(section("failures", arrays))[:room]

    def finish(self, findings: Findings) -> None:
        n, failed = self._settings.n, self._failed
        histogram = Histogram(self._histogram.edges, self._histogram.weights / n)
        findings.add(failed / n, failed, failed, self._failures, histogram)

    def state(self) -> Arrays:
        return {
            "counters": np.array([self._next, self._failed]),
            **nest("histogram", self._histogram._asdict()),
            **nest("failures", failures_as_arrays(self._failures)),
        }

    def restore(self, arrays: Arrays) -> None:
        self._next, self._failed = arrays["counters"].tolist()
        self._histogram = Histogram(**section("histogram", arrays))
        self._failures = failures_from_arrays(section("failures", arrays))


class Plain(Method[PlainRun]):
    title = "plain sampling"
    is_plain = True

    def start(self, repeat: int) -> PlainRun:
        job = self.job.for_workers()
        return PlainRun(job, repeat, range(job.settings.n))

    def add(self, run: PlainRun) -> None:
        run.finish(self.findings)

    def interval(self) -> tuple[float, float]:
        return self.plain_interval()

    def conclude(self, result: Result) -> Result:
        notes = []
        if result.distinct_failures < 10 and result.interval[1] < NOT_RARE:
            notes = [_TOO_RARE]
        return dataclasses.replace(result, warnings=self.no_failure_warnings(), notes=notes)
