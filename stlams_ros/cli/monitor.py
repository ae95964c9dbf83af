"""`stlams monitor`: judges a CSV trace or a rosbag by a formula."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from stlams_ros.errors import InputError
from stlams_ros.json_text import to_json

if TYPE_CHECKING:
    from stlams_ros.inputs.trace import Recording
    from stlams_ros.results.verdicts import Judged
    from stlams_ros.stl.formula import Formula

_MAX_TRACES_WARNED_OF = 5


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
        "--by", metavar="COLUMN", help="judge a table's rows apart for each value of this column"
    )
    parser.add_argument(
        "--time-unit",
        choices=["s", "ms", "us", "ns"],
        help="the unit of a table's times (default: from the header)",
    )
    parser.add_argument(
        "--dt", type=float, metavar="SECONDS", help="the sampling period (default: from the times)"
    )
    parser.add_argument(
        "--start", type=float, default=-math.inf, metavar="SECONDS", help="judge from this time on"
    )
    parser.add_argument(
        "--end", type=float, default=math.inf, metavar="SECONDS", help="judge up to this time"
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
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw the signals and the robustness over time, as .png, .svg or .pdf",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    # NumPy and Numba are imported here so that --help answers at once.
    from stlams_ros.results import plot, verdicts
    from stlams_ros.stl.monitor import parse_scalar

    _check_flags(arguments)
    if arguments.plot:
        plot.check_path(arguments.plot)
    formula, names = parse_scalar(arguments.spec)
    if not names:
        raise InputError("the formula names no signal, so no trace can bear on it")
    recordings = _read(arguments, formula, names)
    if None in recordings:
        judged = {"": _judge(arguments, formula, recordings[None])}
        refused: dict[str, str] = {}
        for note in judged[""].judgement.notes:
            _warn(note)
    else:
        judged, refused = _judge_each(partial(_judge, arguments, formula), recordings)
    if None in recordings and arguments.json:
        print(to_json(verdicts.summary(judged[""], _warn)))
    elif None in recordings:
        print(verdicts.describe(judged[""]))
    elif arguments.json:
        print(to_json(verdicts.summary_of_many(arguments.by, judged, refused, _warn)))
    else:
        print(verdicts.describe_many(arguments.by, judged, refused))
    if arguments.plot:
        plot.draw(arguments.plot, arguments.spec, verdicts.panels(arguments.by, judged, _warn))
    if not all(one.judgement.satisfied for one in judged.values()):
        return 1
    return InputError.exit_status if refused else 0


def _check_flags(arguments: argparse.Namespace) -> None:
    if arguments.dt is not None and not 1e-9 <= arguments.dt <= 1e9:
        raise InputError(f"--dt must be from 1e-9 to 1e9 seconds, not {arguments.dt:g}")
    if arguments.max_gap is not None and not 0 < arguments.max_gap <= math.inf:
        raise InputError(f"--max-gap must be more than 0 seconds, not {arguments.max_gap:g}")
    if not arguments.start < arguments.end:
        raise InputError(f"--start {arguments.start:g} is not before --end {arguments.end:g}")


def _warn(note: str) -> None:
    print(f"stlams: warning: {note}", file=sys.stderr)


def _read(
    arguments: argparse.Namespace, formula: Formula, names: list[str]
) -> dict[str | None, Recording]:
    """Return a recording for each value of --by, or else one under the key None."""
    from stlams_ros.inputs.bags.trace import is_bag, read_bag_trace
    from stlams_ros.inputs.csv_trace import TIME, read_csv_traces
    from stlams_ros.inputs.fields import parse_sources
    from stlams_ros.inputs.time_column import Timing
    from stlams_ros.stl.formula import least_bound

    if is_bag(arguments.trace):
        if arguments.by or arguments.time_unit:
            raise InputError(f"--by and --time-unit are for tables, not the bag {arguments.trace}")
        sources = parse_sources(arguments.signal, names)
        return {None: read_bag_trace(arguments.trace, sources, arguments.header_stamps)}
    if arguments.header_stamps:
        raise InputError(f"--header-stamps is for rosbags, and {arguments.trace} is not one")
    sources = parse_sources(arguments.signal, [*names, TIME])
    timing = Timing(sources[TIME], arguments.time_unit, arguments.dt, least_bound(formula))
    return read_csv_traces(
        arguments.trace, {name: sources[name] for name in names}, timing, arguments.by
    )


def _judge(arguments: argparse.Namespace, formula: Formula, recording: Recording) -> Judged:
    from stlams_ros.inputs.trace import Policy, even_trace
    from stlams_ros.results.verdicts import Judged
    from stlams_ros.stl.judgement import Judgement

    policy = Policy(
        arguments.dt, arguments.max_gap, arguments.skip_nan, arguments.start, arguments.end
    )
    judgement = Judgement(formula, even_trace(recording, policy))
    return Judged(judgement, recording.origin, recording.units)


def _judge_each(
    judge: Callable[[Recording], Judged], recordings: dict[str | None, Recording]
) -> tuple[dict[str, Judged], dict[str, str]]:
    """One flawed trace does not keep the others from their verdicts."""
    judged, refused = {}, {}
    for label, recording in recordings.items():
        try:
            judged[str(label)] = judge(recording)
        except InputError as error:
            refused[str(label)] = str(error)
    if not judged:
        raise InputError(next(iter(refused.values())))
    labels_of: dict[str, list[str]] = {}
    for label, one in judged.items():
        for note in one.judgement.notes:
            labels_of.setdefault(note, []).append(label)
    for note, labels in labels_of.items():
        more = len(labels) - _MAX_TRACES_WARNED_OF
        listed = ", ".join(labels[:_MAX_TRACES_WARNED_OF]) + f" and {more:,} more" * (more > 0)
        _warn(note if len(labels) == len(recordings) else f"for {listed}: {note}")
    return judged, refused
