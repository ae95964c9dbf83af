"""Reads triggers and their conditions."""

import numpy as np

from stlams_ros.driving.scenario.openscenario.actions import FRAMES
from stlams_ros.driving.scenario.openscenario.declarations import RULES
from stlams_ros.driving.scenario.openscenario.document import Node
from stlams_ros.driving.scenario.openscenario.entities import CATEGORIES
from stlams_ros.driving.scenario.openscenario.expressions import Number
from stlams_ros.driving.scenario.openscenario.positions import add_position
from stlams_ros.driving.scenario.openscenario.tables import Tables
from stlams_ros.driving.storyboard.player import Row
from stlams_ros.driving.storyboard.records import (
    Direction,
    Edge,
    Frame,
    Measure,
    Phase,
    Rule,
    Transition,
)

_EDGES = {
    "none": Edge.NONE,
    "rising": Edge.RISING,
    "falling": Edge.FALLING,
    "risingOrFalling": Edge.EITHER,
}
_AXES = {"longitudinal": Direction.LONGITUDINAL, "lateral": Direction.LATERAL}
_DIRECTIONS = _AXES | dict.fromkeys(("cartesianDistance", "euclidianDistance"), Direction.TOTAL)
_STATES = {
    **{f"{phase.name.lower()}State": (Measure.STATE, phase) for phase in list(Phase)[1:]},
    **{f"{step.name.lower()}Transition": (Measure.TRANSITION, step) for step in Transition},
}
_DURATIONS = {"StandStillCondition": Measure.STANDSTILL, "EndOfRoadCondition": Measure.END_OF_ROAD}
_MOTIONS = {
    "SpeedCondition": Measure.SPEED,
    "RelativeSpeedCondition": Measure.SPEED,
    "AccelerationCondition": Measure.ACCELERATION,
}
_DISTANCES = {
    "TimeHeadwayCondition": Measure.HEADWAY,
    "TimeToCollisionCondition": Measure.TIME_TO_COLLISION,
    "DistanceCondition": Measure.DISTANCE,
    "RelativeDistanceCondition": Measure.DISTANCE,
}


def add_trigger(tables: Tables, trigger: Node | None) -> tuple[int, int]:
    """Add a trigger's conditions, and return their range.

    A condition on a storyboard element is left without its `other`, which may come later.
    """
    rows = tables.rows["conditions"]
    first = len(rows)
    for number, group in enumerate(trigger.all("ConditionGroup") if trigger else []):
        for condition in group.all("Condition"):
            inner = condition.child("ByValueCondition", "ByEntityCondition")
            edge, delay = (
                condition.code("conditionEdge", _EDGES, "none"),
                condition.number("delay", 0.0, least=0.0),
            )
            row = {"group": number, "edge": edge, "delay": delay}
            if isinstance(delay, np.ndarray) or delay > 0:
                row["queue"] = sum("queue" in other for other in rows)
            if inner.tag == "ByValueCondition":
                node = inner.child()
                row |= _by_value(tables, node, edge)
            else:
                node = inner.child("EntityCondition").child()
                row |= _by_entity(tables, node) | _subjects(
                    tables, inner.child("TriggeringEntities")
                )
            tables.add("conditions", node, **row)
    return first, len(rows)


def _by_value(tables: Tables, node: Node, edge: Number) -> Row:
    if node.tag == "SimulationTimeCondition":
        value, rule = node.number("value"), node.code("rule", RULES)
        if not isinstance(rule, np.ndarray) and rule == Rule.EQUAL:
            # A time is equal for one instant only: the one at which it is reached.
            rule, edge = Rule.AT_LEAST, np.where(value > 0, Edge.RISING, Edge.NONE)[()]
        return {"kind": Measure.TIME, "value": value, "rule": rule, "edge": edge}
    if node.tag in ("VariableCondition", "ParameterCondition"):
        index, value_of = tables.variable(node)
        rule = node.code("rule", RULES)
        return {"kind": Measure.VARIABLE, "other": index, "value": value_of(node), "rule": rule}
    if node.tag == "StoryboardElementStateCondition":
        kind, which = node.code("state", _STATES)
        return {"kind": kind, "which": which}
    raise node.unsupported("It decides when something happens, so it cannot be left out.")


def _subjects(tables: Tables, node: Node) -> Row:
    first = len(tables.rows["subjects"])
    for reference in node.all("EntityRef") or [node.child("EntityRef")]:
        tables.add("subjects", reference, entity=tables.entity(reference))
    every = node.code("triggeringEntitiesRule", {"any": 0, "all": 1})
    return {"first": first, "last": len(tables.rows["subjects"]), "all": every}


def _by_entity(tables: Tables, node: Node) -> Row:
    if node.tag in _DURATIONS:
        return {
            "kind": _DURATIONS[node.tag],
            "rule": Rule.AT_LEAST,
            "value": node.number("duration", least=0.0),
        }
    if node.tag == "TraveledDistanceCondition":
        return {"kind": Measure.TRAVELED, "rule": Rule.AT_LEAST, "value": node.number("value")}
    if node.tag == "ReachPositionCondition":
        row = {
            "kind": Measure.DISTANCE,
            "rule": Rule.AT_MOST,
            "value": node.number("tolerance", least=0.0),
        }
        return row | {"position": add_position(tables, node.child("Position"))}
    if node.tag == "CollisionCondition":
        row, other = (
            {"kind": Measure.COLLISION, "rule": Rule.AT_MOST},
            node.child("EntityRef", "ByType"),
        )
        if other.tag == "ByType":
            return row | {
                "which": other.code("type" if other.has("type") else "objectType", CATEGORIES)
            }
        return row | {"other": tables.entity(other)}
    if node.tag not in _MOTIONS and node.tag not in _DISTANCES:
        raise node.unsupported("It decides when something happens, so it cannot be left out.")
    row = {"rule": node.code("rule", RULES), "value": node.number("value")}
    if node.tag in _DISTANCES:
        return row | _distance(tables, node)
    if node.tag == "RelativeSpeedCondition":
        row["other"] = tables.entity(node)
    direction = node.code("direction", _AXES) if node.has("direction") else Direction.TOTAL
    return row | {"kind": _MOTIONS[node.tag], "direction": direction}


def _distance(tables: Tables, node: Node) -> Row:
    row = {"kind": _DISTANCES[node.tag], "freespace": node.flag("freespace")}
    target = (
        node.child("TimeToCollisionConditionTarget").child() if "Collision" in node.tag else node
    )
    if target.tag == "DistanceCondition":
        target = target.child("Position")
    if target.tag == "Position":
        row["position"] = add_position(tables, target)
    else:
        row["other"] = tables.entity(target)
    # OpenSCENARIO 1.0 has `alongRoute` for what later versions call the road's coordinates.
    frame = np.where(node.flag("alongRoute", False), Frame.ROAD, Frame.ENTITY)[()]
    row["frame"] = node.code("coordinateSystem", FRAMES) if node.has("coordinateSystem") else frame
    row["direction"] = np.where(
        row["frame"] == Frame.ENTITY, Direction.TOTAL, Direction.LONGITUDINAL
    )[()]
    if node.has("relativeDistanceType"):
        row["direction"] = node.code("relativeDistanceType", _DIRECTIONS)
    return row
