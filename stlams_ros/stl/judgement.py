"""Judges a whole recorded trace, and finds where and why it breaks the formula."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.inputs.trace import Trace
from stlams_ros.stl.caveats import caveats
from stlams_ros.stl.explanation import find_cause
from stlams_ros.stl.folding import without_ties
from stlams_ros.stl.formula import Formula, body_of
from stlams_ros.stl.monitor import Stream
from stlams_ros.stl.offline import Evaluation, holds_for_good, run

_MINUTES_OF_WORK = 1e10  # values computed


class Decision(NamedTuple):
    """Where the robustness comes from."""

    step: int
    row: int
    condition: str


def stretches(marked: np.ndarray) -> list[tuple[int, int]]:
    """Return the first and the last index of each run of True."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


class Judgement:
    """A trace's verdict. Raises InputError if it is a pass that missing data could overturn."""

    def __init__(self, formula: Formula, trace: Trace) -> None:
        self.formula, self.trace = formula, trace
        self._whole = whole = Evaluation(formula, trace)
        self.satisfied = whole.holds
        self.robustness = float(without_ties(whole.values[-1, 0]))
        if self.satisfied:
            self._refuse_doubts()
        self.final = holds_for_good(whole.code, whole.conditions, self.satisfied)
        self.notes = [
            *trace.notes,
            *(doubt.cause for doubt in trace.doubts),
            *whole.folding.lowering.notes,
            *caveats(whole),
        ]

    @cached_property
    def cause(self) -> Decision:
        whole = self._whole
        step, condition, _, text = find_cause(
            whole.code, whole.values, whole.folding.lowering.atoms, 0
        )
        first, end = np.append(self.trace.starts, len(whole.margins))[step : step + 2]
        if condition is None:
            return Decision(step, end - 1, text)
        row, text = whole.folding.explain(condition, whole.margins[first:end])
        return Decision(step, first + row, text)

    @property
    def body(self) -> np.ndarray | None:
        """For `always BODY`: the robustness of BODY at each sample."""
        return None if self._body is None else without_ties(self._body)

    @cached_property
    def violations(self) -> list[tuple[int, int]]:
        """For `always BODY`: the first and last sample of each stretch in which BODY is false."""
        return [] if self.satisfied or self._body is None else stretches(self._body < 0)

    def prefixes(self, warn: Callable[[str], None]) -> np.ndarray:
        """Return the robustness of the trace cut off after each of its samples."""
        samples = len(self.trace.times)
        stream = Stream(self._whole.folding.lowering, samples)
        rescanned = stream.program.history_length
        if samples * rescanned * stream.program.block_rows > _MINUTES_OF_WORK:
            warn(
                f"each prefix of this formula needs up to {rescanned:,.0f} samples judged again, "
                "which will be slow. Narrow its inner intervals, or leave out --json and --plot"
            )
        return without_ties(stream.read_columns(self._whole.conditions)[:, 0, 0])

    @cached_property
    def _body(self) -> np.ndarray | None:
        body = body_of(self.formula)
        if body is self.formula:
            return None
        return Evaluation(body, self.trace, every_row=True).values[-1].copy()

    def _refuse_doubts(self) -> None:
        whole, trace = self._whole, self.trace
        refusal = f"{trace.source}: no violation was found, but there is no verdict"
        conditions = whole.conditions
        late = max(trace.begins, key=trace.begins.__getitem__)
        if trace.begins[late]:
            conditions = whole.folding.fold_warily(
                whole.margins, trace.starts, trace.begins, trace.overdue
            )
            if run(whole.code, conditions)[-1, 0] < 0:
                start = f"{trace.times[trace.begins[late]]:.13g}"
                raise InputError(
                    f"{refusal}: it depends on what '{late}' was before its first value, at "
                    f"{start} s. --start {start} judges the rest."
                )
        for doubt in trace.doubts:
            sure = conditions[: np.searchsorted(trace.times, doubt.since, side="right")]
            if not (len(sure) and holds_for_good(whole.code, sure, True)):
                raise InputError(f"{refusal}: {doubt.cause}. {doubt.remedy}".rstrip())
