"""Warnings for a verdict that follows from the semantics, but may not mean what it seems to."""

import math
from collections.abc import Iterator
from dataclasses import replace

from stlams_ros.stl.formula import (
    Formula,
    Logic,
    Temporal,
    as_text,
    body_of,
    least_bound,
    signal_names,
    walk,
)
from stlams_ros.stl.offline import Evaluation, rests_on_end, rests_on_start

_UNTILS = ("until", "unless")
_AHEAD = ("always", "eventually", "next", "s_next", *_UNTILS)


def caveats(whole: Evaluation) -> Iterator[str]:
    for check in (_ends, _first_sample_only, _premise, _until, _close_call, _order_in_samples):
        yield from check(whole)


def _ends(whole: Evaluation) -> Iterator[str]:
    times, verdict = whole.trace.times, "satisfied" if whole.holds else "violated"
    if rests_on_end(whole.code, whole.conditions, whole.holds):
        yield (
            f"the formula is {verdict} only because the trace ends, at {times[-1]:.13g} s: it "
            "asks about later samples, and the verdict rests on there being none"
        )
    if whole.holds and rests_on_start(whole.code, whole.conditions):
        yield (
            f"the formula is satisfied only because the trace begins, at {times[0]:.13g} s: it "
            "asks about earlier samples, and the verdict rests on there being none"
        )


def _first_sample_only(whole: Evaluation) -> Iterator[str]:
    """As in `speed < 30`, or in `always p and q`, whose `always` does not reach q."""
    if whole.holds and len(whole.trace.times) > 1:
        yield from judged_once(whole.formula)


def judged_once(formula: Formula) -> Iterator[str]:
    for part in _parts_about_now(formula):
        yield (
            f"'{as_text(part)}' is judged at the first sample only. To demand it at every "
            "sample, put it inside 'always (...)'"
        )


def _parts_about_now(formula: Formula) -> Iterator[Formula]:
    if not any(isinstance(node, Temporal) and node.operator in _AHEAD for node in walk(formula)):
        if signal_names(formula):
            yield formula
    elif isinstance(formula, Logic):
        for operand in formula.operands:
            yield from _parts_about_now(operand)


def _premise(whole: Evaluation) -> Iterator[str]:
    body = body_of(whole.formula)
    if not whole.holds or body is whole.formula:
        return
    if isinstance(body, Logic) and body.operator == "implies" and signal_names(body.operands[0]):
        never = Temporal("always", (Logic("not", body.operands[:1]),))
        if Evaluation(never, whole.trace).holds:
            yield (
                f"the formula is satisfied only because '{as_text(body.operands[0])}' never "
                "holds, so this trace does not test what follows '->'"
            )


def _until(whole: Evaluation) -> Iterator[str]:
    """Warn where the verdict turns on `p until q` needing p at the sample of q."""
    untils = [n for n in walk(whole.formula) if isinstance(n, Temporal) and n.operator in _UNTILS]
    if untils and Evaluation(_with_usual_until(whole.formula), whole.trace).holds != whole.holds:
        yield (
            "the verdict turns on this: 'p until q' needs p at the sample where q comes too. If p "
            f"may end there, write '(p or q) until q', as in: {as_text(_ending_at_goal(untils[0]))}"
        )


def _ending_at_goal(until: Temporal) -> Formula:
    return replace(until, operands=(Logic("or", until.operands), until.operands[1]))


def _with_usual_until(formula: Formula) -> Formula:
    if not isinstance(formula, Logic | Temporal):
        return formula
    formula = replace(formula, operands=tuple(map(_with_usual_until, formula.operands)))
    if isinstance(formula, Temporal) and formula.operator in _UNTILS:
        return _ending_at_goal(formula)
    return formula


def _close_call(whole: Evaluation) -> Iterator[str]:
    """Moving values to their samples changes the time between two by up to dt."""
    trace, formula = whole.trace, whole.formula
    if not (whole.holds and trace.is_uneven) or math.isinf(least_bound(formula)):
        return
    if not all(Evaluation(_widened(formula, by), trace).holds for by in (-trace.dt, trace.dt)):
        yield (
            f"an interval is kept by no more than dt = {trace.dt:g} s, which is as much as uneven "
            "times were moved. A smaller --dt tells whether it really is"
        )


def _widened(formula: Formula, seconds: float) -> Formula:
    if not isinstance(formula, Logic | Temporal):
        return formula
    formula = replace(formula, operands=tuple(_widened(one, seconds) for one in formula.operands))
    if not isinstance(formula, Temporal) or formula.end - formula.start < -3 * seconds:
        return formula
    start = max(formula.start - seconds, 0) if formula.start else 0
    return replace(formula, start=start, end=formula.end + seconds)


def _order_in_samples(whole: Evaluation) -> Iterator[str]:
    """Folding errs toward a violation, so a violation is sure only if the negation holds."""
    if whole.holds or len(whole.margins) == len(whole.conditions):
        return
    if not Evaluation(Logic("not", (whole.formula,)), whole.trace).holds:
        yield (
            "the verdict turns on the order of values that share a sample, where the worst is "
            "assumed. A smaller --dt, or a bag's --header-stamps, may part them"
        )
