"""Judges a whole recorded trace, and finds where and why it breaks the formula."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stlams_ros.inputs.trace import Trace
from stlams_ros.stl.batch import BatchMonitor
from stlams_ros.stl.explanation import Cause
from stlams_ros.stl.formula import Formula, body_of
from stlams_ros.stl.monitor import Stream

_MIN_MARGIN = np.finfo(float).tiny
_MINUTES_OF_WORK = 1e10  # values computed


@dataclass(frozen=True)
class Judgement:
    robustness: float
    satisfied: bool
    cause: Cause
    violations: list[tuple[int, int]]
    """For `always BODY`: the first and last sample of each stretch in which BODY is false."""
    notes: list[str]


def judge(formula: Formula, trace: Trace) -> Judgement:
    samples = len(trace.times)
    monitor = BatchMonitor(formula, trace.dt, samples)
    margins, truths = monitor.margins(trace.signals, samples)
    robustness = float(monitor.evaluate(margins[np.newaxis])[0, 0])
    satisfied = bool(monitor.evaluate(truths[np.newaxis])[0, 0] > 0)
    # At a margin of 0 the Boolean verdict decides, so there the cause must follow that.
    cause = monitor.explain(np.where(margins == 0, truths * _MIN_MARGIN, margins))
    violations = []
    if not satisfied and (body := body_of(formula)) is not formula:
        holds = BatchMonitor(body, trace.dt, samples).evaluate(truths[np.newaxis])[0] > 0
        edges = np.flatnonzero(np.diff(holds, prepend=True, append=True))
        violations = list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))
    return Judgement(robustness, satisfied, cause, violations, monitor.notes)


def prefixes(formula: Formula, trace: Trace, warn: Callable[[str], None]) -> np.ndarray:
    """Return the robustness of the trace cut off after each of its samples."""
    stream = Stream(formula, trace.dt, len(trace.times))
    rescanned = stream.program.history_length
    if len(trace.times) * rescanned * stream.program.block_rows > _MINUTES_OF_WORK:
        warn(
            f"each prefix of this formula needs up to {rescanned:,.0f} samples judged again, which "
            "will be slow. Narrow its inner intervals, or leave out --json and so the prefixes"
        )
    return stream.read_columns(trace.signals, len(trace.times))[:, 0, 0]
