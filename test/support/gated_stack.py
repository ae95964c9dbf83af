"""A real ROS node that waits for all that Autoware's planning and control wait for.

Like Autoware's command gate, it asks for a standstill until it is engaged. With the word `own_mode`
it has its own operation mode, which changes at the third request; with `stuck` too, never.
"""

import contextlib
import sys

import rclpy
from autoware_adapi_v1_msgs.msg import MrmState, OperationModeState
from autoware_control_msgs.msg import Control
from autoware_planning_msgs.msg import LaneletRoute
from autoware_system_msgs.srv import ChangeOperationMode
from autoware_vehicle_msgs.msg import Engage
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
MODE = "/system/operation_mode/state"
INPUTS = [
    (Odometry, "/localization/kinematic_state", 1),
    (LaneletRoute, "/planning/route", LATCHED),
    (PointCloud2, "/perception/obstacle_segmentation/pointcloud", qos_profile_sensor_data),
    (OccupancyGrid, "/perception/occupancy_grid_map/map", 1),
    (OperationModeState, MODE, LATCHED),
    (Engage, "/autoware/engage", 1),
    (MrmState, "/system/fail_safe/mrm_state", 1),
]


class GatedStack(Node):
    def __init__(self):
        super().__init__("gated_stack")
        self.latest, self.requests, self.cycles = {}, 0, 0
        for kind, topic, qos in INPUTS:
            self.create_subscription(kind, topic, lambda m: self.latest.update({type(m): m}), qos)
        self.controls = self.create_publisher(Control, "/control/command/control_cmd", 1)
        self.engaged = self.create_publisher(Engage, "/api/autoware/get/engage", LATCHED)
        if "own_mode" in sys.argv:
            self.modes = self.create_publisher(OperationModeState, MODE, LATCHED)
            self.modes.publish(OperationModeState(mode=OperationModeState.STOP))
            name = "/system/operation_mode/change_operation_mode"
            self.create_service(ChangeOperationMode, name, self.change_mode)
        self.create_timer(0.1, self.control)

    def change_mode(self, request, response):
        self.requests += 1
        response.status.success = self.requests >= 3 and "stuck" not in sys.argv
        if response.status.success:
            state = OperationModeState(mode=request.mode, is_autoware_control_enabled=True)
            self.modes.publish(state)
        else:
            response.status.message = "not ready"
        return response

    def control(self):
        if len(self.latest) < len(INPUTS):
            return
        self.cycles += 1
        is_engaged = self.latest[Engage].engage and self.cycles > 2
        self.engaged.publish(Engage(engage=is_engaged))
        control = Control(stamp=self.get_clock().now().to_msg())
        control.longitudinal.acceleration = 1.0 if is_engaged and self.may_drive() else -1.5
        self.controls.publish(control)

    def may_drive(self):
        mode, grid = self.latest[OperationModeState], self.latest[OccupancyGrid].info
        inside = self.latest[Odometry].pose.pose.position.x - grid.origin.position.x
        return (
            mode.mode == mode.AUTONOMOUS
            and self.latest[MrmState].state == MrmState.NORMAL
            and len(self.latest[LaneletRoute].segments) > 1
            and abs(inside - grid.width * grid.resolution / 2) < 5
        )


if __name__ == "__main__":
    rclpy.init(args=sys.argv)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(GatedStack())
