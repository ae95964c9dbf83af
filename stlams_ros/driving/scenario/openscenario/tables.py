"""The rows that a storyboard is turned into, and what the readers of its parts share."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from stlams_ros.driving.scenario.openscenario.catalogs import Catalogs
from stlams_ros.driving.scenario.openscenario.declarations import (
    declarations_in,
    declare_and_check,
    name_in,
    type_of,
    unknown_parameter,
)
from stlams_ros.driving.scenario.openscenario.document import Node
from stlams_ros.driving.scenario.openscenario.expressions import Number
from stlams_ros.driving.scenario.openscenario.roads import Roads, logic_file
from stlams_ros.driving.scenario.openscenario.values import TEXT_TYPES, Value, each, to_number
from stlams_ros.driving.storyboard.player import Row
from stlams_ros.errors import did_you_mean

MAX_ROWS = 20_000  # of each table


class Tables:
    def __init__(self, root: Node, roads: Roads, catalogs: Catalogs, entities: list[str]) -> None:
        self.root, self.roads, self._catalogs = root, roads, catalogs
        self.slots = {name: slot for slot, name in enumerate(entities)}
        self.road_number = logic_file(root).code("filepath", roads.numbers)
        header = root.child("FileHeader")
        self.version = (header.number("revMajor"), header.number("revMinor"))
        self.rows: dict[str, list[Row]] = defaultdict(list)
        self.nodes: dict[str, list[Node]] = defaultdict(list)  # where each row came from
        self.ignored: dict[str, None] = {}  # the tags of what changes no motion
        self.notes: dict[str, None] = {}
        self._variables: dict[tuple[str, str], tuple[int, str]] = {}
        self._texts: dict[str, int] = {}
        for node in root.below("VariableDeclarations", "VariableDeclaration"):
            kind = type_of(node, "variableType")
            self._add_variable(
                ("variableRef", name_in(node, "name")), node, kind, node.value("value")
            )

    def add(self, table: str, node: Node, **fields: Number) -> int:
        """Add a row, and return its index."""
        if len(self.rows[table]) == MAX_ROWS:
            raise node.error(f"the scenario has more {table} than the limit of {MAX_ROWS:,}.")
        self.rows[table].append(fields)
        self.nodes[table].append(node)
        return len(self.rows[table]) - 1

    def ignore(self, node: Node) -> None:
        node.ignore()
        self.ignored[node.tag] = None

    def entity(self, node: Node, attribute: str = "entityRef") -> Number:
        return node.code(attribute, self.slots)

    def resolved(self, node: Node, catalog: str, read: Callable[[Node], Any]) -> Any:
        """Return what `read` makes of an element, or of the entry that it refers to.

        The entry may differ between rollouts. Then `read` must return numbers, in a tuple.
        """
        if node.tag != "CatalogReference":
            return read(declare_and_check(node))
        found: dict[tuple[str, str], Any] = {}

        def read_entry(names: tuple[str, str]) -> int:
            if names not in found:
                found[names] = read(self._catalogs.entry(self.root, node, catalog, names))
            return list(found).index(names)

        names = node.value("catalogName"), node.value("entryName")
        if isinstance(names[0], str):
            chosen = each(names[1], lambda entry: read_entry((str(names[0]), entry)))
        else:  # only some of the pairs exist, so take those that were drawn
            pairs = np.array(np.broadcast_arrays(each(names[0], str), each(names[1], str))).T
            kinds, which = np.unique(pairs, axis=0, return_inverse=True)
            chosen = np.array([read_entry((str(a), str(b))) for a, b in kinds])[which.ravel()]
        if not isinstance(chosen, np.ndarray):
            return found.popitem()[1]
        return tuple(
            np.array(np.broadcast_arrays(chosen, *field)[1:])[chosen, np.arange(len(chosen))]
            for field in zip(*found.values(), strict=True)
        )

    def variable(self, node: Node) -> tuple[int, Callable[[Node], Number]]:
        """Return the variable or parameter that an element names, and a reader of its values."""
        attribute = "variableRef" if node.tag.startswith("Variable") else "parameterRef"
        key = attribute, name_in(node, attribute)
        if key not in self._variables and attribute == "variableRef":
            hint = did_you_mean(key[1], [name for _, name in self._variables])
            raise node.error(f"the variable '{key[1]}' is not declared.{hint}")
        if key not in self._variables:
            declared = declarations_in(self.root).get(key[1])
            if declared is None:
                raise node.error(unknown_parameter(key[1], self.root))
            self._add_variable(key, declared, type_of(declared), self.root.scope[key[1]])
        index, kind = self._variables[key]
        return index, lambda holder: self._as_number(holder, kind, holder.value("value"))

    def _add_variable(self, key: tuple[str, str], node: Node, kind: str, value: Value) -> None:
        self._variables[key] = (
            self.add("variables", node, value=self._as_number(node, kind, value)),
            kind,
        )

    def _as_number(self, node: Node, kind: str, value: Value) -> Number:
        if kind in TEXT_TYPES:
            return each(value, lambda text: self._texts.setdefault(text, len(self._texts)))
        return node.converted("value", to_number, value)
