#!/usr/bin/env python3
"""A ROS node around commonroad-idm-planner, which is used as published, with its default settings.

That planner needs an older commonroad-io than stlams_ros does, so this runs in a virtual
environment of its own: see docs/own-stack.md. It plans afresh at each step, and so is stateless.
"""

import contextlib
import math
from typing import Any

import numpy as np
import rclpy
from commonroad.common.util import Interval
from commonroad.geometry.shape import Rectangle
from commonroad.planning.goal import GoalRegion
from commonroad.planning.planning_problem import PlanningProblem
from commonroad.prediction.prediction import TrajectoryPrediction
from commonroad.scenario.lanelet import Lanelet
from commonroad.scenario.obstacle import DynamicObstacle, ObstacleType
from commonroad.scenario.scenario import Scenario
from commonroad.scenario.state import CustomState, InitialState
from commonroad.scenario.trajectory import Trajectory
from commonroad_idm_planner.configuration.planner_config import IDMConfigFactory
from commonroad_idm_planner.idm_path import IDMPathFactory
from commonroad_idm_planner.idm_planner import IDMPlanner
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from stlams_ros.msg import Lanes, Objects

TIME_STEP = 0.1  # s
PATH_POINTS = 100  # a metre apart
AIM_POINT = 12  # on that path, for steering
FIRST_OBSTACLE_ID = 1000  # above the lanelets' ids
SETTINGS = IDMConfigFactory.generate_default_config()
NO_GOAL = GoalRegion([CustomState(time_step=Interval(1000, 2000))])


def lanelet(number: int, lane: Any) -> Lanelet:
    centre = np.c_[lane.x, lane.y]
    along = np.gradient(centre, axis=0)
    leftward = np.c_[-along[:, 1], along[:, 0]] / np.linalg.norm(along, axis=1, keepdims=True)
    half = leftward * np.array(lane.width)[:, None] / 2
    return Lanelet(centre + half, centre, centre - half, number)


def initial_state(x: float, y: float, yaw: float, speed: float) -> InitialState:
    state = InitialState(time_step=0, position=np.array([x, y]), orientation=yaw, velocity=speed)
    state.fill_with_defaults()
    return state


def obstacle(number: int, track: Any, prediction_step: float) -> DynamicObstacle:
    known = prediction_step * np.arange(len(track.predicted_x) + 1)
    steps = np.arange(1, SETTINGS.planning_horizon + 1)
    xs = np.interp(TIME_STEP * steps, known, [track.x, *track.predicted_x])
    ys = np.interp(TIME_STEP * steps, known, [track.y, *track.predicted_y])
    states = [
        CustomState(time_step=int(step), position=np.array([x, y]), orientation=track.yaw)
        for step, x, y in zip(steps, xs, ys, strict=True)
    ]
    box = Rectangle(track.length, track.width)
    start = initial_state(track.x, track.y, track.yaw, track.speed)
    prediction = TrajectoryPrediction(Trajectory(1, states), box)
    return DynamicObstacle(FIRST_OBSTACLE_ID + number, ObstacleType.CAR, box, start, prediction)


class IdmNode(Node):
    def __init__(self) -> None:
        super().__init__("idm_planner")
        self.scenario = Scenario(TIME_STEP)
        self.planner: IDMPlanner | None = None
        self.odometry = Odometry()
        self.commands = self.create_publisher(TwistStamped, "command", 1)
        self.create_subscription(Lanes, "lanes", self.on_lanes, 1)
        self.create_subscription(Odometry, "odometry", self.on_odometry, 1)
        self.create_subscription(Objects, "objects", self.on_objects, 1)

    def on_lanes(self, message: Lanes) -> None:
        self.scenario, self.planner = Scenario(TIME_STEP), None
        self.scenario.add_objects([lanelet(i + 1, lane) for i, lane in enumerate(message.lanes)])

    def on_odometry(self, odometry: Odometry) -> None:
        self.odometry = odometry

    def on_objects(self, message: Objects) -> None:
        pose, speed = self.odometry.pose.pose, self.odometry.twist.twist.linear.x
        yaw = 2 * math.atan2(pose.orientation.z, pose.orientation.w)
        start = initial_state(pose.position.x, pose.position.y, yaw, speed)
        points = self.lane_ahead(start.position)
        path = IDMPathFactory.generate_idm_path_from_np_2d_positional_array(points)
        problem = PlanningProblem(0, start, NO_GOAL)
        self.planner = self.planner or IDMPlanner(self.scenario, problem, SETTINGS, path)

        self.scenario.remove_obstacle(self.scenario.obstacles)
        for number, track in enumerate(message.objects):
            self.scenario.add_objects(obstacle(number, track, message.prediction_step))
        plan = self.planner.re_plan(problem, path)
        self.planner.trajectory_over_scenario.state_list.clear()  # a log, which would only grow

        east, north = points[min(AIM_POINT, len(points) - 1)] - start.position
        command = TwistStamped()
        command.header.stamp = message.header.stamp
        command.twist.linear.x = float(plan.state_list[1].velocity)
        bearing = math.atan2(north, east) - yaw
        command.twist.angular.z = 2 * speed * math.sin(bearing) / math.hypot(east, north)
        self.commands.publish(command)

    def lane_ahead(self, position: np.ndarray) -> np.ndarray:
        """Return the centre line of the nearest lane, from here on."""
        centres = [one.center_vertices for one in self.scenario.lanelet_network.lanelets]
        distances = [np.linalg.norm(centre - position, axis=1) for centre in centres]
        lane = int(np.argmin([one.min() for one in distances]))
        here = int(distances[lane].argmin())
        return centres[lane][here : here + PATH_POINTS]


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(IdmNode())
