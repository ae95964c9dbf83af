"""The entities of a scenario: which is the ego, and each one's size and limits."""

import math

import numpy as np

from stlams_ros.driving.scenario.openscenario.document import Node
from stlams_ros.driving.scenario.openscenario.expressions import Number
from stlams_ros.driving.scenario.openscenario.tables import Tables
from stlams_ros.driving.storyboard.records import BODY
from stlams_ros.errors import InputError, did_you_mean

MAX_ENTITIES = 100
CATEGORIES = {"vehicle": 0, "pedestrian": 1, "miscellaneous": 2}  # as `ByType` names them
KINDS = ("car", "truck", "bus", "motorcycle", "bicycle", "pedestrian", "unknown")  # CommonRoad's
_VEHICLES = {
    **dict.fromkeys(("truck", "semitrailer", "trailer", "heavyTruck"), "truck"),
    **dict.fromkeys(("bus", "tram", "train"), "bus"),
    **dict.fromkeys(("motorbike", "motorcycle"), "motorcycle"),
    "bicycle": "bicycle",
}
_USUAL_NAMES = ("ego", "hero")
_SMALLEST = 0.01  # m


def ordered_entities(root: Node, ego: int | str | None) -> dict[str, Node]:
    """Return the scenario's objects by name, with the ego first."""
    objects: dict[str, Node] = {}
    for node in root.child("Entities").all("ScenarioObject"):
        if objects.setdefault(node.text("name"), node) is not node:
            raise node.error(f"two entities are named '{node.text('name')}'.")
    if not 0 < len(objects) <= MAX_ENTITIES:
        cause = f"it has {len(objects):,} objects, and must have from 1 to {MAX_ENTITIES}."
        raise root.child("Entities").error(cause)
    name = _choose_ego(root, objects) if ego is None else str(ego)
    if name not in objects:
        hint = did_you_mean(name, objects) or f" It has: {', '.join(objects)}."
        raise InputError(f"{root.path}: no entity is named '{name}'.{hint}")
    return {name: objects[name]} | objects


def with_controllers(root: Node) -> set[str]:
    """Return the names of the entities that have a controller from the start."""
    assigned = root.element.iterfind("Storyboard/Init/Actions/Private//AssignControllerAction")
    privates = [next(action.iterancestors("Private")) for action in assigned]
    objects = root.child("Entities").all("ScenarioObject")
    return {Node(one, root.path, root.files, root.scope).text("entityRef") for one in privates} | {
        node.text("name") for node in objects if node.all("ObjectController")
    }


def _choose_ego(root: Node, objects: dict[str, Node]) -> str:
    controlled = with_controllers(root)
    usual = [name for name in objects if name.lower() in _USUAL_NAMES]
    for candidates in (list(controlled), [name for name in usual if name in controlled], usual):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(
        f"{root.path}: it does not show which entity is the ego: the one with a controller, or "
        f"named Ego or hero. Choose it with --ego NAME, from {', '.join(objects)}."
    )


def add_body(tables: Tables, node: Node) -> Number:
    """Add an object's row of BODY, and return its index among KINDS."""
    for controller in node.all("ObjectController"):
        controller.ignore()  # it takes effect when it is activated
    described = node.child(
        "CatalogReference", "Vehicle", "Pedestrian", "MiscObject", "ExternalObjectReference"
    )
    *fields, kind = tables.resolved(described, "", _body)
    tables.add("bodies", node, **dict(zip(BODY.names or (), fields, strict=True)))
    return kind


def _body(node: Node) -> tuple[Number, ...]:
    if node.tag not in ("Vehicle", "Pedestrian", "MiscObject"):
        raise node.unsupported("Describe the object, with its bounding box.")
    box = node.child("BoundingBox")
    centre, size = box.child("Center"), box.child("Dimensions")
    sizes = [
        np.maximum(size.number(name, least=0.0), _SMALLEST)
        for name in ("length", "width", "height")
    ]
    shape = (centre.number("x"), centre.number("y"), *sizes)
    if node.tag != "Vehicle":
        category, kind = (1, "pedestrian") if node.tag == "Pedestrian" else (2, "unknown")
        return category, *shape, math.inf, math.inf, math.inf, math.inf, sizes[0], KINDS.index(kind)
    for trailer in node.all("Trailer"):
        if (towed := trailer.child()).tag != "TrailerRef" or towed.text("entityRef"):
            raise trailer.unsupported("Make the vehicle's bounding box hold its trailer.")
    performance = node.child("Performance")
    limits = [
        performance.number(name, least=0.0)
        for name in ("maxSpeed", "maxAcceleration", "maxDeceleration")
    ]
    kind = _VEHICLES.get(node.text("vehicleCategory", "car"), "car")
    return 0, *shape, *limits, *_steering(node, sizes[0]), KINDS.index(kind)


def _steering(vehicle: Node, length: Number) -> tuple[Number, Number]:
    """Return the sharpest curvature that it can drive, and its wheelbase."""
    wheelbase: Number = 0.6 * length
    angle: Number = 0.5
    for axles in vehicle.all("Axles"):
        axles.ignore()
        front, rear = axles.find("FrontAxle"), axles.find("RearAxle")
        if front and rear:
            wheelbase = np.maximum(front.number("positionX") - rear.number("positionX"), 0.5)
            # Some files give degrees, and some 0, for an angle that they never use.
            given = np.abs(front.number("maxSteering"))
            angle = np.clip(np.where(given > math.pi, np.radians(given), given), 0.1, 1.2)[()]
    return np.tan(angle) / wheelbase, wheelbase
