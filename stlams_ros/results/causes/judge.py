"""Why a drive broke the rule: which vehicle, which predicates and which step."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.config.parts import Parts
from stlams_ros.errors import InputError
from stlams_ros.results.manifest import definitions_of
from stlams_ros.stl import BatchMonitor, body_of, parse
from stlams_ros.stl.formula import (
    PRESENT,
    Arithmetic,
    Comparison,
    Formula,
    Quantifier,
    Signal,
    as_text,
)

_MAX_CONDITIONS = 24
_TINY = np.finfo(float).tiny


class Condition(NamedTuple):
    """One of the rule's comparisons at one step."""

    text: str
    predicate: str | None  # the name that the rule knows it by, if it has one of its own
    step: int
    margin: float
    holds: bool
    within: str | None = None  # else the smallest predicate that it is a part of

    @property
    def name(self) -> str:
        return self.predicate or self.text


class Cause(NamedTuple):
    """A failure as it stood when it became certain."""

    step: int  # at which the rule was broken
    slot: int | None  # the other vehicle; None if the ego alone decides
    # The condition that sets the robustness, which a temporal operator may take from another
    # step, and each that would have prevented the failure by going the other way. Never empty.
    needed: list[Condition]
    others: list[Condition]  # the rule's other conditions, for that vehicle and step


class Judge:
    """Explains drives by one rule."""

    def __init__(self, parts: Parts) -> None:
        self._signals, self._monitor = parts.signals, parts.monitor
        formula, body = parts.rule.formula, body_of(parts.rule.formula)
        self._body = None
        if body is not formula:
            self._body = BatchMonitor(body, self._monitor.dt, None, self._monitor.members)
        self._threshold = parts.config.sampling.threshold
        self._namings = _namings(parts)

    def __call__(self, world: np.ndarray, last: int) -> tuple[np.ndarray, Cause]:
        """Return the margin a step, and the cause of a failure that became certain at `last`."""
        signals = self._signals.of_drive(world)
        margin, broken_at = np.full(len(world), np.nan), None
        if self._body is not None:
            atoms = _signed_margins(self._body, signals, len(world))
            margin = self._body.evaluate(atoms[None])[0]
            broken_at = int(self._body.evaluate(atoms[None, : last + 1])[0].argmin())
        atoms = _signed_margins(self._monitor, signals, len(world))
        return margin, self._cause(atoms[: last + 1], broken_at)

    def cause(self, world: np.ndarray) -> Cause:
        """Return that of a drive which ends where its failure became certain."""
        return self(world, len(world) - 1)[1]

    def robustness(self, world: np.ndarray) -> tuple[float, np.ndarray]:
        """Return that of a whole drive, and the margin a step. Neither is ever exactly 0."""
        signals, margin = self._signals.of_drive(world), np.full(len(world), np.nan)
        if self._body is not None:
            margin = self._body.evaluate(_signed_margins(self._body, signals, len(world))[None])[0]
        atoms = _signed_margins(self._monitor, signals, len(world))
        return float(self._monitor.evaluate(atoms[None])[0, 0]), margin

    def _cause(self, margins: np.ndarray, broken_at: int | None) -> Cause:
        found = self._monitor.explain(margins)
        step = int(found.step) if broken_at is None else broken_at
        candidates = [
            index
            for index, atom in enumerate(self._monitor.atoms)
            if atom.member in (None, found.member)
            and atom.text != PRESENT
            and (index, step) != (found.atom, found.step)
        ][:_MAX_CONDITIONS]
        flipped = np.repeat(margins[None], len(candidates), axis=0)
        flipped[np.arange(len(candidates)), step, candidates] *= -1
        prevents = self._monitor.evaluate(flipped)[:, 0] > self._threshold
        needed: list[Condition] = []
        others: list[Condition] = []
        for index, is_needed in zip(candidates, prevents, strict=True):
            (needed if is_needed else others).append(self._condition(margins, step, index))
        deciding = Condition(found.text, None, step, -np.inf, holds=False)
        if found.atom is not None:
            deciding = self._condition(margins, int(found.step), found.atom)
        needed.insert(0 if deciding.step == step else len(needed), deciding)
        # One that has just turned tells what happened, even if another is nearer to turning back.
        before, now = margins[max(step - 1, 0)] > 0, margins[step] > 0
        turned = [
            self._condition(margins, step, index)
            for index in [*candidates, found.atom]
            if index is not None and before[index] != now[index]
        ]
        needed.sort(key=lambda condition: condition not in turned)
        return Cause(step, None if found.member is None else int(found.member) + 1, needed, others)

    def _condition(self, margins: np.ndarray, step: int, index: int) -> Condition:
        text, margin = self._monitor.atoms[index].text, float(margins[step, index])
        shown = 0.0 if abs(margin) == _TINY else margin
        written, name, within = self._namings.get(text, _Naming(text))
        return Condition(written, name, step, shown, margin > 0, within)


def _signed_margins(monitor: BatchMonitor, signals: dict[str, np.ndarray], n: int) -> np.ndarray:
    """A margin of exactly 0 cannot tell a kept step from a broken one, so it gets a sign."""
    margins, truths = monitor.margins(signals, n)
    return np.where(margins == 0, truths * _TINY, margins)


class _Naming(NamedTuple):
    text: str
    predicate: str | None = None
    within: str | None = None


def _namings(parts: Parts) -> dict[str, _Naming]:
    """Return how the rule's author knows each comparison, by the monitor's expanded text of it."""
    definitions = definitions_of(parts.rule.text, parts.config.rules)
    constants = parts.config.rule_parameters.model_dump()
    bodies, terms = {}, {}
    for name in definitions:
        with contextlib.suppress(InputError):  # its comparisons then go without a name
            tree = parse(f"exists o: {name}", definitions, constants)
            if isinstance(tree, Quantifier):
                bodies[name] = body = tree.operands[0]
                parse(f"exists o: {name} > 0", definitions, constants)  # refuses all but a quantity
                if isinstance(body, Comparison) and isinstance(body.operands[0], Arithmetic):
                    terms[body.operands[0]] = Signal(name)
    written = {
        text: _Naming(as_text(_abridged(node, terms)))
        for text, node in _comparisons(parts.rule.formula).items()
    }
    held, namings = {name: _comparisons(body) for name, body in bodies.items()}, dict(written)
    # The smallest predicate that holds a comparison comes last, and so names it.
    for name in sorted(held, key=lambda name: -len(held[name])):
        for text in held[name]:
            if isinstance(bodies[name], Comparison):
                namings[text] = _Naming(" ".join(definitions[name].split()), predicate=name)
            else:
                namings[text] = written.get(text, _Naming(text))._replace(within=name)
    return namings


def _abridged(node: Any, terms: Mapping[Arithmetic, Signal]) -> Any:
    """Put the names of the rule's quantities back in place of their definitions."""
    if not isinstance(node, Arithmetic | Comparison):
        return node
    if isinstance(node, Arithmetic) and node in terms:
        return terms[node]
    operands: Any = tuple(_abridged(operand, terms) for operand in node.operands)
    return dataclasses.replace(node, operands=operands)


def _comparisons(formula: Formula) -> dict[str, Comparison]:
    found, waiting, seen = {}, [formula], set()
    while waiting:
        node = waiting.pop()
        if isinstance(node, Comparison):
            found[as_text(node)] = node
        elif id(node) not in seen:  # definitions may be shared many times over
            seen.add(id(node))
            waiting.extend(getattr(node, "operands", ()))
    return found
