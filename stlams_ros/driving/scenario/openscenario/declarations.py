"""Parameter declarations and their constraints."""

from collections import ChainMap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from stlams_ros.driving.scenario.openscenario.document import Node
from stlams_ros.driving.scenario.openscenario.expressions import Number
from stlams_ros.driving.scenario.openscenario.values import (
    TEXT_TYPES,
    TYPES,
    Value,
    each,
    to_number,
    typed,
)
from stlams_ros.driving.storyboard.records import Rule
from stlams_ros.errors import InputError, did_you_mean

RULES = {
    "equalTo": Rule.EQUAL,
    "notEqualTo": Rule.UNEQUAL,
    "greaterThan": Rule.GREATER,
    "greaterOrEqual": Rule.AT_LEAST,
    "lessThan": Rule.LESS,
    "lessOrEqual": Rule.AT_MOST,
}
_EQUAL = 1e-9  # a step of 0.1 that ends at a limit is not past it


def declarations_in(node: Node) -> dict[str, Node]:
    """Return an element's own declarations by name. OpenSCENARIO 1.0 lets names begin with $."""
    found = node.below("ParameterDeclarations", "ParameterDeclaration")
    return {name_in(one, "name"): one for one in found}


def name_in(node: Node, attribute: str) -> str:
    """Return the name of the parameter that an attribute declares or refers to."""
    node.files.seen[node.element].add(attribute)
    return str(node.element.get(attribute) or node.text(attribute)).strip().removeprefix("$")


def type_of(declaration: Node, attribute: str = "parameterType") -> str:
    return TYPES[declaration.code(attribute, {kind: index for index, kind in enumerate(TYPES)})]


def unknown_parameter(name: str, node: Node) -> str:
    known = declarations_in(node)
    hint = did_you_mean(name, known) or f" It has: {', '.join(known) or 'none'}."
    return f"{node.path.name} declares no parameter '{name}'.{hint}"


def declare(node: Node, given: Mapping[str, Value]) -> Node:
    """Return the element with its own parameters in scope. `given` replaces their values."""
    scope = ChainMap[str, Value]({}, node.scope)  # type: ignore[arg-type]
    for name, declaration in declarations_in(node.with_scope(scope)).items():
        declaration.files.seen[declaration.element].add("value")
        value = given[name] if name in given else declaration.value("value")
        scope[name] = declaration.converted(name, typed, value, type_of(declaration))
    return node.with_scope(scope)


def declare_and_check(node: Node, given: Mapping[str, Value] | None = None) -> Node:
    """Declare the parameters of a story, a manoeuvre or a catalog's entry."""
    node = declare(node, given or {})
    for name, declaration, kept in constraints(node):
        if not np.all(kept):
            raise declaration.error(
                f"the value of {name} breaks its constraints. Only the constraints of the "
                "scenario's own parameters decide which draws are allowed."
            )
    return node


def constraints(node: Node) -> Iterator[tuple[str, Node, Any]]:
    """Yield each declared parameter that has constraints, and where it keeps one whole group."""
    for name, declaration in declarations_in(node).items():
        groups = declaration.all("ConstraintGroup")
        kept: Any = np.False_
        for group in groups:
            keeps_group: Any = np.True_
            for constraint in group.all("ValueConstraint"):
                keeps_group = keeps_group & _keeps(node.scope[name], declaration, constraint)
            kept = kept | keeps_group
        if groups:
            yield name, declaration, kept


def _keeps(value: Value, declaration: Node, constraint: Node) -> Any:
    rule, limit = constraint.code("rule", RULES), constraint.value("value")
    if type_of(declaration) in TEXT_TYPES and rule in (Rule.EQUAL, Rule.UNEQUAL):
        same = each(value, str) == each(limit, str)
        return np.equal(same, rule == Rule.EQUAL)
    try:
        excess: Number = to_number(value) - to_number(limit)
    except InputError as error:
        raise constraint.error(f"only numbers can be put in order, and {error}") from None
    above, below, equal = excess > _EQUAL, excess < -_EQUAL, np.abs(excess) <= _EQUAL
    return (equal, above | below, above, above | equal, below, below | equal)[rule]
