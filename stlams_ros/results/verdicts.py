"""The verdicts of `stlams monitor` as text, as JSON and as the panels of a plot."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.results.plot import Curve, Panel
from stlams_ros.stl.judgement import Judgement

_FORMAT = 1
_MAX_STRETCHES_LISTED = 5

Warn = Callable[[str], None]


class Judged(NamedTuple):
    judgement: Judgement
    origin: float
    units: dict[str, str]


def summary(judged: Judged, warn: Warn) -> dict[str, Any]:
    judgement, trace, cause = judged.judgement, judged.judgement.trace, judged.judgement.cause
    return {
        "format": _FORMAT,
        "robustness": judgement.robustness,
        "satisfied": judgement.satisfied,
        "final": judgement.final,
        "dt": trace.dt,
        "start": trace.times[0],
        "origin": judged.origin,
        "cause": {
            "time": trace.times[cause.step],
            "condition": cause.condition,
            "signals": {name: values[cause.row] for name, values in trace.signals.items()},
        },
        "violations": [trace.times[[first, last]] for first, last in judgement.violations],
        "warnings": judgement.notes,
        "prefixes": judgement.prefixes(warn),
    }


def summary_of_many(
    column: str, judged: dict[str, Judged], refused: dict[str, str], warn: Warn
) -> dict[str, Any]:
    """The keys of one trace are the worst trace's, but for `satisfied`."""
    each = {label: summary(one, warn) for label, one in judged.items()}
    worst = min(each.values(), key=lambda one: (one["robustness"], one["satisfied"]))
    satisfied = worst["satisfied"] and not refused
    return {**worst, "satisfied": satisfied, "by": column, "traces": each, "refused": refused}


def describe(judged: Judged) -> str:
    judgement, trace = judged.judgement, judged.judgement.trace
    times, lines = trace.times, _verdict(judged)
    if judgement.violations:
        count = sum(last - first + 1 for first, last in judgement.violations)
        lines.append(f"Broken at {count:,} of {len(times):,} samples:")
        for first, last in judgement.violations[:_MAX_STRETCHES_LISTED]:
            until = f" to {times[last]:.13g} s" if last > first else ""
            lines.append(f"  {times[first]:.13g} s{until}")
        if (more := len(judgement.violations) - _MAX_STRETCHES_LISTED) > 0:
            lines.append(f"  and {more:,} more, which --json lists")
    since = f" after {judged.origin:.3f} s" if judged.origin else ""
    lines.append(
        f"Samples: {len(times):,}, every {trace.dt:g} s from {times[0]:.13g} to "
        f"{times[-1]:.13g} s{since}."
    )
    return "\n".join(lines)


def describe_many(column: str, judged: dict[str, Judged], refused: dict[str, str]) -> str:
    lines = [f"{column} {label}: {' '.join(_verdict(one))}" for label, one in judged.items()]
    lines += [f"{column} {label}: NO VERDICT: {cause}" for label, cause in refused.items()]
    violated = sum(not one.judgement.satisfied for one in judged.values())
    unjudged = f" No verdict: {len(refused):,}." if refused else ""
    return "\n".join([*lines, f"Violated: {violated:,} of {len(lines):,} traces.{unjudged}"])


def _verdict(judged: Judged) -> list[str]:
    judgement, trace, cause = judged.judgement, judged.judgement.trace, judged.judgement.cause
    verdict = "Satisfied" if judgement.satisfied else "VIOLATED"
    boundary = ", exactly on the boundary" if judgement.robustness == 0 else ""
    line = "" if trace.lines is None else f" (line {trace.lines[cause.row]})"
    values = ", ".join(
        f"{name} = {column[cause.row]:.10g} {judged.units.get(name, '')}".rstrip()
        + " (its first value)" * (cause.step < trace.begins[name])
        for name, column in trace.signals.items()
    )
    return [
        f"{verdict}: robustness {judgement.robustness:.6g}{boundary}.",
        f"Decided at {trace.times[cause.step]:.13g} s{line} by {cause.condition}, where {values}.",
    ]


def panels(column: str | None, judged: dict[str, Judged], warn: Warn) -> list[Panel]:
    """Return a panel for each signal, and one for the robustness."""
    curves: dict[str, list[Curve]] = {}
    for label, (judgement, _, units) in judged.items():
        trace, name = judgement.trace, f"{column} {label}" if label else ""
        broken = np.zeros(len(trace.times), dtype=bool)
        for first, last in judgement.violations:
            broken[first : last + 1] = True
        broken[judgement.cause.step] |= not judgement.satisfied
        for signal, values in trace.signals.items():
            sample = np.repeat(np.arange(len(broken)), np.diff(trace.starts, append=len(values)))
            known = np.where(sample < trace.begins[signal], np.nan, values)
            title = f"{signal} [{units[signal]}]" if units.get(signal) else signal
            curve = Curve(name, trace.times[sample], known, broken[sample])
            curves.setdefault(title, []).append(curve)
        title, robustness = "robustness at each sample", judgement.body
        if robustness is None:
            title, robustness = "robustness of the trace so far", judgement.prefixes(warn)
        curves.setdefault(title, []).append(Curve(name, trace.times, robustness, broken))
    return [Panel(key, lines, is_robustness=key == title) for key, lines in curves.items()]
