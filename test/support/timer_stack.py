"""Two real ROS nodes on timers: a planner at 10 Hz, and a controller at 50 Hz.

Each spins on a thread of its own, or with the word `apart` in a process of its own. Other words on
the command line give the stack noise and faults.
"""

import contextlib
import os
import sys
import threading
import time

import rclpy
from braking_laws import CONTROLLER_PERIOD, PLANNER_PERIOD, Controller, Planner
from geometry_msgs.msg import AccelStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from std_msgs.msg import Bool
from stlams_ros.msg import Object, Objects

from stlams_ros.stack import offer_snapshots

HABITS = dict(word.partition("=")[::2] for word in sys.argv[1:])


class PlannerNode(Node):
    def __init__(self):
        super().__init__("planner")
        self.law, self.inputs = Planner(float(HABITS.get("noise", 0))), {}
        self.plans = self.create_publisher(AccelStamped, "plan", 1)
        for kind, topic in ((Odometry, "odometry"), (Objects, "objects"), (Object, "ego_box")):
            self.create_subscription(kind, topic, self.keep, 1)
        self.create_timer(PLANNER_PERIOD, self.plan)
        offer_snapshots(self, lambda: vars(self.law), lambda state, _: vars(self.law).update(state))

    def keep(self, message):
        self.inputs[type(message)] = message

    def plan(self):
        if len(self.inputs) < 3:
            return
        odometry, [other, *_] = self.inputs[Odometry], self.inputs[Objects].objects
        lengths = other.length + self.inputs[Object].length
        gap = other.x - odometry.pose.pose.position.x - lengths / 2
        gap = 1e3 if gap < -lengths or "blind" in HABITS else gap
        if (wanted := self.law.plan(gap, odometry.twist.twist.linear.x)) is not None:
            self.plans.publish(stamped(self, wanted))


class ControllerNode(Node):
    def __init__(self):
        super().__init__("controller")
        self.load([0.0, None, 0], 0)
        self.commands = self.create_publisher(AccelStamped, "command", 1)
        self.flags = self.create_publisher(Bool, "engaged", 1)
        self.create_subscription(AccelStamped, "plan", self.on_plan, 1)
        self.create_timer(float(HABITS.get("period", CONTROLLER_PERIOD)), self.control)
        offer_snapshots(self, lambda: [self.law.acceleration, self.wanted, self.cycles], self.load)

    def load(self, state, time_shift):
        self.law = Controller()
        self.law.acceleration, self.wanted, self.cycles = state

    def on_plan(self, message):
        self.wanted = message.accel.linear.x

    def control(self):
        if self.wanted is None:
            return
        self.cycles += 1
        if "engages" in HABITS:  # until then it sends well-stamped commands to stop
            self.flags.publish(Bool(data=self.cycles > int(HABITS["engages"])))
            if self.cycles <= int(HABITS["engages"]):
                self.commands.publish(stamped(self, -5.0))
                return
        command = stamped(self, self.law.command(self.wanted))
        skips = "skips" in HABITS and self.cycles % int(HABITS["skips"]) == 0
        if not (skips or self.cycles > float(HABITS.get("quits", "inf"))):
            self.commands.publish(command)
        while self.cycles == int(HABITS.get("floods", -1)):
            self.commands.publish(command)


def stamped(node, acceleration):
    message = AccelStamped()
    message.header.stamp, message.accel.linear.x = node.get_clock().now().to_msg(), acceleration
    return message


def spin(node):
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        while rclpy.ok():  # an endless wait now and then misses the signal to end
            executor.spin_once(0.5)


if __name__ == "__main__":
    is_planner = "apart" in HABITS and os.fork() == 0
    time.sleep(is_planner * float(HABITS.get("late", 0)))
    rclpy.init(args=sys.argv, signal_handler_options=rclpy.SignalHandlerOptions.NO)
    if "apart" not in HABITS:
        threading.Thread(target=spin, args=[PlannerNode()], daemon=True).start()
    spin(PlannerNode() if is_planner else ControllerNode())
