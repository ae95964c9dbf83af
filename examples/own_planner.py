#!/usr/bin/env python3
"""A small planner with a memory: it keeps its lane, and its distance to the car ahead.

It gets raw detections, and filters the nearest car's position and speed itself. It takes the road
to run along x. `stlams estimate config/own_stack.yaml` starts and tests it.
"""

import contextlib
import math
from typing import Any

import rclpy
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from std_srvs.srv import Trigger
from stlams_ros.msg import Objects

from stlams_ros.stack import offer_snapshots

TIME_STEP = 0.1  # s
CRUISE_SPEED = 25.0  # m/s
TIME_GAP = 0.7  # s, from centre to centre
HALF_LANE = 1.75  # m
POSITION_GAIN, SPEED_GAIN = 0.5, 0.15  # of the alpha-beta filter
GAP_GAIN, CLOSING_GAIN = 0.5, 1.0  # of the controller, 1/s² and 1/s
MAX_BRAKING, MAX_ACCELERATION = 8.0, 2.0  # m/s²


class Follower:
    """The algorithm, which knows no ROS. Times are integer nanoseconds."""

    def __init__(self) -> None:
        self.leader: dict[str, Any] | None = None  # its id, x and speed, and when it was last seen

    def next_speed(self, now: int, x: float, y: float, speed: float, objects: list[Any]) -> float:
        ahead = [one for one in objects if one.x > x and abs(one.y - y) < HALF_LANE]
        if ahead:
            self._observe(min(ahead, key=lambda one: one.x), now, speed)
        acceleration = CLOSING_GAIN * (CRUISE_SPEED - speed)
        if leader := self.leader:
            gap = leader["x"] + leader["speed"] * (now - leader["seen"]) / 1e9 - x
            closing = speed - leader["speed"]
            following = GAP_GAIN * (gap - TIME_GAP * speed) - CLOSING_GAIN * closing
            acceleration = min(acceleration, following)
        return speed + TIME_STEP * min(max(acceleration, -MAX_BRAKING), MAX_ACCELERATION)

    def _observe(self, car: Any, now: int, own_speed: float) -> None:
        leader = self.leader
        if leader is None or leader["id"] != car.id:
            self.leader = {"id": car.id, "x": car.x, "speed": own_speed, "seen": now}
            return
        elapsed = (now - leader["seen"]) / 1e9
        expected = leader["x"] + leader["speed"] * elapsed
        leader["x"] = expected + POSITION_GAIN * (car.x - expected)
        leader["speed"] += SPEED_GAIN * (car.x - expected) / elapsed
        leader["seen"] = now


class OwnPlanner(Node):
    def __init__(self) -> None:
        super().__init__("own_planner")
        self.follower = Follower()
        self.odometry = Odometry()
        self.commands = self.create_publisher(TwistStamped, "command", 1)
        self.create_subscription(Odometry, "odometry", self.on_odometry, 1)
        self.create_subscription(Objects, "objects", self.on_objects, 1)
        self.create_service(Trigger, "reset", self.on_reset)  # for `restore: replay`
        offer_snapshots(self, self.save, self.load)  # for `restore: snapshot`

    def on_odometry(self, odometry: Odometry) -> None:
        self.odometry = odometry

    def on_objects(self, message: Objects) -> None:
        now = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
        pose, speed = self.odometry.pose.pose, self.odometry.twist.twist.linear.x
        x, y = pose.position.x, pose.position.y
        command = TwistStamped()
        command.header.stamp = message.header.stamp
        command.twist.linear.x = self.follower.next_speed(now, x, y, speed, message.objects)
        command.twist.angular.z = -2 * math.atan2(pose.orientation.z, pose.orientation.w)
        self.commands.publish(command)

    def on_reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.follower = Follower()
        response.success = True
        return response

    def save(self) -> Any:
        return self.follower.leader

    def load(self, leader: Any, time_shift: int) -> None:
        if leader:
            leader["seen"] += time_shift
        self.follower.leader = leader


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(OwnPlanner())
