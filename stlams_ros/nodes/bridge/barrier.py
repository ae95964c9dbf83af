"""Learns that the stack's nodes have handled what was sent to them.

A service call is handled by a node's executor after the messages that were waiting for it. That
does not cover rclcpp's clock, which a thread of its own reads.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any

from rcl_interfaces.msg import ParameterEvent
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.qos import qos_profile_parameter_events

from stlams_ros.nodes.bridge.link import Link
from stlams_ros.nodes.bridge.timeline import nanoseconds
from stlams_ros.nodes.bridge.wiring import Wiring
from stlams_ros.nodes.executor import Caller

# An executor takes one request a round. The round of the first may have looked at the topics just
# before an input arrived, but the round of the second cannot have. A timer fires a round later.
ROUNDS_FOR_INPUTS, ROUNDS_FOR_TIMERS = 2, 3
_GRACE_SECONDS = 0.01  # for a node that offers no barrier to read what has been delivered
_EVENT_SECONDS = 1.0
_CLOCK_TRIES = 500


class Barrier:
    def __init__(self, link: Link, allowed: bool, responses: Callable[[list[Caller]], Any]) -> None:
        """`responses` waits for what some callers have asked."""
        self._link, self._allowed, self._responses = link, allowed, responses
        self.callers: dict[str, Caller] = {}
        self.unconfirmed: list[str] = []  # nodes with no barrier
        self.threaded: dict[str, Caller] = {}  # the nodes that read the clock on a thread
        self._mute: set[str] = set()  # of those, the ones that publish no parameter events
        self._times: dict[str, int] = {}

    def add(self, wiring: Wiring) -> None:
        for node in set(wiring.nodes()) - self.callers.keys():
            if self._allowed and (name := f"{node}/get_parameters") in wiring.services:
                self.callers[node] = Caller(self._link, GetParameters, name)
        self.unconfirmed = [node for node in wiring.nodes() if node not in self.callers]

    def find_clock_threads(self, clocks: dict[str, str], wiring: Wiring) -> None:
        """`clocks` has each node's topic. Only rclcpp declares a QoS parameter for it."""
        asked = [node for node in self.callers if node in clocks and node not in self.threaded]
        is_listening = bool(self.threaded)
        for node in asked:
            self.callers[node].send(names=[f"qos_overrides.{clocks[node]}.subscription.depth"])
        responses = self._responses([self.callers[node] for node in asked])
        for node, response in zip(asked, responses, strict=True):
            name = f"{node}/set_parameters_atomically"
            if any(value.type for value in response.values) and name in wiring.services:
                self.threaded[node] = Caller(self._link, SetParametersAtomically, name)
        if self.threaded and not is_listening:
            qos = qos_profile_parameter_events
            self._link.subscribe(ParameterEvent, "/parameter_events", self._on_event, qos)

    def settle(self, nodes: Sequence[str], rounds: int) -> None:
        """Return once these nodes have read what was sent, and we have read what they sent."""
        callers = [self.callers[node] for node in nodes if node in self.callers]
        if len(callers) < len(nodes):
            time.sleep(_GRACE_SECONDS)
        for caller in callers:
            for _ in range(rounds):
                caller.send()
        self._responses(callers)
        self._link.drain()

    def await_clock_threads(
        self, nodes: Sequence[str], now: int, send_clock: Callable[[], Any]
    ) -> None:
        """Return once those of the nodes that are rclcpp's have this time.

        Setting no parameters makes a node publish an event with its time. That also runs its
        parameter callbacks, some of which forget a warm start, so no rollout's ticks use this.
        """
        behind = [node for node in nodes if node in self.threaded]
        if self._mute.intersection(behind):
            time.sleep(_GRACE_SECONDS)
        for _ in range(_CLOCK_TRIES):
            if not (behind := [node for node in behind if node not in self._mute]):
                return
            times = self._ask_the_time(behind)
            self._mute.update(node for node in behind if node not in times)
            if behind := [node for node in behind if times.get(node, now) < now]:
                send_clock()
                time.sleep(_GRACE_SECONDS / 10)

    def _ask_the_time(self, nodes: list[str]) -> dict[str, int]:
        self._times = {}
        callers = [self.threaded[node] for node in nodes]
        for caller in callers:
            caller.send()
        responses = zip(nodes, self._responses(callers), strict=True)
        willing = {node for node, response in responses if response.result.successful}
        self._link.wait(lambda: willing <= self._times.keys(), _EVENT_SECONDS)
        return self._times

    def _on_event(self, event: Any) -> None:
        self._times[event.node] = nanoseconds(event.stamp)
