"""Why a drive broke the rule: which vehicle, which predicate and which step."""

import contextlib
from typing import NamedTuple

import numpy as np

from stlams_ros.driving.loop import Parts
from stlams_ros.errors import InputError
from stlams_ros.results.manifest import definitions_of
from stlams_ros.stl import BatchMonitor, body_of, parse
from stlams_ros.stl.formula import PRESENT, Comparison, Quantifier, as_text

_MOST_CONDITIONS = 24


class Condition(NamedTuple):
    """One of the rule's comparisons at the deciding step."""

    text: str
    predicate: str | None  # the name that the rule knows it by, if it has one of its own
    margin: float
    holds: bool


class Cause(NamedTuple):
    """Where the robustness of the failure comes from."""

    step: int
    slot: int | None  # the other vehicle; None if the ego alone decides
    deciding: Condition
    others: list[Condition]  # the rule's other comparisons, for the same vehicle and step


class Judge:
    """Explains drives by one rule."""

    def __init__(self, parts: Parts) -> None:
        self._signals, self._monitor = parts.signals, parts.monitor
        formula, body = parts.rule.formula, body_of(parts.rule.formula)
        self._body = None
        if body is not formula:
            self._body = BatchMonitor(body, self._monitor.dt, None, self._monitor.members)
        self._predicates = _predicates(parts)

    def __call__(self, world: np.ndarray, last: int) -> tuple[np.ndarray, Cause]:
        """Return the margin a step, and the cause as it stood at `last`, when it became certain."""
        signals = self._signals(np.ascontiguousarray(world))
        margin = np.full(len(world), np.nan)
        if self._body is not None:
            margin = self._body.evaluate(self._body.margins(signals, len(world))[0][None])[0]
        margins, truths = self._monitor.margins(signals, len(world))
        found = self._monitor.explain(margins[: last + 1])
        if margin[found.step] == 0 or not margins[found.step].all():
            # On the boundary the robustness cannot tell a kept step from a broken one.
            nudged = np.where(margins == 0, truths * np.finfo(float).tiny, margins)
            found = self._monitor.explain(nudged[: last + 1])
        conditions = {
            index: Condition(
                *self._predicates.get(atom.text, (atom.text, None)),
                float(margins[found.step, index]),
                bool(truths[found.step, index] > 0),
            )
            for index, atom in enumerate(self._monitor.atoms)
            if atom.member in (None, found.member) and (atom.text != PRESENT or index == found.atom)
        }
        deciding = Condition(found.text, None, -np.inf, False)
        if found.atom is not None:
            deciding = conditions.pop(found.atom)
        slot = None if found.member is None else int(found.member) + 1
        others = list(conditions.values())[:_MOST_CONDITIONS]
        return margin, Cause(int(found.step), slot, deciding, others)


def _predicates(parts: Parts) -> dict[str, tuple[str, str]]:
    """Return, by the monitor's expanded text of a comparison, its written text and its name."""
    definitions = definitions_of(parts.rule.text, parts.config.rules)
    constants = parts.config.rule_parameters.model_dump()
    predicates = {}
    for name, text in definitions.items():
        with contextlib.suppress(InputError):  # it then goes without a name
            tree = parse(f"exists o: {name}", definitions, constants)
            if isinstance(tree, Quantifier) and isinstance(body := tree.operands[0], Comparison):
                predicates[as_text(body)] = " ".join(text.split()), name
    return predicates
