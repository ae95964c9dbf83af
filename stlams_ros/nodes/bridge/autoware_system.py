"""What Autoware's planning and control wait for from the rest of it, and engaging it."""

import array
import importlib.util
from typing import Any

from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile

from stlams_ros.config.stack import StackSettings
from stlams_ros.driving import columns as col
from stlams_ros.nodes.bridge.link import Link, message_class
from stlams_ros.nodes.bridge.places import Place
from stlams_ros.nodes.executor import Caller

# Keys of `stack.topics` that are left to the stack if it publishes them itself.
STAND_INS = ("lanelet_route", "pointcloud", "occupancy_grid", "operation_mode", "mrm_state")
CHANGE_MODE = "/system/operation_mode/change_operation_mode"
GATE_ENGAGED = "/api/autoware/get/engage"
_MODE = "autoware_adapi_v1_msgs/msg/OperationModeState"
_ENGAGE = "autoware_vehicle_msgs/msg/Engage"
_CELLS, _CELL_SIZE = 50, 2.0  # along a side of the grid; m
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class SystemInputs:
    """An empty point cloud, a free grid, and the state of a healthy vehicle in autonomous mode."""

    def __init__(self, stack: StackSettings, stamp: Any) -> None:
        """`stamp` is the one that all messages share."""
        topics = stack.topics
        self.each_step: dict[str, Any] = {}
        self.latched: dict[str, Any] = {}
        if topics.pointcloud:
            self._add("pointcloud", _empty_cloud(), stamp, stack.vehicle_frame)
        if topics.occupancy_grid:
            grid = OccupancyGrid(data=array.array("b", bytes(_CELLS**2)))
            grid.info.width, grid.info.height, grid.info.resolution = _CELLS, _CELLS, _CELL_SIZE
            self._add("occupancy_grid", grid, stamp, stack.map_frame)
        if topics.engage:
            self.each_step["engage"] = message_class(_ENGAGE)(stamp=stamp, engage=True)
        # These are in a repository of their own. A stack that was built without it reads neither.
        if importlib.util.find_spec("autoware_adapi_v1_msgs"):
            if topics.mrm_state:
                mrm = message_class("autoware_adapi_v1_msgs/msg/MrmState")
                self.each_step["mrm_state"] = mrm(stamp=stamp, state=mrm.NORMAL, behavior=mrm.NONE)
            if topics.operation_mode:
                mode = message_class(_MODE)
                self.latched["operation_mode"] = mode(
                    stamp=stamp,
                    mode=mode.AUTONOMOUS,
                    is_autoware_control_enabled=True,
                    is_autonomous_mode_available=True,
                )

    def follow(self, ego: list[float]) -> None:
        """Keep the grid about the ego."""
        if grid := self.each_step.get("occupancy_grid"):
            corner, half = grid.info.origin.position, _CELLS * _CELL_SIZE / 2
            corner.x, corner.y = ego[col.X] - half, ego[col.Y] - half

    def _add(self, key: str, message: Any, stamp: Any, frame: str) -> None:
        message.header.stamp, message.header.frame_id = stamp, frame
        self.each_step[key] = message


def _empty_cloud() -> Any:
    field = message_class("sensor_msgs/msg/PointField")
    fields = [
        field(name=name, offset=4 * i, datatype=field.FLOAT32, count=1)
        for i, name in enumerate("xyz")
    ]
    cloud = message_class("sensor_msgs/msg/PointCloud2")
    return cloud(height=1, fields=fields, point_step=12, is_dense=True)


class AutowareEngagement:
    """Where the stack has its own operation mode or command gate, the warm-up waits for those.

    Until then Autoware sends well-formed commands to stand still, which break hardly any rule.
    """

    def __init__(self, link: Link, stack: StackSettings, place: Place) -> None:
        self._link, self._service = link, place.resolve(CHANGE_MODE)
        self._mode = stack.topics.operation_mode and place.resolve(stack.topics.operation_mode)
        self._gate = stack.topics.engage and place.resolve(GATE_ENGAGED)
        self._latest: dict[str, Any] = {}  # by topic, once subscribed
        self._caller: Caller | None = None
        self._is_asking, self._outcome = False, f"{self._service} did not answer"

    def forget(self) -> None:
        """Both topics are latched, and hold until the stack changes them."""

    def missing(self) -> str | None:
        if self._mode and self._is_the_stacks(self._mode, _MODE):
            state = self._latest[self._mode]
            if not (state and state.mode == state.AUTONOMOUS):
                return f"{self._mode} was not AUTONOMOUS ({self._ask_for_autonomy()})"
            if state.is_in_transition or not state.is_autoware_control_enabled:
                return f"{self._mode} was in transition, or without Autoware's control enabled"
        if self._gate and self._is_the_stacks(self._gate, _ENGAGE):
            state = self._latest[self._gate]
            if not (state and state.engage):
                return f"{self._gate} did not say that the command gate is engaged"
        return None

    def _is_the_stacks(self, topic: str, kind: str) -> bool:
        """Whether a node of the stack publishes this. If so, keep its latest message."""
        if topic not in self._latest and self._link.others_publish(topic):
            self._latest[topic] = None
            keep = self._latest.update
            self._link.subscribe(message_class(kind), topic, lambda m: keep({topic: m}), _LATCHED)
        return topic in self._latest

    def _ask_for_autonomy(self) -> str:
        """Ask again after each answer, since it refuses until it is ready. Say how that went."""
        kind = message_class("autoware_system_msgs/srv/ChangeOperationMode")
        caller = self._caller = self._caller or Caller(self._link, kind, self._service)
        if not caller.client.service_is_ready():
            return f"nothing serves {self._service}"
        caller.remind()
        if response := caller.response:
            self._outcome = f"{self._service} said {response.status.message!r}"
        if response or not self._is_asking:
            caller.send(mode=kind.Request.AUTONOMOUS)
            self._is_asking = True
        return self._outcome
