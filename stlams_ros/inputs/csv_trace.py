"""Reads a trace from a CSV file: a time column or a known period, and a column a signal."""

import numpy as np

from stlams_ros.errors import InputError, did_you_mean
from stlams_ros.inputs.series import Series
from stlams_ros.inputs.table import Table, missing_column, read_table
from stlams_ros.inputs.trace import Recording

TIME = "time"
_TIME_IN_SECONDS = "time (s)"


def read_csv_trace(path: str, sources: dict[str, str], clock: str, dt: float | None) -> Recording:
    """Read the column that `sources` gives for each signal. `clock` names the column of times."""
    columns = {name: source for name, source in sources.items() if name != TIME}
    table = read_table(path, columns.values(), [clock, _TIME_IN_SECONDS])
    if clock != TIME and clock not in table.columns:
        raise missing_column(path, clock, table.names)
    times = table.columns.get(clock, table.columns.get(_TIME_IN_SECONDS))
    if times is None:
        times = _counted_times(table, dt)
    if not np.isfinite(times).all():
        raise table.error(int(np.isfinite(times).argmin()), "the time is empty or not finite")
    values = {name: table.columns[source] for name, source in columns.items()}
    if TIME in sources:
        values[TIME] = times
    return Recording(path, {name: Series(times, v, table.lines) for name, v in values.items()})


def _counted_times(table: Table, dt: float | None) -> np.ndarray:
    if dt is None:
        raise InputError(
            f"{table.path}: there is no column '{TIME}'.{did_you_mean(TIME, table.names)} Name a "
            "column of seconds with --signal time=COLUMN, or give the rows' period with --dt."
        )
    return dt * np.arange(len(table.lines))
