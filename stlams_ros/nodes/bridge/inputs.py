"""An observation as the messages that the stack receives.

Messages are made once and filled in again at each step, which is several times faster.
"""

import array
import importlib.util
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import AccelWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from stlams_ros.config.stack import CLOCKS, StackSettings
from stlams_ros.driving import columns as col
from stlams_ros.driving.road import ROAD_SPACING, Road, points_to_map
from stlams_ros.driving.scenario import Scenario
from stlams_ros.msg import Lane, Lanes, Object, Objects
from stlams_ros.nodes.bridge.autoware_system import SystemInputs
from stlams_ros.nodes.bridge.link import message_class
from stlams_ros.nodes.bridge.observation import Observation, Vehicle, prediction_stride
from stlams_ros.nodes.bridge.routes import Routes
from stlams_ros.nodes.bridge.timeline import SECOND
from stlams_ros.nodes.wire import to_wire

_LANE_POINT_SPACING = 1.0  # m


class Setting(NamedTuple):
    """What stays the same in every observation."""

    stack: StackSettings
    vehicle: Vehicle
    road: Road
    ids: tuple[int, ...]  # by slot
    kinds: tuple[str, ...]
    start: np.ndarray  # the ego's row as one rollout begins
    logical: Scenario | None = None  # an OpenSCENARIO file's, whose rollouts differ in the above
    asked_speed: float | None = None

    @property
    def handover(self) -> int:
        """The first step at which the stack drives the ego."""
        return (self.logical and self.logical.handover) or 0


class ObjectWriter(Protocol):
    message: Any

    def write(self, vehicles: list[list[float]], paths: np.ndarray) -> None:
        """Fill in all of `message` but its header."""

    def set_kinds(self, kinds: Sequence[str]) -> None:
        """Give the other vehicles these types."""


def set_pose(pose: Any, x: float, y: float, yaw: float) -> None:
    pose.position.x, pose.position.y = x, y
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)


class PlainObjects:
    def __init__(self, setting: Setting) -> None:
        tracked, dt = setting.stack.objects == "tracks", setting.vehicle.dt
        step = prediction_stride(dt) * dt if tracked else 0.0
        self.message = Objects(tracked=tracked, prediction_step=step)
        others = zip(setting.ids[1:], setting.kinds[1:], strict=True)
        self._objects = [Object(id=int(number), kind=kind) for number, kind in others]

    def set_kinds(self, kinds: Sequence[str]) -> None:
        for one, kind in zip(self._objects, kinds, strict=True):
            one.kind = kind

    def write(self, vehicles: list[list[float]], paths: np.ndarray) -> None:
        present = []
        for one, row, path in zip(self._objects, vehicles[1:], paths, strict=True):
            if row[col.PRESENT]:
                one.x, one.y, one.yaw = row[col.X], row[col.Y], row[col.YAW]
                one.length, one.width, one.height = row[col.LENGTH], row[col.WIDTH], row[col.HEIGHT]
                present.append(one)
                if self.message.tracked:  # the first detections are true states, speeds included
                    one.speed, one.acceleration = row[col.SPEED], row[col.ACCELERATION]
                    one.predicted_x = array.array("d", path[:, 0].tobytes())
                    one.predicted_y = array.array("d", path[:, 1].tobytes())
        self.message.objects = present


