"""Distributions of parameters. Each turns uniform numbers into values for the names that it has."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from scipy import special, stats

from stlams_ros.driving.scenario.openscenario.settings import ParameterSettings
from stlams_ros.errors import InputError
from stlams_ros.inputs.table import read_table

Range = tuple[float, float]
_SHOWN = 8  # values of a table in its description


class Distribution(Protocol):
    names: tuple[str, ...]
    uniforms: int  # how many it needs for one draw

    @property
    def words(self) -> str:
        """What it is, for the result."""

    def draw(self, u: np.ndarray) -> np.ndarray:
        """Map (draws, uniforms) to (draws, names). NaN marks a draw that is not allowed."""


class Table:
    """Rows of values as text, with weights. A draw is the row's index, for each name."""

    uniforms = 1

    def __init__(
        self, names: Sequence[str], rows: Sequence[Sequence[str]], weights: Sequence[float]
    ) -> None:
        self.names = tuple(names)
        self.rows = [tuple(row) for row, weight in zip(rows, weights, strict=True) if weight > 0]
        self.weights = np.array([weight for weight in weights if weight > 0], dtype=float)
        self.weights /= self.weights.sum()

    @property
    def words(self) -> str:
        equal = np.ptp(self.weights) < 1e-12
        shown = [
            " & ".join(row) + ("" if equal else f" ({weight:.3g})")
            for row, weight in zip(self.rows, self.weights, strict=True)
        ]
        if len(shown) > _SHOWN:
            shown = [*shown[:2], "...", f"{shown[-1]} ({len(shown):,} values)"]
        return f"one of {', '.join(shown)}" + (", equally likely" if equal else "")

    def draw(self, u: np.ndarray) -> np.ndarray:
        row = np.searchsorted(np.cumsum(self.weights)[:-1], u, side="right")
        return row.repeat(len(self.names), axis=1).astype(float)


class Parametric:
    """One of SciPy's distributions, cut to a range."""

    uniforms = 1

    def __init__(self, name: str, law: Any, words: str, limits: Range | None = None) -> None:
        self.names: tuple[str, ...] = (name,)
        self.whole = hasattr(law, "pmf")
        self.words = words + (f", cut to [{limits[0]:g}, {limits[1]:g}]" if limits else "")
        low, high = limits or (-math.inf, math.inf)
        low = math.ceil(low) - 1 if self.whole and limits else low
        # Far out on the right, only the survival function has the digits.
        self._law, self._right = law, bool(low > law.median())
        self._ends = law.sf([high, low]) if self._right else law.cdf([low, high])
        if not self._ends[1] > self._ends[0]:
            raise InputError("no value of the distribution lies within its range.")

    def draw(self, u: np.ndarray) -> np.ndarray:
        share = self._ends[0] + (1.0 - u if self._right else u) * (self._ends[1] - self._ends[0])
        return np.asarray(self._law.isf(share) if self._right else self._law.ppf(share))


def uniform(name: str, low: float, high: float, limits: Range | None = None) -> Parametric:
    law = stats.uniform(low, high - low)
    return Parametric(name, law, f"uniform from {low:g} to {high:g}", limits)


def normal(name: str, mean: float, sd: float, limits: Range | None) -> Parametric:
    return Parametric(name, stats.norm(mean, sd), f"normal, mean {mean:g}, SD {sd:g}", limits)


def lognormal(name: str, mean: float, sd: float, limits: Range | None) -> Parametric:
    variance = math.log1p((sd / mean) ** 2)
    law = stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-0.5 * variance))
    return Parametric(name, law, f"lognormal, mean {mean:g}, SD {sd:g}", limits)


def poisson(name: str, mean: float, limits: Range | None) -> Parametric:
    return Parametric(name, stats.poisson(mean), f"Poisson, mean {mean:g}", limits)


