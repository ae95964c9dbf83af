"""Listens to the topics in `stack.record` during one copy's rollouts."""

from functools import partial

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from stlams_ros.nodes.bridge.link import Link, message_class
from stlams_ros.nodes.bridge.places import Place
from stlams_ros.nodes.bridge.timeline import Timeline
from stlams_ros.results.bags.stack_topics import Message, Recording, Topic, definition_of

_DEPTH = 100


class Recorder:
    def __init__(self, link: Link, place: Place, names: list[str], timeline: Timeline) -> None:
        self._link, self._place, self._timeline = link, place, timeline
        self.unheard = list(dict.fromkeys(names))  # that nothing publishes so far
        self._topics: list[Topic] = []
        self._latched: dict[int, Message] = {}
        self._messages: list[Message] = []
        self.subscribe()

    def subscribe(self) -> None:
        """Join the topics whose publishers have appeared."""
        for name in list(self.unheard):
            topic = self._place.resolve(name)
            if writers := self._link.node.get_publishers_info_by_topic(topic):
                offered = [writer.qos_profile for writer in writers]
                qos = QoSProfile(depth=_DEPTH)
                if any(one.reliability == ReliabilityPolicy.BEST_EFFORT for one in offered):
                    qos.reliability = ReliabilityPolicy.BEST_EFFORT
                latched = all(one.durability == DurabilityPolicy.TRANSIENT_LOCAL for one in offered)
                if latched:
                    qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
                kind, receive = writers[0].topic_type, partial(self._receive, len(self._topics))
                self._link.subscribe(message_class(kind), topic, receive, qos, raw=True)
                in_bag = f"/{name.removeprefix('/')}"
                self._topics.append(Topic(in_bag, kind, definition_of(kind), latched))
                self.unheard.remove(name)

    def begin(self) -> None:
        """Forget the last rollout, but for what is latched and so still holds."""
        self.subscribe()
        self._messages = list(self._latched.values())

    def recording(self) -> Recording:
        """Return the rollout so far. Of its warm-up, each topic's last message is kept."""
        epoch = self._timeline.epoch
        before = {one.topic: one._replace(time=epoch) for one in self._messages if one.time < epoch}
        during = [one for one in self._messages if one.time >= epoch]
        return Recording(epoch, self._topics, [*before.values(), *during])

    def _receive(self, topic: int, data: bytes) -> None:
        self._messages.append(Message(self._timeline.latest, topic, data))
        if self._topics[topic].latched:
            self._latched[topic] = self._messages[-1]
