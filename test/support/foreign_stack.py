"""A real ROS node on a timer that speaks Autoware's or Ackermann's real messages.

It works out an acceleration from every input, so that a test can tell what arrived.
"""

import contextlib
import sys

import rclpy
from ackermann_msgs.msg import AckermannDriveStamped
from autoware_control_msgs.msg import Control
from autoware_perception_msgs.msg import DetectedObjects, PredictedObjects
from autoware_planning_msgs.msg import Trajectory, TrajectoryPoint
from autoware_vehicle_msgs.msg import SteeringReport
from geometry_msgs.msg import AccelWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node

INPUTS = {
    "/localization/kinematic_state": Odometry,
    "/localization/acceleration": AccelWithCovarianceStamped,
    "/vehicle/status/steering_status": SteeringReport,
    "/perception/object_recognition/objects": PredictedObjects,
    "/perception/object_recognition/detection/objects": DetectedObjects,
}


class ForeignStack(Node):
    def __init__(self):
        super().__init__("foreign_stack")
        self.latest = {}
        for topic, kind in INPUTS.items():
            self.create_subscription(kind, topic, self.keep, 1)
        self.trajectories = self.create_publisher(Trajectory, "/planning/trajectory", 1)
        self.controls = self.create_publisher(Control, "/control/command/control_cmd", 1)
        self.drives = self.create_publisher(AckermannDriveStamped, "/drive", 1)
        self.create_timer(0.1, self.answer)

    def keep(self, message):
        self.latest[type(message)] = message

    def acceleration(self):
        if DetectedObjects in self.latest:
            pose = self.latest[DetectedObjects].objects[0].kinematics.pose_with_covariance.pose
        else:
            pose = self.latest[PredictedObjects].objects[0].kinematics.predicted_paths[0].path[0]
        gap = pose.position.x - self.latest[Odometry].pose.pose.position.x
        return -0.1 * gap + self.latest[AccelWithCovarianceStamped].accel.accel.linear.x

    def answer(self):
        if len(self.latest) < 4:
            return
        now, odometry = self.get_clock().now().to_msg(), self.latest[Odometry]
        speed, acceleration = odometry.twist.twist.linear.x, self.acceleration()
        trajectory = Trajectory(header=odometry.header)
        for metres in range(-2, 30):  # as Autoware's, it begins behind the ego and has no times
            point = TrajectoryPoint(longitudinal_velocity_mps=speed + 0.1 * acceleration)
            point.pose.position.x = odometry.pose.pose.position.x + metres
            point.pose.position.y = odometry.pose.pose.position.y
            trajectory.points.append(point)
        self.trajectories.publish(trajectory)
        control = Control(stamp=now)
        control.longitudinal.acceleration = acceleration
        control.longitudinal.is_defined_acceleration = True
        control.lateral.steering_tire_angle = self.latest[SteeringReport].steering_tire_angle
        self.controls.publish(control)
        drive = AckermannDriveStamped()
        drive.header.stamp, drive.drive.acceleration = now, abs(acceleration)  # toward speed 0
        self.drives.publish(drive)


if __name__ == "__main__":
    rclpy.init(args=sys.argv)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(ForeignStack())
