"""The message types in which a stack may answer, and the action that each asks for.

A message is read into an array, which can be kept in a snapshot and applied again at the steps
between two answers of a slow timer.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.driving import columns as col
from stlams_ros.nodes.bridge import follower
from stlams_ros.nodes.bridge.follower import UselessAnswer
from stlams_ros.nodes.bridge.observation import Action, Vehicle
from stlams_ros.nodes.bridge.timeline import SECOND, nanoseconds


class AnswerType(NamedTuple):
    read: Callable[[Any, int, Vehicle], Any]  # (message, the step's time, vehicle) -> numbers
    act: Callable[[np.ndarray, float, list[float], Vehicle], Action]  # (those, age, ego, vehicle)
    is_trajectory: bool = False

    def values(self, message: Any, now: int, vehicle: Vehicle) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.array(self.read(message, now, vehicle), dtype=np.float64)

    def action(self, values: np.ndarray, age: float, ego: list[float], vehicle: Vehicle) -> Action:
        """Return a finite action, or raise UselessAnswer."""
        # Squares of anything larger overflow, and no vehicle is asked for that much.
        if not (np.abs(values) < 1e100).all():
            raise UselessAnswer("holds a NaN or an infinity")
        return self.act(values, age, ego, vehicle)


def stamp_of(message: Any) -> int:
    """Return a message's stamp, or 0 if it has none."""
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    return 0 if stamp is None else nanoseconds(stamp)


def _read_twist(message: Any, now: int, vehicle: Vehicle) -> Any:
    twist = getattr(message, "twist", message)
    return twist.linear.x, twist.angular.z


def _act_twist(values: np.ndarray, age: float, ego: list[float], vehicle: Vehicle) -> Action:
    speed, yaw_rate = values.tolist()
    return (speed - ego[col.SPEED]) / vehicle.dt, yaw_rate


def _read_accel(message: Any, now: int, vehicle: Vehicle) -> Any:
    accel = getattr(message, "accel", message)
    return accel.linear.x, accel.angular.z


def _act_accel(values: np.ndarray, age: float, ego: list[float], vehicle: Vehicle) -> Action:
    acceleration, yaw_acceleration = values.tolist()
    return acceleration, ego[col.YAW_RATE] + yaw_acceleration * vehicle.dt


def _read_ackermann(message: Any, now: int, vehicle: Vehicle) -> Any:
    drive = getattr(message, "drive", message)
    steering = drive.steering_angle, drive.steering_angle_velocity
    return drive.speed, drive.acceleration, drive.jerk, *steering


def _act_ackermann(values: np.ndarray, age: float, ego: list[float], vehicle: Vehicle) -> Action:
    speed, max_acceleration, max_jerk, angle, max_rate = values.tolist()
    dt = vehicle.dt
    acceleration = _toward(0.0, (speed - ego[col.SPEED]) / dt, max_acceleration)
    acceleration = _toward(ego[col.ACCELERATION], acceleration, max_jerk * dt)
    angle = _toward(vehicle.steering_angle(ego), angle, max_rate * dt)
    return _steered(acceleration, angle, ego, vehicle)


def _toward(present: float, wanted: float, most: float) -> float:
    """Ackermann's rates are magnitudes, and 0 means as fast as possible."""
    return min(max(wanted, present - abs(most)), present + abs(most)) if most else wanted


def _steered(acceleration: float, angle: float, ego: list[float], vehicle: Vehicle) -> Action:
    most = vehicle.max_acceleration
    mean_speed = ego[col.SPEED] + 0.5 * min(max(acceleration, -most), most) * vehicle.dt
    angle = min(max(angle, -1.5), 1.5)  # the tangent changes sign past a right angle
    return acceleration, max(mean_speed, 0.0) * math.tan(angle) / vehicle.wheelbase


def _read_control(message: Any, now: int, vehicle: Vehicle) -> Any:
    along, angle = message.longitudinal, message.lateral.steering_tire_angle
    # A sender may fill in the acceleration and forget its flag.
    if along.is_defined_acceleration or along.acceleration != 0:
        return True, along.acceleration, angle
    return False, along.velocity, angle


def _act_control(values: np.ndarray, age: float, ego: list[float], vehicle: Vehicle) -> Action:
    is_acceleration, value, angle = values.tolist()
    acceleration = value if is_acceleration else (value - ego[col.SPEED]) / vehicle.dt
    return _steered(acceleration, angle, ego, vehicle)


def _read_path(message: Any, now: int, vehicle: Vehicle) -> Any:
    origin = stamp_of(message) or now  # also right for a stack that stamps with the wall clock
    rows = [
        (
            one.pose.position.x,
            one.pose.position.y,
            (stamp_of(one) - origin) / SECOND,
            vehicle.cruise,
        )
        for one in message.poses
    ]
    points = np.reshape(rows, (-1, 4))
    if follower.is_timed(points):
        points[:, follower.SPEED] = follower.speeds_from_times(points)
    else:
        points[:, follower.TIME] = 0.0
    return points


def _read_trajectory(message: Any, now: int, vehicle: Vehicle) -> Any:
    rows = [
        (
            point.pose.position.x,
            point.pose.position.y,
            nanoseconds(point.time_from_start) / SECOND,
            point.longitudinal_velocity_mps,
        )
        for point in message.points
    ]
    return np.reshape(rows, (-1, 4))


_TWIST = AnswerType(_read_twist, _act_twist)
_ACCEL = AnswerType(_read_accel, _act_accel)
_ACKERMANN = AnswerType(_read_ackermann, _act_ackermann)
ANSWER_TYPES = {
    "geometry_msgs/msg/TwistStamped": _TWIST,
    "geometry_msgs/msg/Twist": _TWIST,
    "geometry_msgs/msg/AccelStamped": _ACCEL,
    "geometry_msgs/msg/Accel": _ACCEL,
    "ackermann_msgs/msg/AckermannDriveStamped": _ACKERMANN,
    "ackermann_msgs/msg/AckermannDrive": _ACKERMANN,
    "nav_msgs/msg/Path": AnswerType(_read_path, follower.follow, is_trajectory=True),
    "autoware_control_msgs/msg/Control": AnswerType(_read_control, _act_control),
    "autoware_planning_msgs/msg/Trajectory": AnswerType(
        _read_trajectory, follower.follow, is_trajectory=True
    ),
}
