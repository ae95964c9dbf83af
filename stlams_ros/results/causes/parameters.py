"""Where failures lie among a scenario's parameters, beside where all rollouts do.

A parameter matters if its distribution among the failures differs from its own, by the distance of
Kolmogorov and Smirnov (regional sensitivity analysis: Spear and Hornberger 1980).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stlams_ros.config.parts import Parts
from stlams_ros.driving.scenario.openscenario.values import Choice
from stlams_ros.results.causes.groups import Spread
from stlams_ros.results.causes.sample import Sample
from stlams_ros.results.drives import starts_of
from stlams_ros.sampling.repeat import Failure

_CHANCE = 1.63  # over the root of the sample's size: the shift that chance exceeds once in 100
_LEAST_SHIFT, _MARKED_SHIFT = 0.15, 0.4
_TAIL, _FEW_DRAWS = 0.1, 0.001  # shares of all rollouts
_APART = 0.88  # of the variance, between two clusters; halves of a uniform law have 0.75
_CLUSTER_SHARE, _CLUSTER_SIZE = 0.1, 5  # the least, the size in effective failures
_MANY_VALUES = 20
_NAMED = 2  # parameters that describe a group
_STORED, _STORED_DRAWS = 12, 1000


class Column(NamedTuple):
    """A parameter that varies, drawn or computed from drawn ones."""

    name: str
    failed: np.ndarray
    drawn: np.ndarray
    labels: Sequence[str]
    is_computed: bool

    @property
    def ranks(self) -> np.ndarray:
        """For each failure, the share of all rollouts with a lower value. A tie counts half."""
        rising = np.sort(self.drawn)
        places = [np.searchsorted(rising, self.failed, side) for side in ("left", "right")]
        return np.mean(places, axis=0) / len(rising)

    def shift(self, sample: Sample) -> float:
        values, counts = np.unique(self.drawn, return_counts=True)
        return float(
            np.abs(sample.below(self.failed, values) - counts.cumsum() / counts.sum()).max()
        )

    def matters(self, sample: Sample, least: float = _LEAST_SHIFT) -> bool:
        return self.shift(sample) > max(least, _CHANCE / math.sqrt(sample.effective_size))

    def values_text(self, sample: Sample) -> str:
        """Say where nine in ten of the sample lie."""
        if self.labels:
            shares = np.bincount(self.failed[sample.rows].astype(int), sample.shares)
            order = np.argsort(-shares, kind="stable")
            needed = order[: np.searchsorted(shares[order].cumsum(), 0.9) + 1]
            return " or ".join(self.labels[index] for index in needed)
        low, lower, upper, high = sample.quantiles(self.failed, [0.05, 0.1, 0.9, 0.95])
        under, over = np.mean(self.drawn < low), np.mean(self.drawn > high)
        if low == high:
            return f"{low:g}"
        if min(under, over) > (1 - under - over) / 6 + _FEW_DRAWS:  # both ends are real bounds
            return f"{_rounded(low)} to {_rounded(high)}"
        return f"at most {_rounded(upper)}" if under < over else f"at least {_rounded(lower)}"


def columns_of(parts: Parts, failures: Sequence[Failure]) -> list[Column]:
    """Leave out a computed parameter that only restates another, such as one in other units."""
    if parts.logical is None:
        return []
    parameters, n = parts.logical.parameters, len(failures)
    draws = np.vstack([starts_of(parts, failures)["parameters"], parameters.examples])
    scope, columns, orders = parameters.scenario(draws).scope, [], set()
    for name in sorted(scope, key=lambda name: name not in parameters.names):
        value = scope[name]
        labels, values = value if isinstance(value, Choice) else ((), value)
        if not isinstance(values, np.ndarray) or not np.isfinite(values).all():
            continue
        order = np.unique(values, return_inverse=True)[1]
        is_computed, values = name not in parameters.names, values.astype(float)
        if order.any() and not (is_computed and order.tobytes() in orders):
            orders |= {order.tobytes(), (order.max() - order).tobytes()}
            columns.append(Column(name, values[:n], values[n:], labels, is_computed))
    return columns


def by_shift(columns: Sequence[Column], sample: Sample) -> list[Column]:
    return sorted(columns, key=lambda column: -column.shift(sample))


def tails(columns: Sequence[Column]) -> np.ndarray:
    """Return (failures, 2 columns): how far into each outer tenth each lies, from 0 to 1."""
    ranks = np.column_stack([column.ranks for column in columns])
    return np.maximum(1 - np.hstack([ranks, 1 - ranks]) / _TAIL, 0)


def clusters(columns: Sequence[Column], group: Sample) -> list[Sample]:
    """Divide a group that lies in two separate stretches of a parameter, at Otsu's threshold."""
    for column in by_shift(columns, group):
        if not column.matters(group) or len(np.unique(column.drawn)) < _MANY_VALUES:
            continue
        rising = group.take(np.argsort(column.failed[group.rows], kind="stable"))
        values = column.failed[rising.rows] - rising.shares @ column.failed[rising.rows]
        lower = rising.shares.cumsum()[:-1]
        between = (rising.shares * values).cumsum()[:-1] ** 2 / (lower * (1 - lower) + 1e-12)
        if between.max() > _APART * (rising.shares @ values**2) > 0:
            below = np.arange(len(values)) <= between.argmax()
            parts = [rising.take(below), rising.take(~below)]
            if all(
                each.weights.sum() >= _CLUSTER_SHARE * group.weights.sum()
                and each.effective_size >= _CLUSTER_SIZE
                for each in parts
            ):
                return parts
    return [group]


def where(columns: Sequence[Column], group: Sample) -> dict[str, str]:
    marked = [each for each in by_shift(columns, group) if each.matters(group, _MARKED_SHIFT)]
    return {each.name: each.values_text(group) for each in marked[:_NAMED]}


def spreads(columns: Sequence[Column], whole: Sample, groups: Sequence[Sample]) -> list[Spread]:
    """A parameter that marks one small group matters too, though it shifts the whole little."""
    return [
        Spread(
            name=each.name,
            shift=each.shift(whole),
            matters=each.matters(whole) or any(each.matters(g, _MARKED_SHIFT) for g in groups),
            failed=each.failed.tolist(),
            drawn=[float(f"{value:.6g}") for value in each.drawn[:_STORED_DRAWS]],
            labels=list(each.labels),
        )
        for each in by_shift(columns, whole)[:_STORED]
    ]


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"
