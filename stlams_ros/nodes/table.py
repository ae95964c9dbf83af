"""Which nodes make up a run. The launch file and `--engine ros` both start them from here."""

import os
import secrets
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from stlams_ros.config.schema import Config

ORCHESTRATOR = "orchestrator"
SIMULATOR = "simulator"
RECORDER = "recorder"

# Set by the launch file to its own process id: the nodes have been started, and end with it.
LAUNCH_VARIABLE = "STLAMS_LAUNCH_PID"


class NodeEntry(NamedTuple):
    """A node that serves the orchestrator."""

    name: str
    implementation: str  # "module:class", imported only in the node's own process
    sections: tuple[str, ...]  # of the config, which it shows as ROS parameters
    wanted: Callable[["Config"], bool] = lambda config: True


NODES = (
    NodeEntry(
        SIMULATOR,
        "stlams_ros.nodes.simulator:SimulatorNode",
        ("scenario", "ego", "parameters", "simulator"),
    ),
    NodeEntry("perception", "stlams_ros.nodes.perception:PerceptionNode", ("perception",)),
    NodeEntry("tracker", "stlams_ros.nodes.tracker:TrackerNode", ("tracker",)),
    NodeEntry(
        "planner",
        "stlams_ros.nodes.planner:PlannerNode",
        ("planner",),
        lambda config: config.planner.kind != "external",
    ),
    NodeEntry(
        "bridge",
        "stlams_ros.nodes.bridge.node:BridgeNode",
        ("stack",),
        lambda config: config.planner.kind == "external",
    ),
    NodeEntry(
        "monitor",
        "stlams_ros.nodes.monitor:MonitorNode",
        ("rule", "spec", "rules", "rule_parameters"),
    ),
    NodeEntry(
        RECORDER,
        "stlams_ros.nodes.recorder:RecorderNode",
        ("evidence",),
        lambda config: config.evidence.graph,
    ),
)


def node_names(config: "Config") -> list[str]:
    """Return the nodes that this config needs beside the orchestrator."""
    return [entry.name for entry in NODES if entry.wanted(config)]


def run_namespace(config: "Config") -> str:
    """Return the configured namespace, or a new one, so that two runs never hear each other."""
    return config.ros.namespace or f"/stlams/run_{secrets.token_hex(4)}"


def launch_process() -> int | None:
    """Return the id of the launch process that started this one, if one did."""
    text = os.environ.get(LAUNCH_VARIABLE, "")
    return int(text) if text.isdigit() else None
