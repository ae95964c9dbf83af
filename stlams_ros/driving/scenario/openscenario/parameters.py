"""Draws a scenario's parameters, from their distributions given that they keep the constraints."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.driving.scenario.openscenario.declarations import (
    constraints,
    declarations_in,
    declare,
    type_of,
    unknown_parameter,
)
from stlams_ros.driving.scenario.openscenario.distributions import Distribution, Table, from_config
from stlams_ros.driving.scenario.openscenario.document import Node
from stlams_ros.driving.scenario.openscenario.settings import ParameterSettings
from stlams_ros.driving.scenario.openscenario.values import (
    TEXT_TYPES,
    WHOLE_TYPES,
    Choice,
    Value,
    resolve,
    to_number,
    to_text,
    typed,
)
from stlams_ros.driving.scenario.openscenario.variation import read_variation
from stlams_ros.errors import InputError, RunError
from stlams_ros.sampling.noise import Noise

MIN_ALLOWED = 1e-3  # share of the draws
TRIALS = 20_000  # draws that measure that share
_MAX_TRIES_AT_ONCE = 32
_MAX_GRID = 1_000_000  # combinations, allowed or not


class Grid(NamedTuple):
    """All allowed combinations, in the order of their draws."""

    tables: list[Table]
    rows: np.ndarray  # (combinations, tables): the row that each takes of each table


class Parameters:
    """A batch's draws are a matrix with a column for each of `names`.

    Its entries are numbers or, where the distribution is a table, the indices of rows.
    """

    def __init__(
        self, scenario: Node, variation: Node | None, settings: Mapping[str, ParameterSettings]
    ) -> None:
        self._scenario = scenario
        self._types = {name: type_of(one) for name, one in declarations_in(scenario).items()}
        for name in settings:
            if name not in self._types:
                raise InputError(f"parameters.{name}: {unknown_parameter(name, scenario)}")
        own = from_config(settings)
        theirs = read_variation(variation, scenario, settings) if variation else []
        self._fixed: dict[str, Value] = {}
        self._options: dict[str, Choice | np.ndarray] = {}
        self._distributions: list[Distribution] = []
        self.origins: dict[str, dict[str, str]] = {}  # by file, each distribution in words
        for distribution in filter(None, (_without(one, settings) for one in theirs)):
            self._add(distribution, variation.path.name if variation else "")
        for distribution in own:
            self._add(distribution, "the config")
        self.names = [name for one in self._distributions for name in one.names]
        self.given = {*self._fixed, *self.names}
        self.discrete = all(isinstance(one, Table) for one in self._distributions)
        self._uniforms = sum(one.uniforms for one in self._distributions)
        self.examples, self.allowed_share = self._try_out()

    def draw(self, noise: Noise) -> np.ndarray:
        """Return each rollout's first allowed draw."""
        tries = min(math.ceil(1.5 / self.allowed_share), _MAX_TRIES_AT_ONCE)
        u = noise.uniform(tries, self._uniforms)
        draws, waiting = np.empty((len(u), len(self.names))), np.arange(len(u))
        for _ in range(math.ceil(100 / (self.allowed_share * tries))):
            tried = self._values(u[waiting].reshape(len(waiting) * tries, self._uniforms))
            allowed = self._allowed(tried).reshape(len(waiting), tries)
            draws[waiting] = tried[np.arange(len(waiting)) * tries + allowed.argmax(axis=1)]
            waiting = waiting[~allowed.any(axis=1)]
            if not len(waiting):
                return draws
            u = noise.uniform(tries, self._uniforms)
        raise RunError(f"{self._scenario.path}: no draw of the parameters kept the constraints.")

    def medians(self, names: Iterable[str]) -> dict[str, float]:
        """Return the draw that gives each its median or, if it is text, its likeliest value."""
        found = {}
        for name in names:
            if name not in self.names:
                drawn = ", ".join(self.names) or "none"
                raise InputError(f"simulator.at_median: {name} is not drawn. These are: {drawn}.")
            column, options = self.examples[:, self.names.index(name)], self._options.get(name)
            if isinstance(options, Choice):
                chosen = options.chosen[column.astype(int)]
                found[name] = column[np.bincount(chosen)[chosen].argmax()]
            else:
                values = column if options is None else options[column.astype(int)]
                found[name] = column[np.argsort(values, kind="stable")[len(values) // 2]]
        return found

    def held(self, draws: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        """Return the draws with these values, but for any that would then break a constraint."""
        changed = draws.copy()
        changed[:, [self.names.index(name) for name in values]] = list(values.values())
        return np.where(self._allowed(changed)[:, None], changed, draws)

    def grid(self, most: int) -> Grid:
        """Raise InputError unless there are at most so many combinations, all equally likely."""
        tables, path = [], self._scenario.path
        for one in self._distributions:
            if not isinstance(one, Table) or np.ptp(one.weights) > 1e-12:
                raise InputError(
                    f"{path}: a sweep needs lists of equally likely values, and "
                    f"{' & '.join(one.names)} is {one.words}."
                )
            tables.append(one)
        sizes = [len(table.rows) for table in tables]
        if (count := math.prod(sizes)) <= _MAX_GRID:
            rows = np.indices(sizes).reshape(len(sizes), count).T
            draws = rows.repeat([len(table.names) for table in tables], axis=1).astype(float)
            chunks = np.array_split(draws, math.ceil(count / TRIALS))
            rows = rows[np.concatenate([self._allowed(chunk) for chunk in chunks])]
            if (count := len(rows)) <= most:
                return Grid(tables, rows)
        raise InputError(
            f"{path}: its parameters have {count:,} combinations, and a sweep runs at most "
            f"{most:,}. Fix some of them."
        )

    def scenario(self, draws: np.ndarray) -> Node:
        """Return the scenario's root, with the parameters of these rollouts in scope."""
        given = dict(self._fixed)
        for name, column in zip(self.names, draws.T, strict=True):
            options = self._options.get(name)
            if isinstance(options, Choice):
                given[name] = Choice(options.options, options.chosen[column.astype(int)])
            elif options is not None:
                given[name] = options[column.astype(int)]
            else:
                given[name] = np.rint(column) if self._types[name] in WHOLE_TYPES else column
        return declare(self._scenario, given)

    def of_rollout(self, draw: np.ndarray) -> dict[str, Any]:
        """Return all of the scenario's parameters for one draw, as plain values of their types."""
        values: dict[str, Any] = {}
        for name, value in self.scenario(draw[None]).scope.items():
            if isinstance(value, Choice):
                value = value.options[value.chosen[0]]
            one, kind = np.ravel(value)[0].item(), self._types[name]
            if kind in TEXT_TYPES:
                values[name] = to_text(one)
            elif kind == "double" or not math.isfinite(one):
                values[name] = one
            else:
                values[name] = bool(one) if kind == "boolean" else round(one)
        return values

    def describe(self) -> list[str]:
        """Return which distribution a probability refers to, in sentences."""
        sentences = [
            f"Parameters from {origin}: {'; '.join(f'{k} is {v}' for k, v in given.items())}."
            for origin, given in self.origins.items()
        ]
        if not self.names:
            return [*sentences, "No parameter varies: the result is for one concrete scenario."]
        if self.allowed_share == 1:
            return [*sentences, f"Others are as declared. All of {TRIALS:,} draws were allowed."]
        return [
            *sentences,
            f"Others are as declared. {1 - self.allowed_share:.2%} of {TRIALS:,} draws were not "
            "allowed by the constraints, and the probability is that among the allowed ones.",
        ]

    def _add(self, distribution: Distribution, origin: str) -> None:
        is_fixed = isinstance(distribution, Table) and len(distribution.rows) == 1
        for column, name in enumerate(distribution.names):
            try:
                if isinstance(distribution, Table):
                    self._add_options(name, [row[column] for row in distribution.rows])
                elif self._types[name] == "boolean":
                    raise InputError("a boolean takes a choice between true and false.")
            except InputError as error:
                raise InputError(f"the parameter {name}, as {origin} gives it: {error}") from None
        words = distribution.words
        if isinstance(distribution, Table) and is_fixed:
            words = " & ".join(distribution.rows[0])
        else:
            self._distributions.append(distribution)
        self.origins.setdefault(origin, {})[" & ".join(distribution.names)] = words

    def _add_options(self, name: str, texts: list[str]) -> None:
        kind = self._types[name]
        values: list[Any] = [typed(resolve(text, {}), kind) for text in texts]
        if len(values) == 1:
            self._fixed[name] = values[0]
        elif kind in TEXT_TYPES:
            options, chosen = np.unique([to_text(value) for value in values], return_inverse=True)
            self._options[name] = Choice(tuple(options.tolist()), chosen)
        else:
            self._options[name] = np.array(values)

    def _values(self, u: np.ndarray) -> np.ndarray:
        ends = np.cumsum([one.uniforms for one in self._distributions], dtype=int)
        parts = zip(self._distributions, np.split(u, ends, axis=1), strict=False)
        return np.hstack([u[:, :0], *(one.draw(part) for one, part in parts)])

    def _allowed(self, draws: np.ndarray) -> np.ndarray:
        allowed: np.ndarray = np.isfinite(draws).all(axis=1)
        for _, _, kept in constraints(self.scenario(draws)):
            allowed &= kept
        return allowed

    def _try_out(self) -> tuple[np.ndarray, float]:
        """Return allowed draws that are the same in every run, and their share of all."""
        count = TRIALS if self.names else 1
        draws = self._values(Noise(0, np.arange(count), 0, "trials").uniform(self._uniforms))
        allowed = self._allowed(draws)
        if allowed.mean() >= MIN_ALLOWED:
            return draws[allowed], float(allowed.mean())
        broken = [
            (float(np.mean(kept)), name, node)
            for name, node, kept in constraints(self.scenario(draws))
        ]
        if (
            not broken
            or min(broken, key=lambda one: one[0])[0] > np.isfinite(draws).all(axis=1).mean()
        ):
            raise InputError("parameters: next to no observation lies within the `range`.")
        share, name, node = min(broken, key=lambda one: one[0])
        if not self.names:
            value = self.of_rollout(draws[0])[name]
            raise node.error(f"{name} is {value}, which its constraints do not allow.")
        raise node.error(
            f"fewer than {MIN_ALLOWED:.1%} of the draws keep all constraints; {share:.1%} keep "
            f"those of {name}. Change the distributions, or the fixed values."
        )


def _without(
    distribution: Distribution, settings: Mapping[str, ParameterSettings]
) -> Distribution | None:
    """Take the config's parameters out of a table. Fixing one of its values picks those rows."""
    if not isinstance(distribution, Table):
        return distribution
    names, rows = distribution.names, distribution.rows
    matching = np.ones(len(rows), bool)
    for column, name in enumerate(names):
        if name in settings and (value := settings[name].value) is not None:
            matches = matching & [_same(row[column], value) for row in rows]
            matching = matches if matches.any() else matching
    kept = [column for column, name in enumerate(names) if name not in settings]
    if not kept:
        return None
    weights = (distribution.weights * matching).tolist()
    return Table([names[i] for i in kept], [[row[i] for i in kept] for row in rows], weights)


def _same(a: str, b: str) -> bool:
    try:
        return bool(a == b or to_number(a) == to_number(b))
    except InputError:
        return False
