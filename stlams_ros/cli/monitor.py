"""`stlams monitor`: judges a CSV trace or a rosbag by a formula."""

from __future__ import annotations

import argparse
import math
import sys
from typing import TYPE_CHECKING, Any

from stlams_ros.errors import InputError
from stlams_ros.json_text import to_json

if TYPE_CHECKING:
    from stlams_ros.inputs.trace import Recording, Trace
    from stlams_ros.stl.judgement import Judgement

_FORMAT = 1
_MAX_STRETCHES_LISTED = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", help="a formula, such as 'always (speed < 30)'")
    parser.add_argument("trace", metavar="TRACE", help="a CSV file, or a rosbag's folder or file")
    parser.add_argument(
        "--signal",
        action="append",
        default=[],
        metavar="NAME=SOURCE",
        help="where a signal is: a column, or a field such as /odom.twist.twist.linear.x",
    )
    parser.add_argument(
        "--dt", type=float, metavar="SECONDS", help="the sampling period (default: from the times)"
    )
    parser.add_argument(
        "--max-gap",
        type=float,
        metavar="SECONDS",
        help="the longest that a value may be held (default: 5 of its periods; inf allowed)",
    )
    parser.add_argument(
        "--skip-nan", action="store_true", help="hold the last value over an empty or NaN one"
    )
    parser.add_argument(
        "--header-stamps",
        action="store_true",
        help="time a bag's messages by their stamps, not by when they were recorded",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    # NumPy and Numba are imported here so that --help answers at once.
    from stlams_ros.inputs.trace import Policy, even_trace
    from stlams_ros.stl.judgement import judge, prefixes
    from stlams_ros.stl.monitor import parse_scalar

    if arguments.dt is not None and not 1e-9 <= arguments.dt <= 1e9:
        raise InputError(f"--dt must be from 1e-9 to 1e9 seconds, not {arguments.dt:g}")
    if arguments.max_gap is not None and not 0 < arguments.max_gap <= math.inf:
        raise InputError(f"--max-gap must be more than 0 seconds, not {arguments.max_gap:g}")
    formula, names = parse_scalar(arguments.spec)
    if not names:
        raise InputError("the formula names no signal, so no trace can bear on it")
    recording = _read(arguments, names)
    trace = even_trace(recording, Policy(arguments.dt, arguments.max_gap, arguments.skip_nan))
    judgement = judge(formula, trace)
    notes = [*trace.notes, *judgement.notes]
    for note in notes:
        _warn(note)
    if arguments.json:
        summary = _summary(judgement, trace, recording.origin)
        print(to_json({**summary, "warnings": notes, "prefixes": prefixes(formula, trace, _warn)}))
    else:
        print("\n".join(_describe(judgement, trace, recording.origin)))
    return 0 if judgement.satisfied else 1


def _warn(note: str) -> None:
    print(f"stlams: warning: {note}", file=sys.stderr)


def _read(arguments: argparse.Namespace, names: list[str]) -> Recording:
    from stlams_ros.inputs.bag_trace import is_bag, read_bag_trace
    from stlams_ros.inputs.csv_trace import TIME, read_csv_trace
    from stlams_ros.inputs.fields import parse_sources

    if is_bag(arguments.trace):
        sources = parse_sources(arguments.signal, names)
        return read_bag_trace(arguments.trace, sources, arguments.header_stamps)
    if arguments.header_stamps:
        raise InputError(f"--header-stamps is for rosbags, and {arguments.trace} is not one")
    sources = parse_sources(arguments.signal, [*names, TIME])
    clock = sources[TIME]
    return read_csv_trace(
        arguments.trace, {name: sources[name] for name in names}, clock, arguments.dt
    )


def _summary(judgement: Judgement, trace: Trace, origin: float) -> dict[str, Any]:
    step = judgement.cause.step
    return {
        "format": _FORMAT,
        "robustness": judgement.robustness,
        "satisfied": judgement.satisfied,
        "dt": trace.dt,
        "start": trace.times[0],
        "origin": origin,
        "cause": {
            "time": trace.times[step],
            "condition": judgement.cause.text,
            "signals": {name: values[step] for name, values in trace.signals.items()},
        },
        "violations": [trace.times[[first, last]] for first, last in judgement.violations],
    }


def _describe(judgement: Judgement, trace: Trace, origin: float) -> list[str]:
    times, step = trace.times, judgement.cause.step
    verdict = "Satisfied" if judgement.satisfied else "VIOLATED"
    boundary = ", exactly on the boundary" if judgement.robustness == 0 else ""
    line = "" if trace.lines is None else f" (line {trace.lines[step]})"
    values = ", ".join(f"{name} = {column[step]:.10g}" for name, column in trace.signals.items())
    lines = [
        f"{verdict}: robustness {judgement.robustness:.6g}{boundary}.",
        f"Decided at {times[step]:.13g} s{line} by {judgement.cause.text}, where {values}.",
    ]
    if judgement.violations:
        count = sum(last - first + 1 for first, last in judgement.violations)
        lines.append(f"Broken at {count:,} of {len(times):,} samples:")
        for first, last in judgement.violations[:_MAX_STRETCHES_LISTED]:
            until = f" to {times[last]:.13g} s" if last > first else ""
            lines.append(f"  {times[first]:.13g} s{until}")
        if (more := len(judgement.violations) - _MAX_STRETCHES_LISTED) > 0:
            lines.append(f"  and {more:,} more, which --json lists")
    since = f" after {origin:.3f} s, the first message" if origin else ""
    return [
        *lines,
        f"Samples: {len(times):,}, every {trace.dt:g} s from {times[0]:.13g} to "
        f"{times[-1]:.13g} s{since}.",
    ]
