"""Autoware's pure pursuit, with its own parameters, behind autoware_planner.py.

With `map:=DIR`, Autoware's map loader and path generator say where to drive.
"""

import sys
from pathlib import Path
from typing import Any

from ament_index_python import get_package_share_path
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription

ODOMETRY = ("~/input/odometry", "/localization/kinematic_state")


def autoware_node(
    package: str, executable: str, config: str, remappings: list[tuple[str, str]], **changes: Any
) -> Node:
    vehicle = (
        get_package_share_path("autoware_vehicle_info_utils") / "config/vehicle_info.param.yaml"
    )
    own = get_package_share_path(package) / f"config/{config}.param.yaml"
    return Node(
        package=package,
        executable=executable,
        parameters=[own, vehicle, {"use_sim_time": True, **changes}],
        remappings=remappings,
        on_exit=Shutdown(),  # so that the bridge learns of it at once
    )


def path_nodes(folder: str) -> list[Node]:
    osm = {"lanelet2_map_path": f"{folder}/lanelet2_map.osm"}
    return [
        autoware_node(
            "autoware_map_projection_loader",
            "autoware_map_projection_loader_node",
            "map_projection_loader",
            [],
            map_projector_info_path=f"{folder}/map_projector_info.yaml",
            **osm,
        ),
        autoware_node(
            "autoware_map_loader", "autoware_lanelet2_map_loader", "lanelet2_map_loader", [], **osm
        ),
        autoware_node(
            "autoware_path_generator",
            "path_generator_node",
            "path_generator",
            [
                ODOMETRY,
                ("~/input/vector_map", "/map/vector_map"),
                ("~/input/route", "/planning/route"),
                ("~/output/path", "/planning/path"),
            ],
            ego_nearest_dist_threshold=3.0,  # m; Autoware keeps these two in a launch package
            ego_nearest_yaw_threshold=1.046,  # rad
        ),
    ]


def nodes(context: LaunchContext) -> list[Node]:
    folder = context.launch_configurations["map"]
    planner = Node(
        executable=sys.executable,
        arguments=[str(Path(__file__).with_name("autoware_planner.py"))],
        parameters=[{"use_sim_time": True, "follow_path": bool(folder)}],
        on_exit=Shutdown(),
    )
    controller = autoware_node(
        "autoware_simple_pure_pursuit",
        "autoware_simple_pure_pursuit_exe",
        "simple_pure_pursuit",
        [
            ODOMETRY,
            ("~/input/trajectory", "/planning/trajectory"),
            ("~/output/control_command", "/control/command/control_cmd"),
            ("/clock", "/clock_first"),  # where both timers are due, this one fires first
        ],
    )
    return [planner, controller, *(path_nodes(folder) if folder else [])]


def generate_launch_description() -> LaunchDescription:
    folder = DeclareLaunchArgument("map", default_value="", description="a Lanelet2 map's folder")
    return LaunchDescription([folder, OpaqueFunction(function=nodes)])
