"""Charts of where the failures lie among the parameters, beside where all rollouts do."""

import itertools
from collections.abc import Sequence

import numpy as np

from stlams_ros.results.causes.grouping import MAX_SHOWN
from stlams_ros.results.causes.groups import Causes, Spread
from stlams_ros.results.causes.sample import Sample
from stlams_ros.results.report.chart import Axis, Chart
from stlams_ros.results.report.markup import Markup, join, number, tag
from stlams_ros.sampling.repeat import Failure

_BINS, _MAX_VALUES, _MAX_CHARTS, _MAX_DOTS = 20, 8, 7, 500


def parameters_section(causes: Causes, failures: Sequence[Failure]) -> Markup | None:
    if not causes.parameters:
        return None
    shares, groups = Sample.of(failures).shares, np.zeros(len(failures), int)
    for place, group in enumerate(causes.groups):
        groups[group.members] = min(place, MAX_SHOWN)
    spreads = sorted(causes.parameters, key=lambda each: not each.matters)
    figures = [_histogram(each, shares, groups) for each in spreads[:_MAX_CHARTS]]
    if len(spreads) > 1:
        figures.insert(0, _scatter(spreads[0], spreads[1], groups))
    marked = [each.name for each in spreads if each.matters]
    text = f"These matter, the most first: {', '.join(marked)}." if marked else "None stands out."
    return join(
        [
            tag("h2", "Where among the parameters", class_="part"),
            tag("p", text, " Grey is all rollouts. The colours are the groups of failures."),
            tag("div", figures, class_="charts filled"),
        ]
    )


def _histogram(spread: Spread, shares: np.ndarray, groups: np.ndarray) -> Markup:
    x, drawn, failed = _axis(spread)
    edges = np.linspace(x.low, x.high, (len(x.names) or _BINS) + 1)
    usual = np.histogram(drawn, edges)[0] / len(drawn)
    by_group = [
        np.histogram(failed, edges, weights=shares * (groups == g))[0]
        for g in range(groups.max() + 1)
    ]
    tops = np.cumsum([0 * usual, *by_group], axis=0)
    chart = Chart(x, Axis("share, %", 0, 105 * max(usual.max(), tops.max())))
    inset = 0.2 * (edges[1] - edges[0])
    for place, (left, right) in enumerate(itertools.pairwise(edges)):
        chart.bar((left, right), (0, 100 * usual[place]), "usual")
        for group in np.flatnonzero(np.diff(tops[:, place])):
            heights = 100 * tops[group, place], 100 * tops[group + 1, place]
            chart.bar((left + inset, right - inset), heights, f"failed group{group}")
    verdict = "It matters" if spread.matters else "No clear effect"
    caption = f"{verdict}: their distance is {number(round(spread.shift, 2))}, of at most 1."
    return chart.figure(spread.name, caption)


def _scatter(first: Spread, second: Spread, groups: np.ndarray) -> Markup:
    (x, *across), (y, *up) = _axis(first), _axis(second)
    chart = Chart(x.padded(), y.padded()._replace(names=[name[:5] for name in y.names]))
    styles = ["usual"] * _MAX_DOTS, [f"failed group{group}" for group in groups[:_MAX_DOTS]]
    for xs, ys, own in zip(across, up, styles, strict=True):
        # Dots on a few values would hide each other.
        jitter = np.random.default_rng(0).uniform(-0.3, 0.3, (2, len(xs)))
        xs, ys = xs + jitter[0] * bool(x.names), ys + jitter[1] * bool(y.names)
        for one in zip(xs, ys, own, strict=False):
            chart.dot(*one, radius=2.2)
    return chart.figure("The first two together", "A dot is a rollout, whatever its weight.")


def _axis(spread: Spread) -> tuple[Axis, np.ndarray, np.ndarray]:
    """Return its axis, and the places of all rollouts and of the failures. Few values get names."""
    values = np.r_[spread.drawn, [float(f"{value:.6g}") for value in spread.failed]]
    axis, (distinct, places) = (
        Axis.around(spread.name, values),
        np.unique(values, return_inverse=True),
    )
    if spread.labels or len(distinct) <= _MAX_VALUES:
        names = [spread.labels[int(each)] if spread.labels else number(each) for each in distinct]
        axis, values = Axis(spread.name, -0.5, len(names) - 0.5, names=names), places
    return axis, values[: len(spread.drawn)], values[len(spread.drawn) :]
