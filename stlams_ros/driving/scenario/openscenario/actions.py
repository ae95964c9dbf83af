"""Reads actions. Each becomes a row of ACTION for each of its actors."""

import math
from collections.abc import Callable

import numpy as np

from stlams_ros.driving.scenario.openscenario.document import Node
from stlams_ros.driving.scenario.openscenario.entities import with_controllers
from stlams_ros.driving.scenario.openscenario.expressions import Number
from stlams_ros.driving.scenario.openscenario.positions import add_position, add_trajectory
from stlams_ros.driving.scenario.openscenario.tables import Tables
from stlams_ros.driving.storyboard.player import Row
from stlams_ros.driving.storyboard.records import (
    EGO,
    NONE,
    Act,
    Dimension,
    Frame,
    Reference,
    Shape,
    Timing,
)

FRAMES = {"entity": Frame.ENTITY, "road": Frame.ROAD, "lane": Frame.LANE}
_SHAPES = {shape.name.lower(): shape for shape in Shape}
_DIMENSIONS = {dimension.name.lower(): dimension for dimension in Dimension}
_RELATIVE_SPEEDS = {"delta": Reference.DELTA, "factor": Reference.FACTOR}
_DISPLACEMENTS = {"any": 0, "leadingReferencedEntity": 1, "trailingReferencedEntity": -1}
_GROUPS = ("PrivateAction", "GlobalAction", "LongitudinalAction", "LateralAction", "RoutingAction")
_LOOKS = ("AppearanceAction", "EnvironmentAction", "InfrastructureAction", "SetMonitorAction")
_WITHOUT_JUNCTIONS = ("AssignRouteAction", "AcquirePositionAction", "RandomRouteAction")
_USUAL_LIMIT = 10.0  # m/s², where constraints leave one out
_NOTHING: Row = {"kind": Act.NOTHING}


def read_action(tables: Tables, node: Node, actors: list[Number]) -> list[Row]:
    """Return the rows of a private, global or user-defined action."""
    is_private = node.tag == "PrivateAction"
    while node.tag in _GROUPS:
        node = node.child()
    if node.tag == "EnvironmentAction":
        tables.resolved(node.child(), "EnvironmentCatalog", _check_friction)
    if node.tag in _LOOKS or (node.tag == "VisibilityAction" and _stays_visible(node)):
        tables.ignore(node)
        return [_NOTHING]
    if node.tag in _WITHOUT_JUNCTIONS:
        node.ignore()  # there is only one way to go
        return [_NOTHING]
    if node.tag not in _READERS:
        raise node.unsupported("It may change how entities move, so it cannot be left out.")
    row = _READERS[node.tag](tables, node)
    if not is_private:
        return [row]
    if not actors:
        raise node.error("its ManeuverGroup has no actor.")
    if row["kind"] == Act.CONTROL:
        return [_hand_over(tables, node, row, actor) for actor in actors]
    return [row | {"actor": actor} for actor in actors]


def _hand_over(tables: Tables, node: Node, row: Row, actor: Number) -> Row:
    if np.all(actor == EGO):
        return row | {"actor": actor}
    controlled = [
        EGO,
        *(tables.slots[name] for name in with_controllers(tables.root) & set(tables.slots)),
    ]
    assigns = tables.root.element.find("Storyboard/Story//AssignControllerAction") is not None
    if assigns or np.any(np.isin(actor, controlled)):
        raise node.error(
            "only the ego can have an active controller, and this acts on another entity. "
            "Remove it, or choose that entity with --ego."
        )
    return _NOTHING  # it has no controller to activate


def _check_friction(environment: Node) -> tuple[()]:
    environment.ignore()
    for condition in environment.all("RoadCondition"):
        if np.any(condition.number("frictionScaleFactor", 1.0) < 1.0):
            raise condition.error(
                "a frictionScaleFactor below 1 is not supported. Lower the vehicles' "
                "maxDeceleration in its place."
            )
    return ()


def _stays_visible(node: Node) -> bool:
    return bool(np.all(node.flag("sensors", True)) and np.all(node.flag("traffic", True)))