class Inputs:
    """The messages, under their keys in `stack.topics` and in sending order.

    `messages` go out at each tick, but for those in `once_a_step`. `latched` go out at the start.
    """

    def __init__(self, setting: Setting, objects: ObjectWriter) -> None:
        stack = setting.stack
        self._setting, self.vehicle, self._objects = setting, setting.vehicle, objects
        self._stamp = Time()  # shared by all the messages
        self.messages: dict[str, Any] = {key: Clock(clock=self._stamp) for key in CLOCKS}
        self.once_a_step = {"objects"}
        self.lanes = Lanes()
        self.lanes.header.frame_id = stack.map_frame
        self.latched: dict[str, Any] = {"lanes": self.lanes, "ego_box": Object()}
        self._road_number = -1
        if importlib.util.find_spec("tf2_msgs"):
            self._add_transforms()
        if stack.topics.acceleration:
            self._add("acceleration", AccelWithCovarianceStamped(), stack.vehicle_frame)
        if stack.topics.steering:
            report = message_class("autoware_vehicle_msgs/msg/SteeringReport")
            self.messages["steering"] = report(stamp=self._stamp)
        self._routes, self._system = Routes(stack, setting.road), SystemInputs(stack, self._stamp)
        self.latched |= self._routes.latched | self._system.latched
        self.messages |= self._system.each_step
        self.once_a_step |= self._system.each_step.keys()
        self._add("odometry", Odometry(child_frame_id=stack.vehicle_frame), stack.map_frame)
        self._add("objects", objects.message, stack.map_frame)
        self.set_start(setting.start)
        self.set_route(0, setting.vehicle.cruise)

    def set_start(self, ego: np.ndarray) -> None:
        """Describe the ego of a rollout, in its own frame. Call `set_route` after this."""
        self.start, box, vehicle = ego, self.latched["ego_box"], self.vehicle
        box.id, box.kind = int(self._setting.ids[col.EGO]), self._setting.kinds[col.EGO]
        box.x = 0.0 - vehicle.reference
        box.length, box.width, box.height = ego[[col.LENGTH, col.WIDTH, col.HEIGHT]].tolist()
        self._routes.set_start(ego)
        if "tf_static" in self.latched:
            frame, half_base = self._setting.stack.vehicle_frame, vehicle.wheelbase / 2
            ahead = {"centre": 0.0, "rear_axle": -half_base, "front_axle": half_base}
            self.latched["tf_static"].transforms = [
                _transform(frame, f"ego_{name}", box.x + x) for name, x in ahead.items()
            ]

    def set_route(self, road_number: int, cruise: float) -> None:
        """Make `lanes` those of one of the scenario's roads, with the speed to keep on it."""
        if road_number != self._road_number:
            self.lanes.lanes, self._road_number = (
                _lanes(self._setting.road, road_number),
                road_number,
            )
        self.vehicle, self.lanes.reference_speed = self.vehicle._replace(cruise=cruise), cruise

    def set_time(self, now: int) -> None:
        self._stamp.sec, self._stamp.nanosec = divmod(now, SECOND)

    def set_objects(self, observation: Observation) -> None:
        if (logical := self._setting.logical) and logical.types_by_length:
            self._objects.set_kinds(logical.types_in(observation.vehicles)[1:].tolist())
        vehicles = observation.vehicles.tolist()
        self._objects.write(vehicles, observation.paths)
        self._system.follow(vehicles[col.EGO])

    def set_ego(self, ego: list[float]) -> None:
        vehicle, odometry = self.vehicle, self.messages["odometry"]
        pose = odometry.pose.pose
        set_pose(pose, *vehicle.position(ego), ego[col.YAW])
        if "tf" in self.messages:
            transform = self.messages["tf"].transforms[0].transform
            transform.translation.x, transform.translation.y = pose.position.x, pose.position.y
            transform.rotation = pose.orientation
        twist = odometry.twist.twist
        twist.linear.x, twist.angular.z = ego[col.SPEED], ego[col.YAW_RATE]
        twist.linear.y = vehicle.lever * ego[col.YAW_RATE]  # only the rear axle does not slip
        if "acceleration" in self.messages:
            linear = self.messages["acceleration"].accel.accel.linear
            linear.x, linear.y = ego[col.ACCELERATION], ego[col.SPEED] * ego[col.YAW_RATE]
        if "steering" in self.messages:
            self.messages["steering"].steering_tire_angle = vehicle.steering_angle(ego)

    def _add_transforms(self) -> None:
        stack, kind = self._setting.stack, message_class("tf2_msgs/msg/TFMessage")
        if stack.topics.tf:
            self.messages["tf"] = kind(
                transforms=[_transform(stack.map_frame, stack.vehicle_frame)]
            )
            self.messages["tf"].transforms[0].header.stamp = self._stamp
        if stack.topics.tf_static:
            self.latched["tf_static"] = kind()

    def _add(self, key: str, message: Any, frame: str) -> None:
        message.header.stamp, message.header.frame_id = self._stamp, frame
        self.messages[key] = message


def _transform(parent: str, child: str, x: float = 0.0) -> Any:
    stamped = TransformStamped(child_frame_id=child)
    stamped.header.frame_id, stamped.transform.translation.x = parent, x
    return stamped


def _lanes(road: Road, number: int) -> list[Any]:
    size, stride = len(road.x) // road.roads, max(1, round(_LANE_POINT_SPACING / road.ds))
    lanes = []
    for lane, exists in enumerate(road.exists[:, number * size : (number + 1) * size]):
        points = np.flatnonzero(exists)
        # A lane that ends and begins again is two lanes.
        for section in np.split(points, np.flatnonzero(np.diff(points) > 1) + 1):
            if len(section) > stride:
                s = number * ROAD_SPACING + road.s0 + road.ds * section[::stride]
                lanes.append(_lane(road, lane, number * size + section[::stride], s))
    return lanes


def _lane(road: Road, lane: int, points: np.ndarray, s: np.ndarray) -> Any:
    left, right = road.left[lane, points], road.right[lane, points]
    centre = np.stack([s, (left + right) / 2], axis=-1)
    x, y = points_to_map(road, centre).T
    return Lane(
        x=to_wire(x),
        y=to_wire(y),
        width=to_wire(left - right),
        speed_limit=to_wire(road.speed_limit[lane, points]),
        kind=to_wire(road.kind[lane, points], "B"),
    )
