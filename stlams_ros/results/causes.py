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
_TINY = np.finfo(float).tiny


class Condition(NamedTuple):
    """One of the rule's comparisons at the deciding step."""

    text: str
    predicate: str | None  # the name that the rule knows it by, if it has one of its own
    margin: float
    holds: bool
    needed: bool  # had this one alone gone the other way, the drive would not have failed there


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
        self._threshold = parts.config.sampling.threshold
        self._predicates = _predicates(parts)

    def __call__(self, world: np.ndarray, last: int) -> tuple[np.ndarray, Cause]:
        """Return the margin a step, and the cause as it stood at `last`, when it became certain."""
        signals = self._signals(np.ascontiguousarray(world))
        margin = np.full(len(world), np.nan)
        if self._body is not None:
            margin = self._body.evaluate(self._body.margins(signals, len(world))[0][None])[0]
        margins, truths = self._monitor.margins(signals, len(world))
        # At a margin of exactly 0 the robustness cannot tell a kept step from a broken one.
        margins = np.where(margins == 0, truths * _TINY, margins)
        return margin, self._cause(margins[: last + 1])

    def _cause(self, margins: np.ndarray) -> Cause:
        found, atoms = self._monitor.explain(margins), self._monitor.atoms
        others = [
            index
            for index, atom in enumerate(atoms)
            if atom.member in (None, found.member) and atom.text != PRESENT and index != found.atom
        ][:_MOST_CONDITIONS]
        flipped = np.repeat(margins[None], len(others), axis=0)
        flipped[np.arange(len(others)), found.step, others] *= -1
        needed = self._monitor.evaluate(flipped)[:, 0] > self._threshold

        def condition(index: int, is_needed: bool) -> Condition:
            text, margin = atoms[index].text, float(margins[found.step, index])
            shown = 0.0 if abs(margin) == _TINY else margin
            return Condition(
                *self._predicates.get(text, (text, None)), shown, margin > 0, is_needed
            )

        deciding = Condition(found.text, None, -np.inf, holds=False, needed=True)
        return Cause(
            step=int(found.step),
            slot=None if found.member is None else int(found.member) + 1,
            deciding=deciding if found.atom is None else condition(found.atom, True),
            others=list(map(condition, others, needed.tolist())),
        )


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
