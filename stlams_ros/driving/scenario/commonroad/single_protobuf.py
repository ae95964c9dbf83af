"""Reads the one-file protobuf scenarios that commonroad-io wrote from 2022 to 2024.

Its later releases have dropped the schema. The format mirrors 2020a XML, so the fields that matter
here are decoded into that tree, and the XML reader does the rest.
"""

import struct
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, SubElement

_VARINT, _FIXED64, _BYTES, _FIXED32 = 0, 1, 2, 5
_SAME = ""  # the tag of a message whose fields belong to its parent's element

# A schema maps a field's number to its XML tag and its content: another schema, a tuple of an
# enum's names, or a scalar's type. "@name" is an attribute, and "ref" an element with that
# attribute.
Schema = dict[int, tuple[str, Any]]

_POINT: Schema = {1: ("x", float), 2: ("y", float)}
_RECTANGLE: Schema = {
    1: ("length", float),
    2: ("width", float),
    3: ("center", _POINT),
    4: ("orientation", float),
}
_SHAPE: Schema = {
    1: ("rectangle", _RECTANGLE),
    2: ("circle", {1: ("radius", float), 2: ("center", _POINT)}),
    3: ("polygon", {1: ("point", _POINT)}),
}
_SHAPES: Schema = {**_SHAPE, 4: (_SAME, {1: (_SAME, _SHAPE)})}


def _exact_or_interval(kind: type) -> Schema:
    return {1: ("exact", kind), 2: (_SAME, {1: ("intervalStart", kind), 2: ("intervalEnd", kind)})}


_STATE: Schema = {
    1: ("position/point", _POINT),
    2: ("position", _SHAPES),
    3: ("orientation", _exact_or_interval(float)),
    4: ("velocity", _exact_or_interval(float)),
    13: ("velocityY", _exact_or_interval(float)),
    34: ("acceleration", _exact_or_interval(float)),
    39: ("time", _exact_or_interval(int)),
}
_OBSTACLE_TYPES = (
    *("unknown", "car", "truck", "bus", "bicycle", "pedestrian", "priorityVehicle"),
    *("parkedVehicle", "constructionZone", "train", "roadBoundary", "motorcycle", "taxi"),
)
_LANELET_TYPES = (
    *("urban", "country", "highway", "driveWay", "mainCarriageWay", "accessRamp", "exitRamp"),
    *("shoulder", "busLane", "busStop", "bicycleLane", "sidewalk", "crosswalk", "interstate"),
    *("intersection", "border"),
)
_STATIC: Schema = {
    1: ("@id", int),
    2: ("type", _OBSTACLE_TYPES),
    3: ("shape", _SHAPES),
    4: ("initialState", _STATE),
}
_DYNAMIC: Schema = {
    **_STATIC,
    5: (_SAME, {1: ("trajectory", {2: ("state", _STATE)})}),
    6: ("occupancySet", {}),
}
_LANELET: Schema = {
    1: ("@id", int),
    2: ("leftBound", {1: ("point", _POINT)}),
    3: ("rightBound", {1: ("point", _POINT)}),
    5: ("successor", "ref"),
    11: ("laneletType", _LANELET_TYPES),
    14: ("trafficSignRef", "ref"),
    15: ("trafficLightRef", "ref"),
}
# Each country has a field and an enum of its own. Only the speed limit, sign 274, is named.
_SPEED_SIGN = {**dict.fromkeys(range(3, 15), 0), 1: 57, 2: 57, 5: 7}
_SIGN_ELEMENT: Schema = {
    **{field: ("trafficSignID", ("",) * value + ("274",)) for field, value in _SPEED_SIGN.items()},
    15: ("additionalValue", str),
}
_GOAL: Schema = {1: (_SAME, _STATE), 2: ("position/lanelet", "ref")}
_FILE: Schema = {
    1: (_SAME, {1: ("@commonRoadVersion", str), 7: ("@timeStepSize", float)}),
    4: ("lanelet", _LANELET),
    5: ("trafficSign", {1: ("@id", int), 2: ("trafficSignElement", _SIGN_ELEMENT)}),
    7: ("intersection", {2: ("incoming", {2: ("incomingLanelet", "ref")})}),
    8: ("staticObstacle", _STATIC),
    9: ("dynamicObstacle", _DYNAMIC),
    12: (
        "planningProblem",
        {1: ("@id", int), 2: ("initialState", _STATE), 3: ("goalState", _GOAL)},
    ),
}


def to_tree(data: bytes) -> Element | None:
    """Return the file's <commonRoad> element, or None if it is not in this format."""
    root = Element("commonRoad")
    try:
        _fill(root, memoryview(data), _FILE)
    except (ValueError, IndexError, TypeError, struct.error):
        return None
    return root if root.get("commonRoadVersion") in ("2018b", "2020a") else None


def _fill(element: Element, data: memoryview, schema: Schema) -> None:
    for number, value in _fields(data):
        if number not in schema:
            continue
        tag, content = schema[number]
        if tag.startswith("@"):
            element.set(tag[1:], _text(value, content))
            continue
        child = element
        for name in filter(None, tag.split("/")):
            child = SubElement(child, name)
        if isinstance(content, dict):
            _fill(child, value, content)
        elif content == "ref":
            child.set("ref", _text(value, int))
        else:
            child.text = _text(value, content)


def _text(value: Any, content: Any) -> str:
    if content is float:
        return repr(struct.unpack("<d", value)[0])
    if content is str:
        return str(value, "utf-8")
    if content is int:
        return str(value - (value >> 63 << 64))  # negative numbers are stored in 64 bits
    return content[value] if value < len(content) else ""


def _fields(data: memoryview) -> Iterator[tuple[int, Any]]:
    """Yield each field's number and its value: an integer, or bytes."""
    at = 0
    while at < len(data):
        key, at = _varint(data, at)
        wire_type = key & 7
        if wire_type == _VARINT:
            value, at = _varint(data, at)
            yield key >> 3, value
            continue
        if wire_type == _BYTES:
            size, at = _varint(data, at)
        else:
            size = {_FIXED64: 8, _FIXED32: 4}.get(wire_type, len(data))
        if at + size > len(data):
            raise ValueError("a field runs past the end of its message")
        yield key >> 3, data[at : at + size]
        at += size


def _varint(data: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for count in range(10):
        byte = data[at + count]
        value |= (byte & 0x7F) << (7 * count)
        if byte < 0x80:
            return value, at + count + 1
    raise ValueError("an integer is too long")
