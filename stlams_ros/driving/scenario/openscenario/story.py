"""Reads the storyboard: Init, and the tree of stories, acts, manoeuvres, events and actions."""

from typing import NamedTuple

import numpy as np

from stlams_ros.driving.road import ROAD_SPACING
from stlams_ros.driving.scenario.openscenario.actions import read_action
from stlams_ros.driving.scenario.openscenario.declarations import declare_and_check
from stlams_ros.driving.scenario.openscenario.document import Node
from stlams_ros.driving.scenario.openscenario.expressions import Number
from stlams_ros.driving.scenario.openscenario.tables import Tables
from stlams_ros.driving.scenario.openscenario.triggers import add_trigger
from stlams_ros.driving.storyboard.player import Row
from stlams_ros.driving.storyboard.records import EGO, INIT, NONE, STORYBOARD, Act, Priority
from stlams_ros.errors import did_you_mean

_PRIORITIES = {
    "parallel": Priority.PARALLEL,
    "override": Priority.OVERRIDE,
    "overwrite": Priority.OVERRIDE,
    "skip": Priority.SKIP,
}
_ELEMENT_TYPES = ("story", "act", "maneuverGroup", "maneuver", "event", "action")
_ACTIONS = ("PrivateAction", "GlobalAction", "UserDefinedAction")
# Init's actions happen at once, so each must find in place what it refers to.
_INIT_ORDER = {Act.TELEPORT: 0, Act.SPEED: 1, Act.TRAJECTORY: 2, Act.DISTANCE: 3, Act.CONTROL: 5}


class Event(NamedTuple):
    name: str
    element: int
    moves: bool  # it has an action that moves an entity or hands over the ego
    moves_ego: bool
    optional: bool  # a ParameterCondition can switch it off