def _dynamics(node: Node) -> Row:
    row = {"shape": node.code("dynamicsShape", _SHAPES)}
    row["dimension"] = node.code("dynamicsDimension", _DIMENSIONS)
    row["value"] = node.number("value")
    node.value("followingMode", "position")  # both modes keep within the entity's Performance
    if np.any((row["value"] < 0) & (row["dimension"] != Dimension.RATE)):
        raise node.error("a time or a distance must not be negative.")
    return row


def _speed(tables: Tables, node: Node) -> Row:
    target = node.child("SpeedActionTarget").child("AbsoluteTargetSpeed", "RelativeTargetSpeed")
    row = {"kind": Act.SPEED, "target": target.number("value")}
    if target.tag == "RelativeTargetSpeed":
        row["reference"] = target.code("speedTargetValueType", _RELATIVE_SPEEDS)
        row |= {"other": tables.entity(target), "continuous": target.flag("continuous", False)}
    return row | _dynamics(node.child("SpeedActionDynamics"))


def _distance(tables: Tables, node: Node) -> Row:
    if node.has("distance") == node.has("timeGap"):
        raise node.error("it needs either a distance or a timeGap.")
    usual = "any" if tables.version == (1, 0) else "trailingReferencedEntity"
    row = {
        "kind": Act.DISTANCE,
        "other": tables.entity(node),
        "target": node.number("distance", 0.0, least=0.0),
        "time_gap": node.number("timeGap", 0.0, least=0.0),
        "freespace": node.flag("freespace"),
        "continuous": node.flag("continuous"),
        "frame": node.code("coordinateSystem", FRAMES, "entity"),
        "leading": node.code("displacement", _DISPLACEMENTS, usual),
        "max_acceleration": math.inf,
    }
    if limits := node.find("DynamicConstraints"):
        for field, name, default in (
            ("max_acceleration", "maxAcceleration", _USUAL_LIMIT),
            ("max_deceleration", "maxDeceleration", _USUAL_LIMIT),
            ("max_speed", "maxSpeed", math.inf),
            ("max_jerk", "maxAccelerationRate", math.inf),
            ("max_braking_jerk", "maxDecelerationRate", math.inf),
        ):
            row[field] = limits.number(name, default, least=0.0)
    return row


def _synchronize(tables: Tables, node: Node) -> Row:
    row = {
        "kind": Act.SYNCHRONIZE,
        "other": tables.entity(node, "masterEntityRef"),
        "master_position": add_position(tables, node.child("TargetPositionMaster")),
        "position": add_position(tables, node.child("TargetPosition")),
        "master_tolerance": node.number("targetToleranceMaster", 0.0, least=0.0),
        "tolerance": node.number("targetTolerance", 0.0, least=0.0),
        "reference": Reference.UNSET,
    }
    for final in node.below("FinalSpeed", "AbsoluteSpeed", "RelativeSpeedToMaster"):
        row |= {"target": final.number("value"), "reference": Reference.ABSOLUTE}
        if final.tag == "RelativeSpeedToMaster":
            row["reference"] = final.code("speedTargetValueType", _RELATIVE_SPEEDS)
        if steady := final.find("TargetDistanceSteadyState"):
            row["steady_distance"] = steady.number("distance", least=0.0)
        if steady := final.find("TargetTimeSteadyState"):
            row["steady_time"] = steady.number("time", least=0.0)
    return row


def _lane_change(tables: Tables, node: Node) -> Row:
    target = node.child("LaneChangeTarget").child("AbsoluteTargetLane", "RelativeTargetLane")
    row = {"kind": Act.LANE_CHANGE, "target": target.number("value")}
    row["other"] = tables.entity(target) if target.tag == "RelativeTargetLane" else NONE
    row["offset"] = node.number("targetLaneOffset", 0.0)
    return row | _dynamics(node.child("LaneChangeActionDynamics"))


