"""A drive as markers, which RViz and Foxglove draw with no plug-in."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from stlams_ros.driving import columns as col
from stlams_ros.results.bags.geometry import header, point, pose, vector
from stlams_ros.results.bags.writer import make, message_type
from stlams_ros.results.drives import Drive, Scene

Colour = tuple[float, float, float, float]

_EGO, _OTHER, _INVOLVED = (0.15, 0.45, 0.9, 1.0), (0.65, 0.68, 0.72, 1.0), (0.9, 0.45, 0.1, 1.0)
_DETECTED, _MISSED = (0.1, 0.8, 0.45, 0.45), (0.95, 0.2, 0.2, 1.0)
_PREDICTED, _WHITE = (0.7, 0.45, 0.95, 1.0), (1.0, 1.0, 1.0, 1.0)
_LINE_WIDTH, _TEXT_HEIGHT = 0.15, 1.0  # m
_NO_BYTES = np.empty(0, np.uint8)


def road(drive: Drive, scene: Scene) -> Any:
    bounds = [bound for lane in scene.lanes_of(drive) for bound in scene.lanes[lane]]
    return _array(0, [_line(0, "road", i, bound, _WHITE) for i, bound in enumerate(bounds)])


def vehicles(drive: Drive, scene: Scene, t: int, time: int) -> Any:
    markers = []
    for slot, row in _present(drive.world[t], first=col.EGO):
        colour = _EGO if slot == col.EGO else _INVOLVED if slot == drive.cause.slot else _OTHER
        name = scene.label(slot)
        markers += [_box(time, "vehicles", slot, row, colour), _label(time, "ids", slot, row, name)]
    return _array(time, markers)


def detections(drive: Drive, t: int, time: int) -> Any:
    seen = drive.detections[t]
    markers = [_box(time, "detections", slot, row, _DETECTED) for slot, row in _present(seen)]
    markers += [
        _label(time, "missed", slot, row, "missed", _MISSED, height=2.0)
        for slot, row in _present(drive.world[t])
        if not seen[slot, col.PRESENT]
    ]
    return _array(time, markers)


def predictions(drive: Drive, t: int, time: int) -> Any:
    lines = [
        _line(time, "predictions", slot, drive.paths[t, slot - 1], _PREDICTED)
        for slot, _ in _present(drive.tracks[t])
    ]
    return _array(time, lines)


def _present(rows: np.ndarray, first: int = col.EGO + 1) -> Iterable[tuple[int, np.ndarray]]:
    return ((slot, rows[slot]) for slot in range(first, len(rows)) if rows[slot, col.PRESENT])


def _array(time: int, markers: list[Any]) -> Any:
    """Start by clearing the last step's markers, or a vehicle that has gone would stay."""
    clear = _marker(time, "", 0, "CUBE", _WHITE, action=_constant("DELETEALL"))
    return make("visualization_msgs/MarkerArray", [clear, *markers])


def _box(time: int, group: str, slot: int, row: np.ndarray, colour: Colour) -> Any:
    where = pose(row[col.X], row[col.Y], row[col.HEIGHT] / 2, row[col.YAW])
    size = vector(row[col.LENGTH], row[col.WIDTH], row[col.HEIGHT])
    return _marker(time, group, slot, "CUBE", colour, pose=where, scale=size)


def _label(
    time: int,
    group: str,
    slot: int,
    row: np.ndarray,
    text: str,
    colour: Colour = _WHITE,
    height: float = 0.8,
) -> Any:
    where = pose(row[col.X], row[col.Y], row[col.HEIGHT] + height, 0.0)
    size = vector(0.0, 0.0, _TEXT_HEIGHT)
    return _marker(time, group, slot, "TEXT_VIEW_FACING", colour, pose=where, scale=size, text=text)


def _line(time: int, group: str, number: int, points: np.ndarray, colour: Colour) -> Any:
    corners = [point(x, y, 0.0) for x, y in points.tolist()]
    size = vector(_LINE_WIDTH, 0.0, 0.0)
    return _marker(time, group, number, "LINE_STRIP", colour, scale=size, points=corners)


def _marker(time: int, group: str, number: int, shape: str, colour: Colour, **own: Any) -> Any:
    fields = {
        "header": header(time),
        "ns": group,
        "id": number,
        "type": _constant(shape),
        "action": _constant("ADD"),
        "pose": pose(0.0, 0.0, 0.0, 0.0),
        "scale": vector(1.0, 1.0, 1.0),
        "color": make("std_msgs/ColorRGBA", *colour),
        "lifetime": make("builtin_interfaces/Duration", 0, 0),
        "frame_locked": False,
        "points": [],
        "colors": [],
        "texture_resource": "",
        "texture": make("sensor_msgs/CompressedImage", header(0, ""), "", _NO_BYTES),
        "uv_coordinates": [],
        "text": "",
        "mesh_resource": "",
        "mesh_file": make("visualization_msgs/MeshFile", "", _NO_BYTES),
        "mesh_use_embedded_materials": False,
    }
    return make("visualization_msgs/Marker", **{**fields, **own})


def _constant(name: str) -> int:
    value: int = getattr(message_type("visualization_msgs/Marker"), name)
    return value
