"""The orchestrator's side of the nodes' services, and of their heartbeats."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from stlams_ros.config.ros import RosSettings
from stlams_ros.errors import RunError
from stlams_ros.msg import NodeStatus
from stlams_ros.nodes.endpoint import STATUS_DEPTH, STATUS_TOPIC, Endpoint
from stlams_ros.nodes.watchdog import Watchdog
from stlams_ros.srv import RestoreBatch, SnapshotBatch

_POLL_SECONDS = 0.1
_ASK_AGAIN_SECONDS = 2.0


class Peers:
    """The other nodes. Every wait for them ends with a RunError if one fails, dies or hangs."""

    def __init__(
        self,
        endpoint: Endpoint,
        names: Sequence[str],
        settings: RosSettings,
        exits: Callable[[], Mapping[str, str]],
    ) -> None:
        self._endpoint, self._exits = endpoint, exits
        self._watchdog = Watchdog(names, settings)
        self._checked = 0.0
        self._clients = {
            (name, service): endpoint.node.create_client(kind, f"{name}/{service}")
            for name in names
            for service, kind in (("restore", RestoreBatch), ("snapshot", SnapshotBatch))
        }
        endpoint.subscribe(NodeStatus, STATUS_TOPIC, self._watchdog.hear, STATUS_DEPTH)

    def await_ready(self) -> None:
        """Wait until every node has built its component and offers its services."""
        while not (
            self._watchdog.all_ready
            and all(client.service_is_ready() for client in self._clients.values())
        ):
            self.poll("their services", timeout=0.02)

    def poll(self, awaited: str, client: Any = None, timeout: float = _POLL_SECONDS) -> None:
        """Handle the next input, or none after a short while. `awaited` goes into a message."""
        self._endpoint.poll(timeout, client)
        if (now := time.monotonic()) - self._checked > _POLL_SECONDS:
            self._checked = now
            for name, how in self._exits().items():
                raise RunError(f"The {name} node {how}.")
            self._watchdog.check(awaited)

    def call(self, service: str, requests: Mapping[str, Any]) -> dict[str, Any]:
        """Send each node its request, all at once, and return their responses."""
        numbers = {
            name: self._clients[name, service].handle.send_request(request)
            for name, request in requests.items()
        }
        return {
            name: self._response(name, service, request, {numbers[name]})
            for name, request in requests.items()
        }

    def _response(self, name: str, service: str, request: Any, numbers: set[int]) -> Any:
        client = self._clients[name, service]
        asked = time.monotonic()
        while True:
            header, response = client.handle.take_response(client.srv_type.Response)
            if header is not None and header.request_id.sequence_number in numbers:
                return response
            self.poll(f"the {name} node's {service} service", client)
            # A server that has not yet discovered its client drops the response.
            if not self._watchdog.is_idle(name):
                asked = time.monotonic()
            elif time.monotonic() - asked > _ASK_AGAIN_SECONDS and len(numbers) < 5:
                numbers.add(client.handle.send_request(request))
                asked = time.monotonic()
