"""The outcome of a sweep: a table of all combinations, and a map of where they pass and fail."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stlams_ros.campaign.outputs import csv_text
from stlams_ros.campaign.page import page
from stlams_ros.campaign.verdicts import CaseResult
from stlams_ros.results import storage
from stlams_ros.results.report.markup import Markup, counted, tag
from stlams_ros.sampling.result import Result

if TYPE_CHECKING:  # it loads SciPy's distributions, which is slow
    from stlams_ros.driving.scenario.openscenario.parameters import Grid

MAP, TABLE = "map.html", "sweep.csv"
_MAX_CELLS = 24  # along one side of a map; neighbouring values then share one
_MAX_PAIRED = 4  # parameters, of which every two get a map


class _Side(NamedTuple):
    """One parameter, or several that vary together, along one side of a map."""

    name: str
    labels: list[str]
    cells: np.ndarray  # the one that each combination falls in


def write_sweep(path: Path, case: CaseResult, grid: "Grid", result: Result) -> None:
    failed, runs = np.array(result.details["failures_by_combination"]), len(result.estimates)
    names = [name for table in grid.tables for name in table.names]
    rows = [
        [
            *(_value(text) for t, i in zip(grid.tables, row, strict=True) for text in t.rows[i]),
            runs,
            n,
        ]
        for row, n in zip(grid.rows.tolist(), failed.tolist(), strict=True)
    ]
    storage.write_text(path / TABLE, csv_text([[*names, "runs", "failures"], *rows]))
    storage.write_text(path / MAP, _render(case, grid, failed, runs))


def _value(text: str) -> str | float:
    """A negative number must not be defused as if it were a formula."""
    try:
        return int(text) if text.lstrip("-").isdigit() else float(text)
    except ValueError:
        return text


def _render(case: CaseResult, grid: "Grid", failed: np.ndarray, runs: int) -> str:
    sides = [_side(grid, column) for column in range(len(grid.tables))]
    sides.sort(key=lambda side: -_explained(side, failed))
    whole = _Side("", [""], np.zeros(len(failed), int))
    pairs = [_map(b, a, failed, runs) for a, b in itertools.combinations(sides[:_MAX_PAIRED], 2)]
    times = "once" if runs == 1 else f"{runs:,} times"
    summary = (
        f"{np.count_nonzero(failed):,} of {counted(len(failed), 'combination')} failed. Each ran "
        f"{times}, and with other perception errors it may end otherwise. "
    )
    legend = (
        "A cell gives the failures and the runs of all combinations with its values. Green: none "
        "failed. Red: all did. Empty: the constraints allow none. The parameters that matter most "
        "come first."
    )
    links = (
        tag("a", "The failures", href="report.html"),
        ", ",
        tag("a", "the table", href=TABLE),
        ".",
    )
    parts = [
        tag(
            "header",
            tag("h1", "Where is ", tag("code", case.rule), " broken?"),
            tag("p", case.name),
        ),
        tag("p", summary, *links, class_="warning" if failed.any() else "note"),
        [tag("p", tag("b", "Warning. "), text, class_="warning") for text in case.warnings],
        tag("p", legend, class_="legend"),
        [tag("h2", "By two parameters", class_="part"), tag("div", pairs, class_="maps")]
        if pairs
        else None,
        tag("h2", "By one", class_="part") if sides else None,
        tag("div", [_map(side, whole, failed, runs) for side in sides], class_="maps"),
    ]
    return page(f"stlams: sweep of {case.name}", parts)


def _side(grid: "Grid", column: int) -> _Side:
    table = grid.tables[column]
    values = [[_value(text) for text in row] for row in table.rows]
    are_numbers = not any(isinstance(value, str) for row in values for value in row)
    order = sorted(range(len(values)), key=lambda row: values[row] if are_numbers else row)
    labels, cell_of = [], np.zeros(len(order), int)
    for cell, rows in enumerate(np.array_split(order, min(len(order), _MAX_CELLS))):
        ends = (", ".join(table.rows[row]) for row in dict.fromkeys([rows[0], rows[-1]]))
        labels.append(" to ".join(ends))
        cell_of[rows] = cell
    return _Side(", ".join(table.names), labels, cell_of[grid.rows[:, column]])


def _explained(side: _Side, failed: np.ndarray) -> float:
    """Return the sum of squares between this side's cells."""
    sums, counts = np.bincount(side.cells, failed - failed.mean()), np.bincount(side.cells)
    return float(np.sum(sums**2 / np.maximum(counts, 1)))


def _map(down: _Side, across: _Side, failed: np.ndarray, runs: int) -> Markup:
    if len(across.labels) > len(down.labels):  # a page has more room downward
        down, across = across, down
    failures, totals = np.zeros((2, len(down.labels), len(across.labels)), int)
    np.add.at(failures, (down.cells, across.cells), failed)
    np.add.at(totals, (down.cells, across.cells), runs)
    rows = [
        tag("tr", tag("th", label), [_cell(*one) for one in zip(some, every, strict=True)])
        for label, some, every in zip(down.labels, failures.tolist(), totals.tolist(), strict=True)
    ]
    head = tag("tr", tag("th"), [tag("th", label) for label in across.labels])
    title = [
        tag("code", down.name),
        [" down, ", tag("code", across.name), " across"] * bool(across.name),
    ]
    table = tag("table", head if across.name else None, rows, class_="map")
    return tag("figure", tag("figcaption", title), table, class_="scroll")


def _cell(failures: int, runs: int) -> Markup:
    if not runs:
        return tag("td")
    colour = (
        f"background:hsl({40 * (1 - failures / runs):.0f} 90% {85 - 20 * failures / runs:.0f}%)"
    )
    return tag("td", f"{failures:,}/{runs:,}", class_="tried", style=colour if failures else None)
