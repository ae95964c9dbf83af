"""The study's plots. They use no pyplot, so they need no display and change no global state."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter

from stlams_ros.study.accuracy import Truth, error_of_mean
from stlams_ros.study.plan import METHODS, RULES, SPLITTING
from stlams_ros.study.summary import Summary

# Okabe and Ito's colours, which the colour-blind can tell apart.
_METHOD_COLOURS = dict(
    zip(METHODS, ("#555555", "#CC79A7", "#E69F00", "#009E73", "#0072B2"), strict=True)
)
_RULE_COLOURS = dict(zip(RULES, ("#0072B2", "#E69F00", "#CC79A7", "#009E73"), strict=True))
_WIDTH = 11.0  # inches
_BELOW, _ABOVE = 300.0, 100.0  # how far the axis of estimates reaches, as factors of the truth
_LEVEL_NAMES = {"ams-robustness": "robustness", "ams-auto": "auto score"}


def figures(summary: Summary) -> Iterator[tuple[str, Figure]]:
    """Yield each plot with its file name."""
    yield "estimates.png", _estimates(summary)
    yield "equal-steps.png", _equal_steps(summary)
    yield "levels.png", _levels(summary)
    if any(summary["cross_entropy"].values()):
        yield "cross-entropy.png", _cross_entropy(summary)


def _estimates(summary: Summary) -> Figure:
    figure, (panels,) = _grid(1, len(summary["methods"]), 4.0)
    for axes, (rule, rows) in zip(panels, summary["methods"].items(), strict=True):
        truth = summary["ground_truth"][rule]
        centre = truth["probability"] or truth["interval"][1]
        floor = centre / _BELOW
        axes.set(yscale="log", ylim=(floor / 1.5, centre * _ABOVE), title=rule)
        axes.axhspan(max(truth["interval"][0], floor), truth["interval"][1], color="0.8")
        axes.axhline(truth["probability"], color="black", linewidth=0.8)
        for place, (method, row) in enumerate(rows.items()):
            _strip(axes, place, row, floor, _METHOD_COLOURS[method])
        axes.set_xticks(range(len(rows)), list(rows), rotation=35, ha="right")
    panels[0].set_ylabel("estimate of one run")
    marks: dict[str, dict[str, Any]] = {
        "ground truth, with its 95 % interval": {"linewidth": 0.8},
        "one run": {"marker": ".", "linestyle": ""},
        "below the axis, or 0": {"marker": "v", "markersize": 4, "linestyle": ""},
        "mean of the runs": {"marker": "D", "markerfacecolor": "white", "linestyle": ""},
    }
    _legend(figure, {label: {"color": "black", **style} for label, style in marks.items()})
    return figure


def _strip(axes: Any, place: int, row: dict[str, Any], floor: float, colour: str) -> None:
    estimates = np.array(row["estimates"])
    across = place + np.linspace(-0.35, 0.35, len(estimates) + 2)[1:-1]
    low = estimates < floor
    axes.plot(across[~low], estimates[~low], ".", color=colour, markersize=4, alpha=0.7)
    axes.plot(across[low], np.full(low.sum(), floor), "v", color=colour, markersize=4)
    if row["mean"] >= floor:
        axes.plot(place, row["mean"], "D", color="black", markerfacecolor="white", markersize=5)


def _equal_steps(summary: Summary) -> Figure:
    figure, (panels,) = _grid(1, len(summary["methods"]), 3.6, sharey=True)
    for axes, (rule, rows) in zip(panels, summary["methods"].items(), strict=True):
        found = summary["ground_truth"][rule]
        truth = Truth(found["failures"], found["rollouts"], summary["rollout_steps"])
        p, costs = truth.probability, [row["steps"] for row in rows.values()]
        span = np.array([0.8 * min(costs), 8 * max(costs)])
        axes.set(xscale="log", yscale="log", xlim=span, title=rule, xlabel="simulated steps")
        axes.xaxis.set_minor_formatter(NullFormatter())
        if p == 0:
            axes.text(0.5, 0.5, "no ground truth", ha="center", transform=axes.transAxes)
            continue
        plain = [math.sqrt(truth.plain_variance(steps)) / p for steps in span]
        axes.plot(span, plain, "--", color=_METHOD_COLOURS["mc"])
        for method, row in rows.items():
            if method != "mc":
                # The mean of nearly all runs is one draw, and shows luck more than method.
                steps = row["steps"] * np.geomspace(1, max(row["runs"] / 2, 1), 30)
                errors = [error_of_mean(row, p, each) for each in steps]
                axes.plot(steps, errors, "o-", markevery=[0], color=_METHOD_COLOURS[method])
    panels[0].set_ylabel("RMS error / truth")
    styles = {method: {"color": _METHOD_COLOURS[method], "marker": "o"} for method in METHODS[1:]}
    _legend(figure, {"mc (exact)": {"color": _METHOD_COLOURS["mc"], "linestyle": "--"}, **styles})
    return figure


def _levels(summary: Summary) -> Figure:
    ks = sorted({run["k"] for run in summary["levels"]})
    figure, grid = _grid(len(SPLITTING), len(ks), 5.6, sharey="row")
    for run in summary["levels"]:
        axes = grid[SPLITTING.index(run["method"]), ks.index(run["k"])]
        levels = _numbers(run["levels"])
        style = {"marker": "." if len(levels) < 30 else "", "color": _RULE_COLOURS[run["rule"]]}
        axes.plot(np.arange(1, len(levels) + 1), levels, **style)
        if run["estimate"] == 0 and len(levels):
            axes.plot(len(levels), levels[-1], "x", color="black")
    for method, panels in zip(SPLITTING, grid, strict=True):
        panels[0].set_ylabel(f"level: {_LEVEL_NAMES[method]}")
        for axes, k in zip(panels, ks, strict=True):
            axes.set(title=f"{method}, K = {k}", xlabel="stage")
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    extinct = {"extinct": {"color": "black", "marker": "x", "linestyle": ""}}
    _legend(figure, _rule_styles(summary) | extinct)
    return figure


def _cross_entropy(summary: Summary) -> Figure:
    labels = {
        "threshold": "robustness of the last elite rollout",
        "log10_estimate": "log10 of the stage's estimate",
        "failures": "failures in the stage",
        "effective_sample_size": "effective size of the elite",
    }
    figure, (panels,) = _grid(1, len(labels), 3.6)
    for axes, (key, label) in zip(panels, labels.items(), strict=True):
        axes.set(xlabel="stage", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        for rule, runs in summary["cross_entropy"].items():
            for stages in runs:
                values = _numbers([stage[key] for stage in stages])
                style = {"color": _RULE_COLOURS[rule], "linewidth": 1, "markersize": 3}
                axes.plot(np.arange(1, len(values) + 1), values, ".-", alpha=0.7, **style)
    for rule in summary["cross_entropy"]:
        if p := summary["ground_truth"][rule]["probability"]:
            panels[1].axhline(math.log10(p), color=_RULE_COLOURS[rule], linestyle="--")
    truth = {"ground truth": {"color": "black", "linestyle": "--"}}
    _legend(figure, _rule_styles(summary) | truth)
    return figure


def _grid(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def _rule_styles(summary: Summary) -> dict[str, Any]:
    return {rule: {"color": _RULE_COLOURS[rule]} for rule in summary["methods"]}


def _legend(figure: Figure, styles: dict[str, Any]) -> None:
    handles = [Line2D([], [], label=label, **style) for label, style in styles.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)


def _numbers(values: list[float | str]) -> np.ndarray:
    """An infinity, which JSON holds as text, leaves a gap in a line."""
    numbers = np.array([float(value) for value in values])
    return np.where(np.isfinite(numbers), numbers, np.nan)
