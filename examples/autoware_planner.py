#!/usr/bin/env python3
"""A small planner with Autoware's interface, to put ahead of one of Autoware's controllers.

Ten times a second it publishes the next stretch of the route, with a speed from the intelligent
driver model (Treiber et al. 2000). It remembers only its latest inputs. With the parameter
`follow_path`, the path of Autoware's path generator takes the route's place.
`stlams estimate config/autoware.yaml` starts and tests it, with Autoware's pure pursuit.
"""

import contextlib
import math
from typing import Any

import numpy as np
import rclpy
from autoware_internal_planning_msgs.msg import PathWithLaneId
from autoware_perception_msgs.msg import PredictedObjects
from autoware_planning_msgs.msg import Trajectory, TrajectoryPoint
from geometry_msgs.msg import Point, Pose, PoseStamped
from nav_msgs.msg import Odometry, Path
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from stlams_ros.msg import Lanes, Object

PERIOD = 0.1  # s
SIGHT = 150  # points of the route, which lie a metre apart
TRAJECTORY = slice(0, 60, 2)  # those of them that are passed on
CLEARANCE = 0.5  # m to the side, within which a vehicle is in the way
TIME_GAP, LEAST_GAP = 1.6, 3.0  # s, m
ACCELERATION, BRAKING = 1.5, 2.5  # comfortable, m/s²
# The controller accelerates by the speed that is lacking, times 1/s.
RESPONSE = 1.0  # s


def acceleration_behind(gap: float, speed: float, other: float, set_speed: float) -> float:
    closing = speed * (speed - other) / (2 * math.sqrt(ACCELERATION * BRAKING))
    wanted = LEAST_GAP + max(0.0, TIME_GAP * speed + closing)
    return ACCELERATION * (1 - (speed / max(set_speed, 0.1)) ** 4 - (wanted / max(gap, 0.1)) ** 2)


def locate(line: np.ndarray, position: Any) -> tuple[float, float]:
    """Return how far along a polyline a position is, and how far from it."""
    point, steps = np.array([position.x, position.y]), np.diff(line, axis=0)
    lengths = np.hypot(*steps.T)
    along = np.clip(((point - line[:-1]) * steps).sum(axis=1) / lengths, 0, lengths)
    apart = np.hypot(*(line[:-1] + steps * (along / lengths)[:, None] - point).T)
    nearest = apart.argmin()
    return lengths[:nearest].sum() + along[nearest], apart[nearest]


class AutowarePlanner(Node):
    def __init__(self) -> None:
        super().__init__("autoware_planner")
        self.latest: dict[type, Any] = {}
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(Odometry, "/localization/kinematic_state", self.keep, 1)
        objects = "/perception/object_recognition/objects"
        self.create_subscription(PredictedObjects, objects, self.keep, 1)
        self.create_subscription(Lanes, "lanes", self.keep, latched)  # for the set speed
        self.create_subscription(Object, "ego_box", self.keep, latched)
        if self.declare_parameter("follow_path", False).value:
            self.create_subscription(PathWithLaneId, "/planning/path", self.on_path, 1)
        else:
            self.create_subscription(Path, "route", self.on_route, latched)
        self.trajectories = self.create_publisher(Trajectory, "/planning/trajectory", 1)
        self.create_timer(PERIOD, self.plan)

    def keep(self, message: Any) -> None:
        self.latest[type(message)] = message

    def on_route(self, route: Path) -> None:
        self.keep(route)
        self.line = np.array([(one.pose.position.x, one.pose.position.y) for one in route.poses])

    def on_path(self, path: PathWithLaneId) -> None:
        poses = [one.point.pose for one in path.points]
        x, y = np.array([(pose.position.x, pose.position.y) for pose in poses]).T
        along = np.append(0, np.hypot(np.diff(x), np.diff(y)).cumsum())
        route = Path()
        for metre in range(min(int(along[-1]), SIGHT)):
            position = Point(x=np.interp(metre, along, x), y=np.interp(metre, along, y))
            pose = Pose(position=position, orientation=poses[along.searchsorted(metre)].orientation)
            route.poses.append(PoseStamped(pose=pose))
        self.on_route(route)

    def plan(self) -> None:
        if len(self.latest) < len((Odometry, PredictedObjects, Lanes, Object, Path)):
            return
        odometry = self.latest[Odometry]
        here, speed = odometry.pose.pose.position, odometry.twist.twist.linear.x
        nearest = np.hypot(*(self.line - [here.x, here.y]).T).argmin()
        first = max(min(nearest - 1, len(self.line) - 2), 0)
        target = speed + RESPONSE * self.acceleration(self.line[first : first + SIGHT], here, speed)
        trajectory = Trajectory()
        trajectory.header.frame_id = odometry.header.frame_id
        trajectory.header.stamp = self.get_clock().now().to_msg()
        trajectory.points = [
            TrajectoryPoint(pose=one.pose, longitudinal_velocity_mps=max(float(target), 0.0))
            for one in self.latest[Path].poses[first : first + SIGHT][TRAJECTORY]
        ]
        self.trajectories.publish(trajectory)

    def acceleration(self, ahead: np.ndarray, here: Any, speed: float) -> float:
        ego, set_speed = self.latest[Object], self.latest[Lanes].reference_speed
        centre = locate(ahead, here)[0] + ego.x
        least = acceleration_behind(math.inf, speed, speed, set_speed)
        for other in self.latest[PredictedObjects].objects:
            motion, size = other.kinematics, other.shape.dimensions
            along, aside = locate(ahead, motion.initial_pose_with_covariance.pose.position)
            if along > centre and aside < (ego.width + size.y) / 2 + CLEARANCE:
                gap = along - centre - (ego.length + size.x) / 2
                its_speed = motion.initial_twist_with_covariance.twist.linear.x
                least = min(least, acceleration_behind(gap, speed, its_speed, set_speed))
        return least


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(AutowarePlanner())
