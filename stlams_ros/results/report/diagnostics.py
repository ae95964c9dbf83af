"""How the estimate came about, in notes and charts. A chart that says nothing is left out."""

import numpy as np

from stlams_ros.results.report.chart import Axis, Chart
from stlams_ros.results.report.markup import Markup, counted, join, tag
from stlams_ros.sampling.result import Result

_MAX_REPEATS_DRAWN = 20
_MAX_POINTS = 300
_BULK = 0.99  # the curve ends where this share of the drives is reached


def diagnostics(result: Result) -> Markup:
    figures = [
        _curve(result),
        _levels(result),
        _ancestors(result),
        _repeats(result),
    ]
    notes = [tag("p", text, class_="note") for text in result.notes]
    title = tag("h2", "How the estimate came about", class_="part")
    return join(
        [title if notes or any(figures) else None, notes, tag("div", figures, class_="charts")]
    )


def _curve(result: Result) -> Markup | None:
    thresholds, chances = result.curve
    shown = (chances > 0) & (np.arange(len(chances)) <= np.searchsorted(chances, _BULK))
    thresholds, chances = _thinned(thresholds[shown]), _thinned(chances[shown])
    if len(chances) < 2:
        return None
    low, high = result.interval
    x = Axis.around("threshold on the robustness", [result.threshold, *thresholds])
    chart = Chart(x, Axis.decades("probability", low or chances[0]))
    chart.line(thresholds, chances, "series")
    if result.probability > 0:
        chart.upright(result.threshold, low, high, "interval")
        chart.dot(result.threshold, result.probability, "mark")
    return chart.figure(
        "Probability against threshold",
        "The chance that a drive's robustness ends below each value. Near misses lie to the right.",
    )


def _levels(result: Result) -> Markup | None:
    repeats = [stages.levels for stages in result.stages[:_MAX_REPEATS_DRAWN]]
    if not any(np.isfinite(levels).any() for levels in repeats):
        return None
    ranked = f"score ({result.score})" if result.score else "guide to failure"
    y = Axis.around(f"level of the {ranked}", np.concatenate(repeats)).padded()
    chart = Chart(Axis.around("stage", [0, max(map(len, repeats))], whole=True), y)
    for levels in repeats:
        (finite,) = np.isfinite(levels).nonzero()
        chart.line(_thinned(finite + 1), _thinned(levels[finite]), _style(result))
    others = "clones of others" if result.score else "Markov chains that start from the others"
    text = f"Each stage replaces the rollouts that score at or above its level by {others}."
    return chart.figure("Levels by stage", text + _which_repeats(result))


def _ancestors(result: Result) -> Markup | None:
    repeats = [np.r_[result.n, stages.ancestors] for stages in result.stages[:_MAX_REPEATS_DRAWN]]
    if all(len(alive) == 1 for alive in repeats):
        return None
    x = Axis.around("stage", [0, max(map(len, repeats)) - 1], whole=True)
    chart = Chart(x, Axis.around("ancestors", [0, result.n], whole=True))
    for alive in repeats:
        chart.line(_thinned(np.arange(len(alive))), _thinned(alive), _style(result))
    text = "First rollouts that still have descendants. The interval rests on those at the end."
    return chart.figure("Ancestors by stage", text + _which_repeats(result))


def _repeats(result: Result) -> Markup | None:
    estimates = np.sort(result.estimates)
    if len(estimates) < 2 or estimates[-1] == 0:
        return None
    (found,) = estimates.nonzero()
    x = Axis.around("repeats, by their estimate", [0, len(estimates) + 1], whole=True)
    low, high = result.interval
    y = Axis.decades("estimate", min(estimates[found[0]], low or 1), max(estimates[-1], high))
    chart = Chart(x, y)
    chart.band(low, high, "confidence")
    for rank in _thinned(found, 60):
        chart.dot(rank + 1, estimates[rank], "point")
    text = "The band is the 95 % interval of their mean."
    if none := len(estimates) - len(found):
        text += f" Not drawn: {counted(none, 'repeat')} with no failure, counted as 0."
    return chart.figure("The repeats", text)


def _style(result: Result) -> str:
    return "series" if len(result.stages) == 1 else "series faint"


def _which_repeats(result: Result) -> str:
    if len(result.stages) > _MAX_REPEATS_DRAWN:
        return f" A line for each of the first {_MAX_REPEATS_DRAWN} repeats."
    return " A line a repeat." if len(result.stages) > 1 else ""


def _thinned(values: np.ndarray, most: int = _MAX_POINTS) -> np.ndarray:
    if len(values) <= most:
        return values
    return values[np.linspace(0, len(values) - 1, most).round().astype(int)]
