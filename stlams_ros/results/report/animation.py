"""The numbers that player.js draws, as JSON."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from stlams_ros.driving import columns as col
from stlams_ros.results.drives import Drive, Scene
from stlams_ros.results.report.markup import Markup

_SIGHT = 120.0  # m from the ego; nothing farther can be in the picture
_POSE = [col.PRESENT, col.X, col.Y, col.YAW]
_POSE_UNITS = np.array([1, 100, 100, 1000])  # whole centimetres and milliradians keep it short


def animation_data(drives: Mapping[int, Drive], scene: Scene) -> Markup:
    """Positions count from the ego's start, since a map's own can have eight digits."""
    route = np.concatenate([drive.world[:, col.EGO, [col.X, col.Y]] for drive in drives.values()])
    origin, low, high = route[0], route.min(axis=0) - _SIGHT, route.max(axis=0) + _SIGHT
    used = {lane for drive in drives.values() for lane in scene.lanes_of(drive)}
    lanes = {
        index: [_whole((bound - origin).ravel() * 100) for bound in lane]
        for index, lane in enumerate(scene.lanes)
        if index in used
        and (lane[0].max(axis=0) > low).all()
        and (lane[0].min(axis=0) < high).all()
    }
    data: dict[str, Any] = {
        "dt": scene.dt,
        "ids": [scene.label(slot) for slot in range(len(scene.vehicle_ids))],
        "lanes": list(lanes.values()),
        "drives": {index: _drive(drive, origin) for index, drive in drives.items()},
    }
    if scene.lane_roads:
        for index, drive in drives.items():
            own = set(scene.lanes_of(drive))
            data["drives"][index]["lanes"] = [i for i, lane in enumerate(lanes) if lane in own]
    return Markup(json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"))


def _drive(drive: Drive, origin: np.ndarray) -> dict[str, Any]:
    world = drive.world
    offsets = world[:, :, [col.X, col.Y]] - world[:, :1, [col.X, col.Y]]
    near = (np.hypot(offsets[..., 0], offsets[..., 1]) < _SIGHT) & (world[..., col.PRESENT] > 0)
    vehicles = [
        {
            "slot": slot,
            "size": world[:, slot, [col.LENGTH, col.WIDTH]].max(axis=0).round(2).tolist(),
            "poses": _poses(world[:, slot], origin),
            **(_beliefs(drive, slot, origin) if slot != col.EGO else {}),
        }
        for slot in np.flatnonzero(near.any(axis=0)).tolist()
    ]
    return {
        "roadYaw": _whole(
            np.unwrap(world[:, col.EGO, col.YAW] - world[:, col.EGO, col.HEADING]) * 1000
        ),
        "speed": world[:, col.EGO, col.SPEED].round(1).tolist(),
        "failedAt": drive.cause.step,
        "involved": drive.cause.slot,
        "vehicles": vehicles,
    }


def _beliefs(drive: Drive, slot: int, origin: np.ndarray) -> dict[str, Any]:
    tracked = drive.tracks[:, slot, col.PRESENT, None, None]
    paths = (drive.paths[:, slot - 1] - origin) * tracked * 100
    return {
        "detections": _poses(drive.detections[:, slot], origin),
        "tracks": _poses(drive.tracks[:, slot], origin),
        "paths": _whole(paths.reshape(len(paths), 2 * paths.shape[1])),
    }


def _poses(rows: np.ndarray, origin: np.ndarray) -> list[Any]:
    """Return [present, x, y, yaw] a step."""
    poses = rows[:, _POSE] - [0, *origin, 0]
    return _whole(poses * rows[:, col.PRESENT, None] * _POSE_UNITS)


def _whole(values: np.ndarray) -> list[Any]:
    whole: list[Any] = values.round().astype(np.int64).tolist()
    return whole
