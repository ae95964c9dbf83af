"""A real ROS node that answers with what it knows of its route and map, so a test can read that."""

import contextlib
import sys
from pathlib import Path as File

import rclpy
from geometry_msgs.msg import AccelStamped, PoseStamped
from nav_msgs.msg import Odometry, Path
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from stlams_ros.msg import Objects

from stlams_ros.stack import offer_snapshots


class RouteStack(Node):
    def __init__(self, folder):
        super().__init__("route_stack")
        assert "<osm" in File(folder, "lanelet2_map.osm").read_text()
        self.latest, latched = {}, QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        for kind, topic, qos in (
            (Path, "route", latched),
            (PoseStamped, "goal", latched),
            (Odometry, "odometry", 1),
        ):
            self.create_subscription(kind, topic, lambda m: self.latest.update({type(m): m}), qos)
        self.create_subscription(Objects, "objects", self.answer, 1)
        self.commands = self.create_publisher(AccelStamped, "command", 1)
        offer_snapshots(self, list, lambda *_: None)

    def answer(self, objects):
        """The acceleration is the route's first x plus the goal's y, over 100."""
        start, goal = self.latest[Path].poses[0].pose, self.latest[PoseStamped].pose
        command = AccelStamped(header=objects.header)
        command.accel.linear.x = (start.position.x + goal.position.y) / 100
        self.commands.publish(command)


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(RouteStack(sys.argv[1]))
