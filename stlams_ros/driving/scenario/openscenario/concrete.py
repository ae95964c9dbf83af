"""Writes a concrete scenario: the user's own file, with the parameters of one rollout."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lxml import etree

from stlams_ros.driving.scenario.openscenario.document import Node
from stlams_ros.driving.scenario.openscenario.logical import LogicalScenario
from stlams_ros.driving.scenario.openscenario.values import to_text


def concrete_text(logical: LogicalScenario, values: Mapping[str, Any], folder: Path) -> str:
    """Return the file as it must read in `folder`, from where it finds its road and catalogs."""
    root = logical.root
    tree = copy.deepcopy(root.element)
    for declaration in tree.iterfind("ParameterDeclarations/ParameterDeclaration"):
        name = declaration.get("name").strip().removeprefix("$")
        if name in logical.parameters.given:
            value = values[name]
            declaration.set(
                "value", str(value).lower() if isinstance(value, bool) else to_text(value)
            )
    scope = {
        name: value if isinstance(value, str) else float(value) for name, value in values.items()
    }
    for pattern, attribute in (
        ("CatalogLocations/*/Directory", "path"),
        ("RoadNetwork/*[@filepath]", "filepath"),
    ):
        for element in tree.iterfind(pattern):
            node = Node(element, root.path, type(root.files)(), scope)
            if named := node.text(attribute, "").strip():
                element.set(
                    attribute, os.path.relpath(node.file(named).resolve(), folder.resolve())
                )
    return f'<?xml version="1.0" encoding="utf-8"?>\n{etree.tostring(tree, encoding="unicode")}\n'
