"""Estimate how often a traffic rule is broken, then end. Its status is 1 if the run failed."""

import os
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.events.process import ProcessExited
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from stlams_ros.config.file import Override, load_config, parse_override
from stlams_ros.errors import RunError
from stlams_ros.nodes.supervisor import describe_exit
from stlams_ros.nodes.table import LAUNCH_VARIABLE, ORCHESTRATOR, node_names, run_namespace

# An argument that is left out keeps the config's value.
ARGUMENTS = {
    "config": "a YAML file (default: the lane change's)",
    "scenario": "an OpenSCENARIO or CommonRoad file (default: the config's)",
    "rule": "the rule to test, by name",
    "method": "auto, ams, subset, guided or mc (default: auto)",
    "rollouts": "a cap on the whole cost",
    "n": "rollouts (default: 250)",
    "k": "rollouts discarded in a stage (default: n / 10)",
    "seed": "fixes every random draw (default: 0)",
    "planner": "builtin, external, acc or scripted",
    "out": "the run folder (default: a new one under runs/)",
}
CONFIG_KEYS = {
    "scenario": "scenario",
    "rule": "rule",
    "method": "sampling.method",
    "rollouts": "sampling.rollouts",
    "n": "sampling.n",
    "k": "sampling.k",
    "seed": "sampling.seed",
    "planner": "planner.kind",
}


def generate_launch_description() -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(name, default_value="", description=text)
        for name, text in ARGUMENTS.items()
    ]
    record = DeclareLaunchArgument(
        "record",
        default_value="false",
        choices=["true", "false", "True", "False"],
        description="write the failures as rosbags",
    )
    return LaunchDescription([*declarations, record, OpaqueFunction(function=_nodes)])


def _nodes(context: LaunchContext) -> list[Node]:
    given = {name: text for name, text in context.launch_configurations.items() if text}
    changes = {name: f"{key}={given[name]}" for name, key in CONFIG_KEYS.items() if name in given}
    # Checked before any process starts, so that a bad config gives one message.
    overrides = [
        Override(CONFIG_KEYS[name], parse_override(change).value, f"{name}:=")
        for name, change in changes.items()
    ]
    config = load_config(given.get("config"), overrides)

    estimate = ["estimate", "--engine=ros", *(f"--set={change}" for change in changes.values())]
    if "out" in given:
        estimate.append(f"--out={given['out']}")
    if given["record"].lower() == "true":
        estimate.append("--record")
    if "config" in given:
        estimate.append(given["config"])

    namespace = run_namespace(config)
    return [
        _node(ORCHESTRATOR, namespace, "stlams", estimate),
        *(_node(name, namespace, "run_node", [name]) for name in node_names(config)),
    ]


def _node(name: str, namespace: str, executable: str, arguments: list[str]) -> Node:
    def on_exit(event: ProcessExited, context: LaunchContext) -> Any:
        if context.is_shutdown:
            return None
        if name == ORCHESTRATOR and event.returncode == 0:
            return Shutdown(reason="the estimate is done")
        # Launch has one way to a failing status: an exception, on which it ends all processes.
        raise RunError(f"The {name} node {describe_exit(event.returncode)}.")

    return Node(
        package="stlams_ros",
        executable=executable,
        name=name,
        exec_name=name,
        namespace=namespace,
        arguments=arguments,
        output="screen",
        additional_env={LAUNCH_VARIABLE: str(os.getpid()), "PYTHONUNBUFFERED": "1"},
        sigterm_timeout="4",
        sigkill_timeout="1",
        on_exit=on_exit,
    )
