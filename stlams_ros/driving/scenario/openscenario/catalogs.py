"""Finds the entries of catalogs. A catalog's folder is read when an entry is first needed."""

from dataclasses import replace
from typing import Any

from stlams_ros.driving.scenario.openscenario.declarations import (
    declarations_in,
    declare_and_check,
    name_in,
    unknown_parameter,
)
from stlams_ros.driving.scenario.openscenario.document import Node
from stlams_ros.errors import did_you_mean

MAX_FILES = 500  # in one folder
MAX_NESTING = 16
_ENTITY_CATALOGS = ("VehicleCatalog", "PedestrianCatalog", "MiscObjectCatalog")


class Catalogs:
    def __init__(self) -> None:
        self._folders: dict[Any, list[Node]] = {}

    def entry(self, root: Node, reference: Node, kind: str, names: tuple[str, str]) -> Node:
        """Return an entry with its parameters assigned. `names` are the catalog's and its own.

        `kind` is the tag of the catalog's location, or empty for any kind of entity.
        """
        entry = self._find(root, reference, (kind,) if kind else _ENTITY_CATALOGS, *names)
        if entry.element in reference.within:
            raise reference.error(f"the entry '{names[1]}' refers to itself: a catalog cycle.")
        if len(reference.within) == MAX_NESTING:
            raise reference.error(f"entries refer to one another more than {MAX_NESTING} deep.")
        given = {}
        for assignment in reference.below("ParameterAssignments", "ParameterAssignment"):
            name = name_in(assignment, "parameterRef")
            if name not in declarations_in(entry):
                raise assignment.error(f"the entry in {unknown_parameter(name, entry)}")
            given[name] = assignment.value("value")
        entry.files.seen.setdefault(entry.element, set())
        entry = replace(entry, scope=root.scope, within=(*reference.within, entry.element))
        return declare_and_check(entry, given)

    def _find(
        self, root: Node, reference: Node, kinds: tuple[str, ...], catalog_name: str, name: str
    ) -> Node:
        folders = [one.child("Directory") for one in root.below("CatalogLocations", *kinds)]
        known, entries = [], dict[str, tuple[Node, Any]]()
        for folder in folders:
            for catalog in self._catalogs_in(folder):
                known.append(catalog.element.get("name", ""))
                if catalog_name in (known[-1], catalog.path.stem):
                    entries |= {one.get("name", ""): (catalog, one) for one in catalog.element}
            if name in entries:
                catalog, element = entries[name]
                return replace(catalog, element=element)
        if entries:
            hint = did_you_mean(name, entries) or f" It has: {', '.join(list(entries)[:20])}."
            raise reference.error(f"the catalog '{catalog_name}' has no entry '{name}'.{hint}")
        if not folders:
            raise reference.error(f"CatalogLocations names no {' or '.join(kinds)} to look in.")
        searched = ", ".join(str(one.file(one.text("path"))) for one in folders)
        hint = did_you_mean(catalog_name, known)
        raise reference.error(f"there is no catalog '{catalog_name}' in {searched}.{hint}")

    def _catalogs_in(self, folder: Node) -> list[Node]:
        path = folder.file(folder.text("path"))
        if path not in self._folders:
            # Names that begin with a dot are what editors and macOS leave behind.
            paths = sorted(path.glob("[!.]*.[xX][oO][sS][cC]"))
            if len(paths) > MAX_FILES:
                raise folder.error(f"{path} holds {len(paths):,} files; the limit is {MAX_FILES}.")
            roots = [folder.files.open(one) for one in paths]
            found = [(root, root.element.find("Catalog")) for root in roots]
            self._folders[path] = [replace(r, element=e) for r, e in found if e is not None]
        return self._folders[path]
