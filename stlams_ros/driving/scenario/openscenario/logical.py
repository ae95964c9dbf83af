"""A logical scenario: one whose parameters have distributions."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from stlams_ros.driving.scenario.openscenario.catalogs import Catalogs
from stlams_ros.driving.scenario.openscenario.document import Files, Node
from stlams_ros.driving.scenario.openscenario.entities import add_body, ordered_entities
from stlams_ros.driving.scenario.openscenario.parameters import Parameters
from stlams_ros.driving.scenario.openscenario.roads import Roads
from stlams_ros.driving.scenario.openscenario.settings import ParameterSettings
from stlams_ros.driving.scenario.openscenario.story import Storyboard
from stlams_ros.driving.scenario.openscenario.tables import Tables
from stlams_ros.driving.scenario.openscenario.unread import check_all_read
from stlams_ros.driving.storyboard.player import Player, Program, pack, records_of
from stlams_ros.driving.storyboard.records import MAX_PENDING, NONE, Fault
from stlams_ros.errors import InputError
from stlams_ros.sampling.system import State

NEWEST_VERSION = (1, 3)
_FAULTS = {
    Fault.NO_SUCH_LANE: ("positions", "the road has no such lane there"),
    Fault.NO_TARGET_LANE: ("actions", "the road has no such target lane"),
    Fault.ABSENT_ENTITY: ("actions", "it refers to an entity that is not in the scenario then"),
    Fault.REVERSING: (
        "actions",
        "the ego is reversing when the planner takes over, and planners only drive forward. "
        "Use planner.kind: scripted",
    ),
    Fault.TOO_MANY_CHANGES: ("conditions", f"it changes over {MAX_PENDING} times within its delay"),
}


class LogicalScenario:
    """Reads and checks the files. `tables` and `program` are those of the example draws."""

    def __init__(
        self, path: Path, ego: int | str | None, settings: Mapping[str, ParameterSettings]
    ) -> None:
        self._arguments = path, ego, settings
        self.path, self.files, self._catalogs = path, Files(), Catalogs()
        self.root, variation = _open(self.files, path)
        self.parameters = Parameters(self.root, variation, settings)
        examples = self.parameters.examples
        root = self.parameters.scenario(examples)
        self.entities = list(ordered_entities(root, ego))
        self._roads = Roads(root)
        self.tables, self.kinds, self.events = self._read(examples)
        self.program = pack(self.tables.rows, len(examples))
        self.warnings = check_all_read(self.files)
        start = Player(self._roads.map(), self.program, 1.0, 1.0, True).begin(self.program.values)
        self.check(start, examples)
        keys = np.unique(records_of(start, "clocks")["carriageway"]).tolist()
        self.road, self.map, self.lanelets = self._roads.for_ego(keys)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process reads the files for itself, since XML elements cannot be sent."""
        return type(self), self._arguments

    def values_of(self, draws: np.ndarray) -> np.ndarray:
        """Return `Program.values` for these draws of the parameters."""
        if not self.program.cells.size:
            return np.zeros((len(draws), 0), np.int64)
        program: Program = pack(self._read(draws)[0].rows, len(draws))
        assert np.array_equal(program.cells, self.program.cells)
        return program.values

    def check(self, state: State, draws: np.ndarray) -> None:
        """Raise InputError if the storyboard cannot go on in some rollout."""
        clocks = records_of(state, "clocks")[:, 0]
        if not clocks["fault"].any():
            return
        row = int(clocks["fault"].nonzero()[0][0])
        clock, values = clocks[row], self.parameters.of_rollout(draws[row])
        table, cause = _FAULTS[Fault(clock["fault"])]
        culprit = int(clock["culprit"])
        node = (
            self.root.child("Storyboard") if culprit == NONE else self.tables.nodes[table][culprit]
        )
        drawn = ", ".join(f"{name}={values[name]}" for name in self.parameters.names)
        raise node.error(f"at {clock['time']:.2f} s{f', with {drawn},' if drawn else ''} {cause}.")

    def _read(self, draws: np.ndarray) -> tuple[Tables, list[Any], Any]:
        root = self.parameters.scenario(draws)
        tables = Tables(root, self._roads, self._catalogs, self.entities)
        objects = ordered_entities(root, self.entities[0])
        kinds = [add_body(tables, node) for node in objects.values()]
        return tables, kinds, Storyboard(tables).events


def _open(files: Files, path: Path) -> tuple[Node, Node | None]:
    """Return the scenario's root and, if `path` is a variation file, its distributions."""
    root = _checked(files.open(path))
    variation = root.find("ParameterValueDistribution")
    if variation is not None:
        named = variation.child("ScenarioFile")
        path = named.file(named.text("filepath"))
        if not path.is_file():
            raise named.error(f"there is no file {path}.")
        root = _checked(files.open(path))
    if root.element.find("Storyboard") is None:
        kind = "a catalog" if root.element.find("Catalog") is not None else "no scenario"
        raise InputError(f"{path}: this is {kind}: it has no Storyboard.")
    files.seen[root.element] = set()
    return root, variation


def _checked(root: Node) -> Node:
    if root.tag != "OpenSCENARIO":
        raise root.error("the root element of a scenario must be OpenSCENARIO.")
    header = root.child("FileHeader")
    major, minor = header.number("revMajor"), header.number("revMinor")
    if major != 1 or (major, minor) > NEWEST_VERSION:
        raise header.error(f"it is version {major:g}.{minor:g}; versions 1.0 to 1.3 are read.")
    return root