class Histogram:
    """A bin is picked by its weight, and the value is uniform within it."""

    uniforms = 2

    def __init__(self, name: str, bins: Sequence[Range], weights: Sequence[float]) -> None:
        self.names: tuple[str, ...] = (name,)
        self._bins = np.array(bins)
        self._shares = np.cumsum(weights)[:-1] / sum(weights)
        low, high = self._bins.min(), self._bins.max()
        self.words = f"a histogram of {len(bins)} bins from {low:g} to {high:g}"

    def draw(self, u: np.ndarray) -> np.ndarray:
        low, high = self._bins[np.searchsorted(self._shares, u[:, 0], side="right")].T
        return np.asarray(low + u[:, 1] * (high - low))[:, None]


class Observed:
    """A kernel density estimate: a row of the file, blurred by a Gaussian.

    The columns that have no bandwidth of their own share a blur with their own covariance, scaled
    by Scott's rule, which leaves their correlations as they are.
    """

    def __init__(self, path: Path, columns: Mapping[str, ParameterSettings]) -> None:
        self.names, self.uniforms = tuple(columns), 1 + len(columns)
        wanted = [settings.column or name for name, settings in columns.items()]
        table = read_table(path, wanted)
        rows = np.column_stack([table.columns[column] for column in wanted])
        self._rows = rows[np.isfinite(rows).all(axis=1)]
        if len(self._rows) < 2:
            raise InputError(f"{path}: fewer than 2 rows have a number for {', '.join(wanted)}.")
        given = np.array([settings.bandwidth for settings in columns.values()], dtype=float)
        free = np.isnan(given)
        factor = len(self._rows) ** (-1 / (len(columns) + 4))
        blur = np.atleast_2d(np.cov(self._rows.T)) * factor**2 * np.outer(free, free)
        blur += np.diag(np.where(free, 0.0, given**2))
        spread, axes = np.linalg.eigh(blur)
        self._root = axes * np.sqrt(np.maximum(spread, 0.0)) @ axes.T
        self._scales = np.array([settings.scale for settings in columns.values()])
        self._limits = np.array([one.range or (-math.inf, math.inf) for one in columns.values()]).T
        widths = ", ".join(f"{width:.3g}" for width in np.sqrt(np.diag(blur)))
        gaps = len(rows) - len(self._rows)
        self.words = (
            f"one of the {len(self._rows):,} rows of {path.name} ({', '.join(wanted)}), blurred "
            f"with SD {widths}" + (f"; {gaps:,} rows with empty cells are left out" if gaps else "")
        )

    def draw(self, u: np.ndarray) -> np.ndarray:
        values = self._rows[(u[:, 0] * len(self._rows)).astype(int)]
        # Summed in a fixed order, so that a draw does not depend on the size of its batch.
        for noise, weights in zip(special.ndtri(u[:, 1:]).T, self._root, strict=True):
            values += noise[:, None] * weights
        values *= self._scales
        return np.where((values >= self._limits[0]) & (values <= self._limits[1]), values, np.nan)


def from_config(parameters: Mapping[str, ParameterSettings]) -> list[Distribution]:
    """Return the distributions of the config. Parameters that name one file share one."""
    found: list[Distribution] = []
    observed: dict[str, dict[str, ParameterSettings]] = {}
    for name, one in parameters.items():
        if one.observed is not None:
            observed.setdefault(str(Path(one.observed).resolve()), {})[name] = one
            continue
        try:
            found.append(_single(name, one))
        except InputError as error:
            raise InputError(f"parameters.{name}: {error}") from None
    return found + [Observed(Path(path), columns) for path, columns in observed.items()]


def _single(name: str, one: ParameterSettings) -> Distribution:
    if one.uniform:
        return uniform(name, *one.uniform, one.range)
    if one.normal:
        return normal(name, one.normal.mean, one.normal.sd, one.range)
    if one.lognormal:
        return lognormal(name, one.lognormal.mean, one.lognormal.sd, one.range)
    choice = one.choice or {str(one.value): 1.0}
    return Table([name], [[value] for value in choice], list(choice.values()))
