"""The entry point of a node's process: `python -m stlams_ros.nodes NAME [--ros-args ...]`."""

import argparse
import importlib
import os
import signal
import sys
import traceback
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

from stlams_ros import interrupts
from stlams_ros.config.ros import RosSettings
from stlams_ros.errors import InputError, RunError
from stlams_ros.msg import NodeStatus, RunSetup
from stlams_ros.nodes import wire
from stlams_ros.nodes.endpoint import STATUS_DEPTH, STATUS_TOPIC, Endpoint, latched
from stlams_ros.nodes.table import NODES, ORCHESTRATOR, SIMULATOR, NodeEntry, launch_process
from stlams_ros.nodes.watchdog import Watchdog

# Python handles a signal only between waits.
_POLL_SECONDS = 0.25


class _Host:
    """Runs one node until it is told to end."""

    def __init__(self, entry: NodeEntry, ros_arguments: list[str]) -> None:
        self._entry = entry
        self._node: Any = None
        self._setup: Any = None
        self._ending = False
        self._endpoint = Endpoint(entry.name, ros_arguments)
        self._endpoint.subscribe(RunSetup, wire.SETUP, self._on_setup, latched(1))
        # Under launch no user waits on the orchestrator's process, so one node watches it.
        self._watchdog: Watchdog | None = None
        if entry.name == SIMULATOR and launch_process():
            # It first reads the scenario, and may compile, with no heartbeat yet.
            patient = RosSettings(startup_timeout=RosSettings().busy_timeout)
            self._watchdog = Watchdog([ORCHESTRATOR], patient)
            self._endpoint.subscribe(NodeStatus, STATUS_TOPIC, self._on_status, STATUS_DEPTH)

    def run(self) -> int:
        """Serve until a signal comes, and return the exit status."""
        try:
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, self._on_signal)
            self._serve()
        except RunError as error:
            print(f"stlams: {error}", file=sys.stderr)
            return error.exit_status
        except KeyboardInterrupt:
            pass
        finally:
            self._ending = True
            if self._node is not None:
                self._node.close()
            self._endpoint.close()
        return 0

    def _serve(self) -> None:
        failed = False
        while not self._ending:
            try:
                if self._node is None and not failed:
                    self._prepare()
                self._endpoint.poll(_POLL_SECONDS)
            except Exception as error:
                # The node lives on, so that its message arrives. The orchestrator ends the run.
                if not failed:
                    self._endpoint.announce_failure(_explained(error))
                failed = True
            if self._watchdog:
                self._watchdog.check("the orchestrator")

    def _prepare(self) -> None:
        # Imported only now: the heartbeat is running, and the orchestrator reads the scenario.
        module, _, class_name = self._entry.implementation.partition(":")
        kind = getattr(importlib.import_module(module), class_name)
        run_setup = importlib.import_module("stlams_ros.nodes.run_setup")
        parameters = importlib.import_module("stlams_ros.nodes.parameters")
        if self._setup is not None:
            parts = run_setup.parts_from(self._setup)
            folder = Path(self._setup.folder) if self._setup.folder else None
            if self._watchdog:
                self._watchdog = Watchdog([ORCHESTRATOR], parts.config.ros)
            parameters.show_config(self._endpoint.node, parts.config, self._entry.sections)
            self._node = kind(self._endpoint, parts, parts.scenario.steps, folder)
            self._node.build()
            run_setup.warm_up()
            self._endpoint.announce_ready()

    def _on_setup(self, setup: Any) -> None:
        self._setup = setup

    def _on_status(self, status: Any) -> None:
        if self._watchdog:
            self._watchdog.hear(status)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        # Only once, so that tidying up is not interrupted. The flag outlasts a swallowed exception.
        if not self._ending:
            self._ending = True
            interrupts.interrupt()


def _explained(error: Exception) -> InputError | RunError:
    if isinstance(error, InputError | RunError):
        return error
    traceback.print_exc()  # a defect of ours, whose report needs this
    return RunError(f"{type(error).__name__}: {error}")


def main() -> NoReturn:
    """Run the node that the command line names."""
    entries = {entry.name: entry for entry in NODES}
    parser = argparse.ArgumentParser(description="Run one node of an estimate.")
    parser.add_argument("name", choices=entries)
    parser.add_argument("ros_arguments", nargs=argparse.REMAINDER)
    arguments = parser.parse_args()
    try:
        status = _Host(entries[arguments.name], arguments.ros_arguments).run()
    except RunError as error:
        print(f"stlams: {error}", file=sys.stderr)
        status = error.exit_status
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)  # the user waits, and unloading Numba takes a third of a second a node
