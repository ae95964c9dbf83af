"""Autoware's pure pursuit, with its own parameters, behind autoware_planner.py."""

import sys
from pathlib import Path

from ament_index_python import get_package_share_path
from launch.actions import Shutdown
from launch_ros.actions import Node

from launch import LaunchDescription

CONTROLLER, VEHICLE = "autoware_simple_pure_pursuit", "autoware_vehicle_info_utils"


def generate_launch_description() -> LaunchDescription:
    simulated = {"use_sim_time": True}
    planner = Node(
        executable=sys.executable,
        arguments=[str(Path(__file__).with_name("autoware_planner.py"))],
        parameters=[simulated],
        on_exit=Shutdown(),  # so that the bridge learns of it at once
    )
    controller = Node(
        package=CONTROLLER,
        executable=f"{CONTROLLER}_exe",
        parameters=[
            get_package_share_path(CONTROLLER) / "config/simple_pure_pursuit.param.yaml",
            get_package_share_path(VEHICLE) / "config/vehicle_info.param.yaml",
            simulated,
        ],
        remappings=[
            ("~/input/odometry", "/localization/kinematic_state"),
            ("~/input/trajectory", "/planning/trajectory"),
            ("~/output/control_command", "/control/command/control_cmd"),
            ("/clock", "/clock_first"),  # where both timers are due, this one fires first
        ],
        on_exit=Shutdown(),
    )
    return LaunchDescription([planner, controller])
