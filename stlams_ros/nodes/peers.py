"""The orchestrator's side of the nodes' services, and of their heartbeats."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from stlams_ros.config.ros import RosSettings
from stlams_ros.errors import RunError
from stlams_ros.msg import NodeStatus
from stlams_ros.nodes.endpoint import STATUS_DEPTH, STATUS_TOPIC, Endpoint
from stlams_ros.nodes.executor import Caller
from stlams_ros.nodes.watchdog import Watchdog
from stlams_ros.srv import RestoreBatch, SnapshotBatch

_POLL_SECONDS = 0.1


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
        self._callers = {
            (name, service): Caller(endpoint, kind, f"{name}/{service}")
            for name in names
            for service, kind in (("restore", RestoreBatch), ("snapshot", SnapshotBatch))
        }
        endpoint.subscribe(NodeStatus, STATUS_TOPIC, self._watchdog.hear, STATUS_DEPTH)

    def await_ready(self) -> None:
        """Wait until every node has built its component and offers its services."""
        while not (
            self._watchdog.all_ready
            and all(caller.client.service_is_ready() for caller in self._callers.values())
        ):
            self.poll("their services", timeout=0.02)

    def poll(self, awaited: str, timeout: float = _POLL_SECONDS) -> None:
        """Handle the next input, or none after a short while. `awaited` goes into a message."""
        self._endpoint.poll(timeout)
        if (now := time.monotonic()) - self._checked > _POLL_SECONDS:
            self._checked = now
            for name, how in self._exits().items():
                raise RunError(f"The {name} node {how}.")
            self._watchdog.check(awaited)

    def call(self, service: str, requests: Mapping[str, Mapping[str, Any]]) -> list[Any]:
        """Send each node its request's fields, all at once, and return their responses."""
        callers = {name: self._callers[name, service] for name in requests}
        for name, caller in callers.items():
            caller.send(**requests[name])
        for name, caller in callers.items():
            while caller.response is None:
                self.poll(f"the {name} node's {service} service")
                caller.remind()
        return [caller.response for caller in callers.values()]
