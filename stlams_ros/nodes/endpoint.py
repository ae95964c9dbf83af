"""One process's place in the ROS graph: its node and its heartbeat."""

import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from stlams_ros.errors import InputError, RunError
from stlams_ros.msg import NodeStatus
from stlams_ros.nodes.discovery import keep_discovery_local, lockstep_profile
from stlams_ros.nodes.executor import ExecutorNode
from stlams_ros.nodes.supervisor import GRACE_SECONDS
from stlams_ros.nodes.table import RECORDER, launch_process
from stlams_ros.parent import end_with_parent

HEARTBEAT_SECONDS = 0.25
STATUS_TOPIC = "status"
STATUS_DEPTH = 32


def latched(depth: int) -> QoSProfile:
    """Reliable, and kept for subscribers that are discovered late: start-up has no race."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Endpoint(ExecutorNode):
    """A node of the run. Its heartbeat says how long it has been working on one input."""

    def __init__(self, name: str, ros_arguments: Sequence[str]) -> None:
        keep_discovery_local(os.environ)
        try:
            with lockstep_profile():
                super().__init__(name, ros_arguments, groups=name == RECORDER)
        except RuntimeError as error:
            raise RunError(f"ROS could not start the {name} node: {error}") from error
        self._busy_since: float | None = time.monotonic()
        self._status = NodeStatus(name=name, process_id=os.getpid())
        self._status_publisher = self.publisher(NodeStatus, STATUS_TOPIC, 1)
        self._closing = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="heartbeat", daemon=True)
        self._heart.start()
        if launch := launch_process():
            # A launch prefix, such as a debugger, may stand between launch and us.
            end_with_parent(os.getppid() if Path(f"/proc/{launch}").exists() else launch, self._end)

    def poll(self, timeout: float) -> None:
        self._busy_since = None
        super().poll(timeout)
        self.still_working()

    def still_working(self) -> None:
        """Restart the clock that `ros.busy_timeout` limits."""
        self._busy_since = time.monotonic()

    def announce_ready(self) -> None:
        """Tell the orchestrator that this node can take a batch."""
        self._status.ready = True
        self._publish_status()

    def announce_failure(self, error: InputError | RunError) -> None:
        """Tell the orchestrator, from now on, why this node has given up."""
        self._status.bad_input = isinstance(error, InputError)
        self._status.error = str(error).encode(errors="replace").decode()
        self._publish_status()

    def close(self) -> None:
        self._closing.set()
        self._heart.join()
        super().close()

    def _handle(self, callback: Callable[[Any], Any], message: Any) -> Any:
        if not isinstance(message, NodeStatus):
            if self._status.error:
                return None  # its state may be half changed, so no batch may get past it
            self.still_working()
            self._status.handled += 1
        return super()._handle(callback, message)

    def _publish_status(self) -> None:
        since = self._busy_since
        self._status.busy_for = 0.0 if since is None else time.monotonic() - since
        self._status_publisher.publish(self._status)

    def _beat(self) -> None:
        while not self._closing.wait(HEARTBEAT_SECONDS):
            self._publish_status()

    def _end(self) -> None:
        os.kill(os.getpid(), signal.SIGTERM)
        if not self._closing.wait(GRACE_SECONDS):
            os.kill(os.getpid(), signal.SIGKILL)