class Storyboard:
    """Fills `tables` with a storyboard, for the batch whose parameters the tables hold."""

    def __init__(self, tables: Tables) -> None:
        self._tables, self._elements = tables, tables.rows["elements"]
        self._names: dict[int, tuple[str, ...]] = {}
        self.events: list[Event] = []
        node = tables.root.child("Storyboard")
        self._open(node, NONE)
        self._init(node.child("Init"))
        for story in node.all("Story"):
            self._story(declare_and_check(story))
        self._close(STORYBOARD)
        self._link_conditions()
        self._check_placed()
        actions = [row for row in tables.rows["actions"] if row["kind"] == Act.CONTROL]
        activated = any(
            np.any(row[key] == 1) for row in actions for key in ("longitudinal", "lateral")
        )
        lengths = np.array([chain.length for chain in tables.roads.chains])
        road = {
            "road_start": tables.road_number * ROAD_SPACING,
            "road_length": lengths[tables.road_number],
        }
        tables.add("setup", node, planned_from_start=not activated, **road)

    def _open(self, node: Node, parent: int, **fields: Number) -> int:
        for kind, tag in (("start", "StartTrigger"), ("stop", "StopTrigger")):
            if node.tag in ("Storyboard", "Act", "Event"):
                fields[f"{kind}_first"], fields[f"{kind}_last"] = add_trigger(
                    self._tables, node.find(tag)
                )
        if node.tag in ("ManeuverGroup", "Event"):
            fields["max_runs"] = node.number("maximumExecutionCount", 1, least=0)
        index = self._tables.add("elements", node, parent=parent, **fields)
        self._names[index] = (*self._names.get(parent, ()), node.text("name", ""))
        return index

    def _close(self, index: int) -> None:
        self._elements[index]["last"] = len(self._elements)

    def _add_leaf(self, node: Node, parent: int, row: Row) -> None:
        element = len(self._elements)
        action = self._tables.add("actions", node, element=element, **row)
        self._tables.add("elements", node, parent=parent, action=action, last=element + 1)

    def _init(self, init: Node) -> None:
        index, waiting = self._open(init, STORYBOARD), []
        for node in init.below("Actions"):
            actors = [self._tables.entity(node)] if node.tag == "Private" else []
            for action in node.all("PrivateAction") if actors else [node]:
                waiting += [(action, row) for row in read_action(self._tables, action, actors)]
        waiting.sort(key=lambda pair: _rank(pair[1]))
        while waiting:
            rows = [row for _, row in waiting]
            ready = (
                i for i, row in enumerate(rows) if not any(_needs(row, other) for other in rows)
            )
            node, row = waiting.pop(next(ready, 0))
            self._add_leaf(node, index, row)
        self._close(index)

    def _story(self, story: Node) -> None:
        index = self._open(story, STORYBOARD)
        for act in story.all("Act"):
            act_index = self._open(act, index)
            triggering = [
                subject["entity"]
                for row, _ in self._conditions_of(act_index)
                for subject in self._tables.rows["subjects"][
                    row.get("first", 0) : row.get("last", 0)
                ]
            ]
            for group in act.all("ManeuverGroup"):
                self._group(group, act_index, triggering)
            self._close(act_index)
        self._close(index)

    def _group(self, group: Node, act: int, triggering: list[Number]) -> None:
        index, holder = self._open(group, act), group.child("Actors")
        actors = [self._tables.entity(node) for node in holder.all("EntityRef")]
        if np.any(holder.flag("selectTriggeringEntities", False)) and triggering:
            if any(np.any(entity != triggering[0]) for entity in triggering):
                raise holder.error("selecting among several triggering entities is not supported.")
            actors += [] if any(np.all(one == triggering[0]) for one in actors) else triggering[:1]
        for node in group.all("Maneuver", "CatalogReference"):
            if node.tag == "CatalogReference":
                node.text("catalogName"), node.text("entryName")  # they cannot vary
            self._tables.resolved(
                node, "ManeuverCatalog", lambda found: self._maneuver(found, index, actors)
            )
        self._close(index)

    def _maneuver(self, maneuver: Node, group: int, actors: list[Number]) -> None:
        index = self._open(maneuver, group)
        for event in maneuver.all("Event"):
            event_index = self._open(event, index, priority=event.code("priority", _PRIORITIES))
            first = len(self._tables.rows["actions"])
            for action in event.all("Action"):
                action_index, node = self._open(action, event_index), action.child(*_ACTIONS)
                for row in read_action(self._tables, node, actors):
                    self._add_leaf(node, action_index, row)
                self._close(action_index)
            self._close(event_index)
            self._add_event(event_index, self._elements[group]["parent"], first)
        self._close(index)

    def _add_event(self, index: int, act: int, first_action: int) -> None:
        actions = self._tables.rows["actions"][first_action:]
        moves = any(row["kind"] >= Act.CONTROL for row in actions)
        ego = any(row["kind"] >= Act.SPEED and np.any(row["actor"] == EGO) for row in actions)
        conditions = self._conditions_of(index) + self._conditions_of(act)
        optional = any(node.tag == "ParameterCondition" for _, node in conditions)
        name, taken = self._names[index][-1], {event.name for event in self.events}
        name = f"{self._names[index][-3]}::{name}" if name in taken else name  # with its group
        self.events.append(
            Event(f"{name} ({index})" if name in taken else name, index, moves, ego, optional)
        )

    def _conditions_of(self, index: int) -> list[tuple[Row, Node]]:
        """Return the conditions of an element's start trigger."""
        span = slice(self._elements[index]["start_first"], self._elements[index]["start_last"])
        return list(
            zip(
                self._tables.rows["conditions"][span],
                self._tables.nodes["conditions"][span],
                strict=True,
            )
        )

    def _link_conditions(self) -> None:
        tables = self._tables
        for index, (row, node) in enumerate(
            zip(tables.rows["conditions"], tables.nodes["conditions"], strict=True)
        ):
            if node.tag == "StoryboardElementStateCondition":
                row["other"] = self._named_element(node, index)

    def _named_element(self, node: Node, condition: int) -> int:
        kind = _ELEMENT_TYPES[
            node.code("storyboardElementType", {k: i for i, k in enumerate(_ELEMENT_TYPES)})
        ]
        name, nodes = node.text("storyboardElementRef"), self._tables.nodes["elements"]
        path = tuple(name.split("::"))
        of_kind = {
            i: names for i, names in self._names.items() if nodes[i].tag.lower() == kind.lower()
        }
        found = [
            i for i, names in of_kind.items() if names[-len(path) :] == path or names[-1] == name
        ]
        if not found:
            hint = did_you_mean(name, [names[-1] for names in of_kind.values()])
            raise node.error(f"there is no {kind} named '{name}'.{hint}")
        # Of several with the name, the one in the nearest enclosing element is meant.
        within = max(
            i
            for i, row in enumerate(self._elements)
            if row.get("start_first", condition + 1) <= condition
        )
        while len(near := [i for i in found if within <= i < self._elements[within]["last"]]) == 0:
            within = self._elements[within]["parent"]
        if len(near) > 1:
            whole = "::".join(self._names[near[0]][1:])
            raise node.error(f"{len(near)} elements are named '{name}'. Name one in full: {whole}.")
        return near[0]

    def _check_placed(self) -> None:
        tables = self._tables
        for name, slot in tables.slots.items():
            own = [row for row in tables.rows["actions"] if np.any(row.get("actor") == slot)]
            placing = [row for row in own if row["kind"] in (Act.TELEPORT, Act.TRAJECTORY)]
            if slot == EGO:
                placing = [
                    row for row in placing if self._elements[row["element"]]["parent"] == INIT
                ]
            if not placing and (own or slot == EGO):
                raise tables.nodes["bodies"][slot].error(
                    f"'{name}' has no place to start. Give it a TeleportAction in Init."
                )
            if not placing:
                tables.notes[f"No action places the entity '{name}', so it never appears."] = None


def _rank(row: Row) -> int:
    return _INIT_ORDER.get(row["kind"], 4)


def _needs(row: Row, other: Row) -> bool:
    """Say whether an action of Init has to wait for another."""
    if other is row or "actor" not in other or "actor" not in row:
        return False
    if np.all(other["actor"] == row["actor"]):
        return _rank(other) < _rank(row)
    refers = np.any(other["actor"] == row.get("other", NONE))
    return bool(refers and (_rank(other) <= _rank(row) or other["kind"] == Act.TRAJECTORY))
