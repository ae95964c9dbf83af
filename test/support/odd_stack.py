"""A real ROS node with a choice of habits and faults, each named by a word on its command line.

Its answer depends on both inputs of the step, on all earlier ones, and on the time between them.
"""

import contextlib
import math
import os
import random
import struct
import sys
import threading
import time

import rclpy
from geometry_msgs.msg import AccelStamped, PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry, Path
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.time import Time
from std_msgs.msg import String
from std_srvs.srv import Empty, Trigger
from stlams_ros.msg import Lanes, Objects

from stlams_ros.stack import offer_snapshots

HABITS = dict(word.partition("=")[::2] for word in sys.argv[1:])
KINDS = {"twist": TwistStamped, "bare": Twist, "accel": AccelStamped, "path": Path, "text": String}


class OddStack(Node):
    def __init__(self):
        super().__init__("odd_stack", start_parameter_services="no_parameters" not in HABITS)
        self.forget()
        self.odometry = self.objects = self.last_answer = None
        self.lanes = self.answers = 0
        self.kind = KINDS[HABITS.get("kind", "twist")]
        qos = qos_profile_sensor_data if "best_effort" in HABITS else 10
        self.publisher = self.create_publisher(self.kind, HABITS.get("topic", "command"), qos)
        if "latched" in HABITS:
            qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        # Objects first: an executor that finds both waiting takes them in this order.
        self.create_subscription(Objects, "objects", self.on_objects, qos)
        self.create_subscription(Odometry, "odometry", self.on_odometry, qos)
        self.create_subscription(Lanes, "lanes", self.on_lanes, 1)
        if "timer" in HABITS:
            self.create_timer(float(HABITS["timer"]), self.answer)
        if "chatter" in HABITS:
            self.create_timer(0.02, self.chatter)
        if "plan" in HABITS:
            self.plans = self.create_publisher(Path, "plan", 1)
        self.create_service(Empty if "empty" in HABITS else Trigger, "reset", self.on_reset)
        offer_snapshots(self, self.save, self.load)

    def forget(self):
        self.total, self.count, self.then = 0.0, 0, None

    def on_reset(self, request, response):
        self.forget()
        if "empty" not in HABITS:
            response.success, response.message = "refuses" not in HABITS, "not now"
        return response

    def save(self):
        return [self.total, self.count, self.then]

    def load(self, state, time_shift):
        if "refuses" in HABITS:
            raise KeyError("total")
        total, self.count, self.then = state
        if "twin" not in HABITS:
            self.total = total
        if self.then is not None and "ignores_shift" not in HABITS:
            self.then += time_shift

    def load_total(self, state, time_shift):
        [self.total] = struct.unpack("d", state)

    def on_lanes(self, message):
        self.lanes, self.route = len(message.lanes), message

    def on_odometry(self, message):
        self.odometry = message
        if HABITS.get("on") == "odometry" or self.holds_a_pair():
            self.answer()
        if HABITS.get("on") == "both":
            self.publisher.publish(TwistStamped(header=message.header))

    def on_objects(self, message):
        self.objects = message
        on_objects = HABITS.get("on") in (None, "both") and not {"timer", "silent"} & set(HABITS)
        if on_objects or self.holds_a_pair():
            self.answer()

    def holds_a_pair(self):
        if HABITS.get("on") != "pair" or not (self.odometry and self.objects):
            return False
        return self.odometry.header.stamp == self.objects.header.stamp

    def chatter(self):
        if self.last_answer:
            self.publisher.publish(self.last_answer)

    def answer(self):
        if not (self.odometry and self.objects):
            return
        self.answers += 1
        if self.answers == int(HABITS.get("dies", -1)):
            os._exit(7)
        now = self.get_clock().now() if "timer" in HABITS else self.input_time()
        if self.then is not None and now.nanoseconds <= self.then:
            os._exit(9)  # time must never run backwards
        time.sleep(float(HABITS.get("slow", 0)))
        message = self.path() if self.kind is Path else self.command(now.nanoseconds)
        stamps = {"right": now, "zero": Time(), "wall": Time(nanoseconds=time.time_ns())}
        if self.kind is not Twist:
            message.header.stamp = stamps[HABITS.get("stamp", "right")].to_msg()
        if "thread" in HABITS:  # the barrier does not wait for this
            seconds = float(HABITS["thread"]) * (self.count > int(HABITS.get("after", 0)))
            threading.Timer(seconds, self.send, [message]).start()
        elif self.count > int(HABITS.get("wakes", -1)) and self.count != int(
            HABITS.get("skips", -1)
        ):
            self.send(message)

    def input_time(self):
        return Time.from_msg(self.objects.header.stamp)

    def command(self, now):
        if "stateless" in HABITS:
            self.forget()
        lead = self.objects.objects[0].x if self.objects.objects else 0.0
        elapsed = 0 if self.then is None else (now - self.then) / 1e9
        self.total += 1e-3 * (lead - self.odometry.pose.pose.position.x) + elapsed
        self.count, self.then = self.count + 1, now
        acceleration = -self.total + random.random() * float(HABITS.get("noise", 0))
        if self.count == int(HABITS.get("nan", -1)):
            acceleration = math.nan
        if "tells_route" in HABITS:  # in the hundreds, the units and the thousandths
            is_truck = self.objects.objects[0].kind == "truck"
            acceleration = (
                self.route.lanes[0].y[0] // 100 * 100 + self.route.reference_speed + is_truck / 1e3
            )
        if self.kind is AccelStamped:
            message = AccelStamped()
            message.accel.linear.x, message.accel.angular.z = acceleration, 1e-2 * self.lanes
            return message
        twist = Twist()
        twist.linear.x = self.odometry.twist.twist.linear.x + 0.1 * acceleration
        twist.angular.z = 1e-3 * self.lanes
        return twist if self.kind is Twist else TwistStamped(twist=twist)

    def path(self):
        """Straight on, braking at 2 m/s²."""
        path, start = Path(), self.odometry.pose.pose.position
        path.header.frame_id = HABITS.get("frame", "map")
        for i in range(10):
            pose, t = PoseStamped(), 0.2 * i
            pose.header.stamp = Time(
                nanoseconds=self.input_time().nanoseconds + i * 2 * 10**8
            ).to_msg()
            pose.pose.position.x = start.x + self.odometry.twist.twist.linear.x * t - t * t
            pose.pose.position.y = start.y
            path.poses.append(pose)
        return path

    def send(self, message):
        if "stale" in HABITS and self.last_answer:
            self.publisher.publish(self.last_answer)
        self.publisher.publish(message)
        self.last_answer = message
        if "double" in HABITS:
            time.sleep(0.01)
            self.publisher.publish(message)
        if "second_thoughts" in HABITS:
            time.sleep(0.01)
            self.publisher.publish(TwistStamped(header=message.header))
        if self.count <= int(HABITS.get("plan", -1)):
            self.plans.publish(Path(header=message.header))


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        executor, node = SingleThreadedExecutor(), OddStack()
        executor.add_node(node)
        if "twin" in HABITS:  # a second node holds part of the state
            twin = Node("twin")
            offer_snapshots(twin, lambda: struct.pack("d", node.total), node.load_total)
            executor.add_node(twin)
        while rclpy.ok():  # an endless wait now and then misses the signal to end
            executor.spin_once(0.5)