def _lane_offset(tables: Tables, node: Node) -> Row:
    dynamics = node.child("LaneOffsetActionDynamics")
    target = node.child("LaneOffsetTarget").child(
        "AbsoluteTargetLaneOffset", "RelativeTargetLaneOffset"
    )
    row = {"kind": Act.LANE_OFFSET, "offset": target.number("value")}
    row |= {
        "shape": dynamics.code("dynamicsShape", _SHAPES),
        "continuous": node.flag("continuous", False),
    }
    row["value"] = dynamics.number("maxLateralAcc", math.inf, least=0.0)
    if target.tag == "RelativeTargetLaneOffset":
        row |= {"reference": Reference.DELTA, "other": tables.entity(target)}
    return row


def _teleport(tables: Tables, node: Node) -> Row:
    position = add_position(tables, node.child("Position"))
    other = tables.rows["positions"][position].get("other", NONE)
    return {"kind": Act.TELEPORT, "position": position, "other": other}


def _trajectory(tables: Tables, node: Node) -> Row:
    row = {"kind": Act.TRAJECTORY, "value": node.number("initialDistanceOffset", 0.0, least=0.0)}
    timing = node.child("TimeReference").child("None", "Timing")
    if timing.tag == "Timing":
        domains = {"absolute": Timing.ABSOLUTE, "relative": Timing.RELATIVE}
        row["timing"] = timing.code("domainAbsoluteRelative", domains)
        row |= {"offset": timing.number("offset"), "scale": timing.number("scale", least=1e-9)}
    mode = node.child("TrajectoryFollowingMode")
    if np.any(mode.code("followingMode", {"position": 0, "follow": 1})):
        tables.notes["Trajectories are followed exactly, also with followingMode='follow'."] = None
    holder = node.find("TrajectoryRef") or node
    found = add_trajectory(tables, holder.child("Trajectory", "CatalogReference"), "timing" in row)
    return row | dict(zip(("first", "last", "other"), found, strict=True))


def _controller(tables: Tables, node: Node) -> Row:
    row: Row = {"longitudinal": NONE, "lateral": NONE}
    for part in node.all() if node.tag == "ControllerAction" else [node]:
        part.ignore()
        if part.tag == "OverrideControllerValueAction":
            for value in part.all():
                if np.any(value.flag("active")):
                    raise value.error("overriding a controller's values is not supported.")
            continue
        if part.tag not in ("ActivateControllerAction", "AssignControllerAction"):
            raise part.unsupported()
        activates = part.tag == "ActivateControllerAction"
        names = {key: key if activates else f"activate{key.title()}" for key in row}
        given = {key: part.flag(name) for key, name in names.items() if part.has(name)}
        if activates:
            row |= given or dict.fromkeys(row, 1)
        else:
            row |= {key: np.where(value, 1, NONE)[()] for key, value in given.items()}
    activates = any(np.any(value != NONE) for value in row.values())
    return row | {"kind": Act.CONTROL} if activates else _NOTHING


def _entity(tables: Tables, node: Node) -> Row:
    action = node.child("AddEntityAction", "DeleteEntityAction")
    row = _teleport(tables, action) if action.tag == "AddEntityAction" else {"kind": Act.DELETE}
    row["actor"] = tables.entity(node)
    if row["kind"] == Act.DELETE and np.any(row["actor"] == EGO):
        raise node.error("the ego cannot be deleted. End the scenario with its StopTrigger.")
    return row


def _variable(tables: Tables, node: Node) -> Row:
    (index, value_of), change = tables.variable(node), node.child("SetAction", "ModifyAction")
    if change.tag == "ModifyAction":
        change = change.child("Rule").child("AddValue", "MultiplyByValue")
    kind = {"SetAction": Act.SET, "AddValue": Act.ADD}.get(change.tag, Act.MULTIPLY)
    return {"kind": kind, "other": index, "target": value_of(change)}


_READERS: dict[str, Callable[[Tables, Node], Row]] = {
    "SpeedAction": _speed,
    "LongitudinalDistanceAction": _distance,
    "SynchronizeAction": _synchronize,
    "LaneChangeAction": _lane_change,
    "LaneOffsetAction": _lane_offset,
    "TeleportAction": _teleport,
    "FollowTrajectoryAction": _trajectory,
    "ControllerAction": _controller,
    "ActivateControllerAction": _controller,
    "EntityAction": _entity,
    "VariableAction": _variable,
    "ParameterAction": _variable,
}
