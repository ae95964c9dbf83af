"""Starts the nodes of a run and returns the engine that drives them. Importing it needs no ROS."""

import atexit
import contextlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from stlams_ros.errors import InputError
from stlams_ros.nodes.processes import Command, Processes
from stlams_ros.nodes.table import ORCHESTRATOR, launch_process, node_names, run_namespace

if TYPE_CHECKING:
    from stlams_ros.config.parts import Parts
    from stlams_ros.nodes.orchestrator import RosEngine


@contextlib.contextmanager
def ros_engine(parts: "Parts", folder: Path | None = None) -> Iterator["RosEngine"]:
    """Make this process the orchestrator node. No other node outlives the `with` block.

    Under the launch file the other nodes are running already, and launch ends them.
    """
    require_ros()
    names = node_names(parts.config)
    with contextlib.ExitStack() as stack:
        if launch_process():
            ros_arguments, processes = sys.argv, None
        else:
            ros_arguments = ["--ros-args", "-r", f"__ns:={run_namespace(parts.config)}"]
            processes = Processes({name: _command(name, ros_arguments) for name in names})
            stack.callback(processes.close)
        # Imported while the other processes start.
        from stlams_ros.nodes.bridge.engine import StackEngine
        from stlams_ros.nodes.orchestrator import RosEngine

        kind = StackEngine if parts.config.planner.kind == "external" else RosEngine
        engine = kind(parts, names, ros_arguments, processes.exits if processes else dict)
        if processes:
            stack.callback(engine.close)
        else:  # the simulator takes a heartbeat that stops, while files are written, for a hang
            atexit.register(engine.close)
        engine.connect(folder)
        everyone = ", ".join([*names, ORCHESTRATOR])
        print(f"stlams: ROS nodes ready in {engine.namespace}: {everyone}", file=sys.stderr)
        yield engine


def require_ros() -> None:
    """Raise an InputError that says what to do, unless rclpy and our messages can be imported."""
    for module, what in (("rclpy", "ROS 2 (rclpy)"), ("stlams_ros.msg", "our built ROS messages")):
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f"This needs {what}, which this Python cannot find. In a checkout of stlams_ros, "
                "put scripts/with-env before the command: it installs the 'ros' extra "
                "(pip install '.[ros]') and builds the messages. With a ROS distribution, you can "
                "also run 'colcon build' and source install/setup.bash."
            )


def _command(name: str, ros_arguments: list[str]) -> Command:
    # Six processes share the cores, and their arrays are too small for threads to pay.
    environment = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ}
    python = [sys.executable]
    if sys.version_info >= (3, 11) and str(Path.cwd()) not in sys.path:
        python.append("-P")  # or a user's yaml.py in this folder would be imported by the nodes
    return Command([*python, "-m", "stlams_ros.nodes", name, *ros_arguments], environment)
