"""The other vehicles in Autoware's messages, which are imported only if that profile is chosen."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Pose

from stlams_ros.driving import columns as col
from stlams_ros.nodes.bridge.inputs import Setting, set_pose
from stlams_ros.nodes.bridge.link import message_class
from stlams_ros.nodes.bridge.observation import prediction_stride
from stlams_ros.nodes.bridge.timeline import SECOND

# From CommonRoad's obstacle types to the constants of ObjectClassification.
_LABELS = {
    "car": "CAR",
    "taxi": "CAR",
    "parkedvehicle": "CAR",
    "priorityvehicle": "CAR",
    "truck": "TRUCK",
    "bus": "BUS",
    "motorcycle": "MOTORCYCLE",
    "bicycle": "BICYCLE",
    "pedestrian": "PEDESTRIAN",
}
_STANDING = 0.1  # m between two points of a path, below which its direction says nothing


def _perception(name: str) -> Any:
    return message_class(f"autoware_perception_msgs/msg/{name}")


def _label(kind: str) -> Any:
    name = _LABELS.get(kind.lower().replace("_", ""), "UNKNOWN")
    return getattr(_perception("ObjectClassification"), name)


class _Objects:
    """A message of this type, and an object for each other vehicle."""

    def __init__(self, setting: Setting, type_name: str) -> None:
        self.message, self._objects = _perception(f"{type_name}s")(), []
        for kind in setting.kinds[1:]:
            label = _perception("ObjectClassification")(label=_label(kind), probability=1.0)
            one = _perception(type_name)(existence_probability=1.0, classification=[label])
            one.shape.type = one.shape.BOUNDING_BOX
            self._objects.append(one)

    def set_kinds(self, kinds: Sequence[str]) -> None:
        for one, kind in zip(self._objects, kinds, strict=True):
            one.classification[0].label = _label(kind)


def _set_box(one: Any, pose: Any, row: list[float]) -> None:
    set_pose(pose, row[col.X], row[col.Y], row[col.YAW])
    pose.position.z = row[col.HEIGHT] / 2
    size = one.shape.dimensions
    size.x, size.y, size.z = row[col.LENGTH], row[col.WIDTH], row[col.HEIGHT]


class DetectedObjects(_Objects):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, "DetectedObject")
        for one in self._objects:  # a detector may take the back for the front
            one.kinematics.orientation_availability = one.kinematics.SIGN_UNKNOWN

    def write(self, vehicles: list[list[float]], paths: np.ndarray) -> None:
        present = []
        for one, row in zip(self._objects, vehicles[1:], strict=True):
            if row[col.PRESENT]:
                _set_box(one, one.kinematics.pose_with_covariance.pose, row)
                present.append(one)
        self.message.objects = present


class PredictedObjects(_Objects):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, "PredictedObject")
        dt = setting.vehicle.dt
        sec, nanosec = divmod(prediction_stride(dt) * round(dt * SECOND), SECOND)
        for one, number in zip(self._objects, setting.ids[1:], strict=True):
            uuid = int(number).to_bytes(16, "big", signed=True)
            one.object_id.uuid = np.frombuffer(uuid, np.uint8).copy()
            path = _perception("PredictedPath")(confidence=1.0)
            path.time_step = Duration(sec=sec, nanosec=nanosec)
            one.kinematics.predicted_paths = [path]

    def write(self, vehicles: list[list[float]], paths: np.ndarray) -> None:
        present = []
        for one, row, path in zip(self._objects, vehicles[1:], paths.tolist(), strict=True):
            if row[col.PRESENT]:
                motion = one.kinematics
                _set_box(one, motion.initial_pose_with_covariance.pose, row)
                motion.initial_twist_with_covariance.twist.linear.x = row[col.SPEED]
                motion.initial_acceleration_with_covariance.accel.linear.x = row[col.ACCELERATION]
                _set_path(motion.predicted_paths[0], row, path)
                present.append(one)
        self.message.objects = present


def _set_path(predicted: Any, row: list[float], path: list[list[float]]) -> None:
    """Autoware's paths begin at the present pose."""
    last_x, last_y, yaw = row[col.X], row[col.Y], row[col.YAW]
    if not predicted.path:
        predicted.path = [Pose() for _ in range(len(path) + 1)]
    for pose, (x, y) in zip(predicted.path, [(last_x, last_y), *path], strict=True):
        if math.hypot(x - last_x, y - last_y) > _STANDING:
            yaw = math.atan2(y - last_y, x - last_x)
        set_pose(pose, x, y, yaw)
        pose.position.z = row[col.HEIGHT] / 2
        last_x, last_y = x, y
