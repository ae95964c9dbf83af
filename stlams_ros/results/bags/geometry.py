"""The small standard messages that the others are made of."""

import math
from typing import Any

from stlams_ros.results.bags.writer import make

MAP, BASE_LINK = "map", "base_link"


def stamp(nanoseconds: int) -> Any:
    return make("builtin_interfaces/Time", *divmod(nanoseconds, 10**9))


def header(nanoseconds: int, frame: str = MAP) -> Any:
    return make("std_msgs/Header", stamp(nanoseconds), frame)


def vector(x: float, y: float, z: float) -> Any:
    return make("geometry_msgs/Vector3", x, y, z)


def point(x: float, y: float, z: float) -> Any:
    return make("geometry_msgs/Point", x, y, z)


def rotation(yaw: float) -> Any:
    return make("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))


def pose(x: float, y: float, z: float, yaw: float) -> Any:
    return make("geometry_msgs/Pose", point(x, y, z), rotation(yaw))
