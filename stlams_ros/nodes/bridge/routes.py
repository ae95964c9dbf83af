"""A rollout's route, as those of the latched messages that the config names."""

import hashlib
import math
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion
from nav_msgs.msg import Path
from std_msgs.msg import Header

from stlams_ros.config.stack import StackSettings
from stlams_ros.driving import columns as col
from stlams_ros.driving.lanelet_map import one_road
from stlams_ros.driving.road import Road, grid_index, lane_at, road_number
from stlams_ros.driving.route import Route, route_from
from stlams_ros.nodes.bridge.link import message_class


class Routes:
    def __init__(self, stack: StackSettings, road: Road) -> None:
        self._road, self._header = road, Header(frame_id=stack.map_frame)
        self._origin: tuple[int, int] | None = None
        kinds = {"route": Path, "goal": PoseStamped}
        if stack.topics.lanelet_route:
            kinds["lanelet_route"] = _planning("LaneletRoute")
        self.latched = {
            key: kind(header=self._header)
            for key, kind in kinds.items()
            if getattr(stack.topics, key)
        }

    def set_start(self, ego: np.ndarray) -> None:
        s, d = ego[col.S], ego[col.D]
        if not self.latched:
            return
        # Making a long route's messages takes as long as a short rollout.
        if (origin := (grid_index(self._road, s), lane_at(self._road, s, d))) == self._origin:
            return
        self._origin = origin
        route = route_from(one_road(self._road, int(road_number(s))), s, d)
        if path := self.latched.get("route"):
            poses = map(_pose, route.poses.tolist())
            path.poses = [PoseStamped(header=self._header, pose=pose) for pose in poses]
        if goal := self.latched.get("goal"):
            goal.pose = _pose(route.poses[-1].tolist())
        if lanelet_route := self.latched.get("lanelet_route"):
            _set_lanelets(lanelet_route, route)


def _set_lanelets(message: Any, route: Route) -> None:
    def primitive(number: int) -> Any:
        return _planning("LaneletPrimitive")(id=number, primitive_type="lane")

    message.start_pose, message.goal_pose = map(_pose, route.poses[[0, -1]].tolist())
    message.segments = [
        _planning("LaneletSegment")(
            preferred_primitive=primitive(taken), primitives=list(map(primitive, beside))
        )
        for taken, beside in route.lanelets
    ]
    # Autoware takes a route for a new one by its UUID.
    uuid = hashlib.blake2b(route.poses.tobytes(), digest_size=16).digest()
    message.uuid.uuid = np.frombuffer(uuid, np.uint8).copy()


def _planning(name: str) -> Any:
    return message_class(f"autoware_planning_msgs/msg/{name}")


def _pose(row: list[float]) -> Any:
    x, y, yaw = row
    turn = Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    return Pose(position=Point(x=x, y=y), orientation=turn)
