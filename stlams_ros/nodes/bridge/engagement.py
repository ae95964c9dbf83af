"""What must hold, beside an answer, before a rollout may start."""

from typing import Any, Protocol

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool

from stlams_ros.nodes.bridge.autoware_system import AutowareEngagement
from stlams_ros.nodes.bridge.inputs import Inputs, Setting
from stlams_ros.nodes.bridge.link import Link
from stlams_ros.nodes.bridge.places import Place


class Engagement(Protocol):
    def forget(self) -> None:
        """Called when a rollout's warm-up begins."""

    def missing(self) -> str | None:
        """Called before each step of it: work toward engaging, and say what is still missing."""


class EngagedFlag:
    """The stack says so itself, on `stack.engaged_topic`."""

    def __init__(self, link: Link, topic: str) -> None:
        self._topic, self._engaged = topic, False
        writers = link.node.get_publishers_info_by_topic(topic)
        self._latched = any(
            one.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL for one in writers
        )
        qos = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        if self._latched:
            qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        link.subscribe(Bool, topic, self._receive, qos)

    def forget(self) -> None:
        self._engaged &= self._latched  # a latched value holds until the stack changes it

    def missing(self) -> str | None:
        return None if self._engaged else f"{self._topic} (stack.engaged_topic) was not true"

    def _receive(self, message: Any) -> None:
        self._engaged = message.data


def engagements(link: Link, setting: Setting, place: Place, inputs: Inputs) -> list[Engagement]:
    """Return the conditions of a stack that has just been found in the graph."""
    found: list[Engagement] = []
    if topic := setting.stack.engaged_topic:
        found.append(EngagedFlag(link, place.resolve(topic)))
    if setting.stack.profile == "autoware":
        found.append(AutowareEngagement(link, setting.stack, place))
    return found
