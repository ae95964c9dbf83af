"""Reads traces from a CSV file: a column a signal, and rows that may be of several vehicles."""

import math
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.inputs.cells import Labels
from stlams_ros.inputs.header import Header, loosely
from stlams_ros.inputs.series import Series
from stlams_ros.inputs.table import Table, TableFile
from stlams_ros.inputs.time_column import NAMES, TimeColumn, Times, Timing
from stlams_ros.inputs.time_column import TIME as TIME
from stlams_ros.inputs.trace import Doubt, Recording

MAX_TRACES = 100_000
_ONE_TRACE = "none"
_WHO = re.compile(
    r"(vehicle|veh|track|object|obj|agent|actor|entity|car|run|trip|case|episode|trial)"
    r"(id|no|number|name)?|id"
)
_FRAME = re.compile(r"frame(id|index|idx|no|number)?")


def read_csv_traces(
    path: str, sources: dict[str, str], timing: Timing, by: str | None
) -> dict[str | None, Recording]:
    """Return a recording for each value of the column `by`, or else one under the key None."""
    columns = {name: source for name, source in sources.items() if name != TIME}
    file = TableFile(path, [*columns.values(), timing.column, *NAMES[1:3], by or ""], units=True)
    header = file.header
    positions = {
        name: header.position(source, columns.values()) for name, source in columns.items()
    }
    used = list(positions.values())
    clock = TimeColumn.find(header, timing, used)
    if by == _ONE_TRACE and header.find(by) is None:
        by, who = None, []
    else:
        who = [header.position(by)] if by else _named_like(_WHO, header, used)
    frames = [] if clock else _named_like(_FRAME, header, used)[:1]
    labels = {position: Labels() for position in (*who, *frames)}
    readers = {
        f"signal {name}": (position, file.numbers(position)) for name, position in positions.items()
    }
    readers |= {f"label {position}": (position, one.read) for position, one in labels.items()}
    if clock:
        readers[TIME] = clock.positions[0], partial(clock.read, numbers=file.number_reader)
        for position in clock.positions[1:]:
            readers["fraction"] = position, file.numbers(position)
    table = file.read(readers)
    codes = {position: table.columns[f"label {position}"] for position in labels}

    times, ticks, tick_name = None, None, ""
    if clock:
        times = _times(table, clock)
        ticks, tick_name = times.seconds, clock.name
    elif frames and (ticks := _frame_numbers(labels[frames[0]], codes[frames[0]])) is not None:
        tick_name = header.names[frames[0]]
    notes = [*file.notes, *(times.notes if times else [])]
    groups: dict[str | None, np.ndarray] = {None: np.arange(len(table.lines))}
    if by:
        groups = dict(_groups(table, by, labels[who[0]], codes[who[0]]))
    else:
        for position in who:
            notes += _check_one_trace(
                table, header.names[position], codes[position], ticks, tick_name
            )

    recordings = {}
    units = {name: header.units[position] for name, position in positions.items()}
    for label, rows in groups.items():
        seconds = times.seconds[rows] if times else _counted(table, rows, ticks, tick_name, timing)
        values = {name: table.columns[f"signal {name}"][rows] for name in columns}
        values |= {TIME: seconds} if TIME in sources else {}
        lines = table.lines[rows]
        series = {name: Series(seconds, column, lines) for name, column in values.items()}
        doubts = [] if timing.dt else _shared_times(series)
        recordings[label] = Recording(
            path, series, times.origin if times else 0.0, notes, doubts, units
        )
    return recordings


def _named_like(pattern: re.Pattern[str], header: Header, used: list[int]) -> list[int]:
    named = (i for i, name in enumerate(header.names) if pattern.fullmatch(loosely(name)))
    return [position for position in named if position not in used]


def _times(table: Table, clock: TimeColumn) -> Times:
    whole, fraction = table.columns[TIME], table.columns.get("fraction")
    known = np.isfinite(whole) & (fraction is None or np.isfinite(fraction))
    if not known.all():
        raise table.error(int(known.argmin()), "the time is empty or not finite")
    if (too_large := np.abs(whole) > 1e30).any():
        raise table.error(int(too_large.argmax()), "this time is too large in any unit")
    return clock.as_seconds(whole, fraction)


def _frame_numbers(labels: Labels, codes: np.ndarray) -> np.ndarray | None:
    """Return None for a column that counts nothing, such as the `frame_id` of a ROS header."""
    texts = labels.texts
    counts = all(text.isdecimal() and len(text) < 16 for text in texts)
    if not counts or len(texts) < 2 or np.isnan(codes).any():
        return None
    return np.array([float(text) for text in texts])[codes.astype(int) - 1]


def _groups(
    table: Table, by: str, labels: Labels, codes: np.ndarray
) -> Iterator[tuple[str | None, np.ndarray]]:
    if np.isnan(codes).any():
        raise table.error(
            int(np.isnan(codes).argmax()), f"'{by}' is empty, so this row is in no trace"
        )
    if len(labels.texts) > MAX_TRACES:
        raise InputError(f"{table.path}: '{by}' has more than the limit of {MAX_TRACES:,} values")
    order = np.argsort(codes, kind="stable")
    return zip(
        labels.texts, np.split(order, np.flatnonzero(np.diff(codes[order])) + 1), strict=True
    )


def _check_one_trace(
    table: Table, name: str, codes: np.ndarray, ticks: np.ndarray | None, tick_name: str
) -> list[str]:
    """Refuse to join the rows of several vehicles. Where time only rises, they may be one trace."""
    codes = np.nan_to_num(codes)
    changes, count = np.diff(codes) != 0, int(codes.max())
    if count < 2 or count == len(codes):  # the latter numbers the rows
        return []
    advice = (
        f"--by '{name}' judges each by itself"
        if " " in name
        else f"--by {name} judges each by itself"
    )
    if ticks is not None:
        changes &= np.diff(ticks) <= 0
        if not changes.any():
            return [f"'{name}' has {count:,} values, whose rows are judged as one trace. {advice}"]
    again = f", and '{tick_name}' repeats or starts again here" if tick_name else ""
    raise table.error(
        int(changes.argmax()) + 1,
        f"the table seems to hold several traces: '{name}' has {count:,} values{again}. {advice}, "
        f"and --by {_ONE_TRACE} all as one.",
    )


def _counted(
    table: Table, rows: np.ndarray, frames: np.ndarray | None, name: str, timing: Timing
) -> np.ndarray:
    """Rows are `dt` apart, but frames that are left out leave a gap."""
    assert timing.dt is not None
    if frames is None or len(rows) == 1:
        return timing.dt * np.arange(len(rows))
    steps = np.diff(frames[rows])
    if (steps <= 0).any():
        raise table.error(
            rows[(steps <= 0).argmax() + 1],
            f"'{name}' repeats or starts again. --by COLUMN judges each vehicle or run by itself.",
        )
    return timing.dt * (frames[rows] - frames[rows[0]]) / steps.min()


def _shared_times(series: dict[str, Series]) -> list[Doubt]:
    for name, one in series.items():
        times = one.times[~np.isnan(one.values)]
        if 3 * (shared := (np.diff(times) == 0).sum()) > len(times) and name != TIME:
            cause = (
                f"{shared:,} of the {len(times):,} values of '{name}' have the time of the one "
                "before, so the table may hold several traces, or times that were rounded"
            )
            return [Doubt(-math.inf, cause, "Give --by COLUMN, or --dt to judge it as one trace.")]
    return []
