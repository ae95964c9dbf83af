"""One process's place in the ROS graph: its node, its heartbeat and a lean loop over its inputs.

rclpy's executor rebuilds its wait set and makes a task at every wake-up, which costs more than a
component's step. This loop calls the wait set directly, as rclpy's own `wait_for_message` does.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rclpy.context import Context
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile

from stlams_ros.errors import InputError, RunError
from stlams_ros.msg import NodeStatus
from stlams_ros.nodes.discovery import keep_discovery_local, lockstep_profile
from stlams_ros.nodes.supervisor import GRACE_SECONDS
from stlams_ros.nodes.table import launch_process

HEARTBEAT_SECONDS = 0.25
STATUS_TOPIC = "status"
STATUS_DEPTH = 32


def latched(depth: int) -> QoSProfile:
    """Reliable, and kept for subscribers that are discovered late: start-up has no race."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Endpoint:
    """An rclpy node in a context of its own. It installs no signal handlers."""

    def __init__(self, name: str, ros_arguments: Sequence[str]) -> None:
        keep_discovery_local(os.environ)
        self._context: Any = Context()
        try:
            with lockstep_profile():
                self._context.init(list(ros_arguments), initialize_logging=False)
                self.node: Any = Node(
                    name,
                    context=self._context,
                    enable_rosout=False,
                    start_parameter_services=False,
                    parameter_overrides=[Parameter("start_type_description_service", value=False)],
                )
        except RuntimeError as error:
            raise RunError(f"ROS could not start the {name} node: {error}") from error
        self._subscriptions: list[Any] = []
        self._services: list[Any] = []
        self._wait_set: Any = None
        self._busy_since: float | None = time.monotonic()
        self._status = NodeStatus(name=name, process_id=os.getpid())
        self._status_publisher = self.node.create_publisher(NodeStatus, STATUS_TOPIC, 1)
        self._closing = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="heartbeat", daemon=True)
        self._heart.start()

    def subscribe(self, kind: Any, topic: str, callback: Callable[[Any], None], qos: Any) -> None:
        """Have `poll` pass each message on `topic` to `callback`."""
        self._subscriptions.append(self.node.create_subscription(kind, topic, callback, qos))
        self._wait_set = None

    def serve(self, kind: Any, name: str, callback: Callable[[Any], Any]) -> None:
        """Have `poll` answer each request with what `callback` returns for it."""
        self._services.append(self.node.create_service(kind, name, callback))
        self._wait_set = None

    def poll(self, timeout: float, client: Any = None) -> None:
        """Wait up to `timeout` seconds for input and handle it. An answer to `client` wakes too."""
        wait_set = self._filled_wait_set(client)
        self._busy_since = None
        wait_set.wait(int(timeout * 1e9))
        self.still_working()
        subscriptions = wait_set.get_ready_entities("subscription")
        services = wait_set.get_ready_entities("service")
        for subscription in self._subscriptions:
            if subscription.handle.pointer in subscriptions:
                self._take_message(subscription)
        for service in self._services:
            if service.handle.pointer in services:
                self._take_requests(service)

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
        """Leave the graph, which also frees the shared memory of DDS."""
        self._closing.set()
        self._heart.join()
        self._wait_set = None
        self.node.destroy_node()
        self._context.try_shutdown()

    def _filled_wait_set(self, client: Any) -> Any:
        if self._wait_set is None:
            sizes = len(self._subscriptions), 0, 0, 1, len(self._services), 0
            self._wait_set = rclpy_implementation.WaitSet(*sizes, self._context.handle)
        wait_set = self._wait_set
        wait_set.clear_entities()
        for subscription in self._subscriptions:
            wait_set.add_subscription(subscription.handle)
        for service in self._services:
            wait_set.add_service(service.handle)
        if client is not None:
            wait_set.add_client(client.handle)
        return wait_set

    def _take_message(self, subscription: Any) -> None:
        taken = subscription.handle.take_message(subscription.msg_type, False)
        if taken is not None:
            subscription.callback(taken[0])
            self._status.handled += subscription.msg_type is not NodeStatus

    def _take_requests(self, service: Any) -> None:
        while True:
            request, header = service.handle.service_take_request(service.srv_type.Request)
            if header is None:
                return
            service.send_response(service.callback(request), header)
            self._status.handled += 1

    def _publish_status(self) -> None:
        since = self._busy_since
        self._status.busy_for = 0.0 if since is None else time.monotonic() - since
        self._status_publisher.publish(self._status)

    def _beat(self) -> None:
        launch, parent = launch_process(), os.getppid()
        while not self._closing.wait(HEARTBEAT_SECONDS):
            self._publish_status()
            if launch and (os.getppid() != parent or not Path(f"/proc/{launch}").exists()):
                # The launch process was killed, and nobody is left to end this one.
                os.kill(os.getpid(), signal.SIGTERM)
                if not self._closing.wait(GRACE_SECONDS):
                    os.kill(os.getpid(), signal.SIGKILL)
