"""The study's tables, in Markdown."""

from collections.abc import Iterable, Sequence
from typing import Any

from stlams_ros.study.accuracy import AGREEMENT, MIN_FOR_GAIN
from stlams_ros.study.plan import METHODS, SPLITTING
from stlams_ros.study.summary import Summary

_ABSENT = "-"
_FEW_FAILURES = 25  # with fewer, the truth's relative standard error is above a fifth
_KEY = (
    "z: standard errors from the truth to the mean. Zero: runs that found no failure, which for "
    "splitting is extinction. Covers: runs whose 95 % interval holds the truth. Gain: plain "
    "sampling's variance over the method's at equal steps, pilots included, with its 95 % "
    f"interval. It needs {MIN_FOR_GAIN} runs, and a mean that is within {AGREEMENT:g} standard "
    "errors of the truth and at least half of its lower limit."
)


def markdown(summary: Summary, plots: Sequence[str] = ()) -> str:
    """Return all tables, and then the plots with the given file names."""
    sections = [
        "# The study on the lane change",
        f"Seed {summary['seed']}, N = {summary['n']}, K = {summary['k']}.",
        *(f"Warning: {warning}" for warning in summary["warnings"]),
        "## Ground truth",
        _ground_truth(summary),
        "## Estimates: mean (SD of one run)",
        _estimates(summary),
        "## Accuracy and cost",
        _accuracy(summary),
        _KEY,
        "## Relative error at equal simulated steps",
        _equal_steps(summary),
        "## One run for each K: estimate (stages)",
        _levels(summary),
    ]
    if plots:
        sections += ["## Plots", *(f"![{name.partition('.')[0]}]({name})" for name in plots)]
    return "\n\n".join(sections) + "\n"


def warnings_about(summary: Summary) -> list[str]:
    """Say where the ground truth is too thin to judge a method by."""
    truths = {rule: summary["ground_truth"][rule] for rule in summary["methods"]}
    return [
        f"The ground truth of {rule} rests on {truth['failures']} failures in "
        f"{truth['rollouts']:,} rollouts, too few to judge a method by. The probability may be as "
        f"high as {truth['interval'][1]:.1e}."
        for rule, truth in truths.items()
        if truth["failures"] < _FEW_FAILURES
    ]


def _ground_truth(summary: Summary) -> str:
    rows = [
        [
            f"`{rule}`",
            f"{truth['failures']:,}",
            f"{truth['rollouts']:,}",
            _chance(truth["probability"]) if truth["failures"] else "none found",
            " to ".join(map(_chance, truth["interval"])),
            f"{truth['ties']:,}",
        ]
        for rule, truth in summary["ground_truth"].items()
    ]
    return _table(["rule", "failures", "rollouts", "probability", "95 % interval", "ties"], rows)


def _estimates(summary: Summary) -> str:
    rules = summary["methods"]
    rows = [
        [f"`{method}`", *(_mean_and_sd(rules[rule][method]) for rule in rules)]
        for method in _methods(summary)
    ]
    truths = [_chance(summary["ground_truth"][rule]["probability"]) for rule in rules]
    return _table(["method", *(f"`{rule}`" for rule in rules)], [*rows, ["ground truth", *truths]])


def _accuracy(summary: Summary) -> str:
    heads = ["rule", "method", "runs", "z", "relative SD", "zero", "covers", "steps a run", "gain"]
    rows = [
        [
            f"`{rule}`" if method == next(iter(methods)) else "",
            f"`{method}`",
            str(row["runs"]),
            _shown(row["z"], "+.1f"),
            _ratio(row["relative_sd"]),
            _share(row["zero_share"]),
            _share(row["coverage"]),
            f"{row['steps']:,.0f}",
            _gain(row),
        ]
        for rule, methods in summary["methods"].items()
        for method, row in methods.items()
    ]
    return _table(heads, rows)


def _equal_steps(summary: Summary) -> str:
    rules = summary["equal_steps"]
    rows = [["steps", *(f"{rules[rule]['steps']:,.0f}" for rule in rules)]]
    rows += [
        [f"`{method}`", *(_ratio(rules[rule]["relative_error"][method]) for rule in rules)]
        for method in _methods(summary)
    ]
    return _table(["", *(f"`{rule}`" for rule in rules)], rows)


def _levels(summary: Summary) -> str:
    rules = summary["methods"]
    cells = {
        (run["method"], run["k"], run["rule"]): (
            f"{_chance(run['estimate']) if run['estimate'] else 'extinct'} ({len(run['levels']):,})"
        )
        for run in summary["levels"]
    }
    rows = [
        [f"`{method}`", str(k), *(cells[method, k, rule] for rule in rules)]
        for method in SPLITTING
        for k in sorted({k for _, k, _ in cells})
    ]
    return _table(["method", "K", *(f"`{rule}`" for rule in rules)], rows)


def _methods(summary: Summary) -> list[str]:
    rules = summary["methods"].values()
    return [method for method in METHODS if all(method in rows for rows in rules)]


def _mean_and_sd(row: dict[str, Any]) -> str:
    return _chance(row["mean"]) + ("" if row["sd"] is None else f" ({_chance(row['sd'])})")


def _gain(row: dict[str, Any]) -> str:
    if row["gain_interval"] is None:
        return _ratio(row["gain"])
    return f"{_ratio(row['gain'])} ({' to '.join(map(_ratio, row['gain_interval']))})"


def _chance(value: float) -> str:
    return f"{value:.2e}".replace("e-0", "e-") if value else "0"


def _ratio(value: float | None) -> str:
    if value is None:
        return _ABSENT
    return format(value, ",.0f" if value >= 10 else ".1f" if value >= 2 else ".2f")


def _share(value: float | None) -> str:
    return _shown(value, ".0%").replace("%", " %")


def _shown(value: float | None, form: str) -> str:
    return _ABSENT if value is None else format(value, form)


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Padded, so that it also reads well in a terminal."""
    lines = [heads, *rows]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
