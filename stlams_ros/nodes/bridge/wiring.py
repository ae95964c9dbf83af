"""Finds the stack in the ROS graph, and says what is missing or does not fit."""

import time
from collections.abc import Iterable
from typing import Any, NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from stlams_ros.config.stack import CLOCKS, StackSettings
from stlams_ros.errors import InputError, RunError
from stlams_ros.nodes.bridge.answers import ANSWER_TYPES
from stlams_ros.nodes.bridge.link import NODE_NAME, Link
from stlams_ros.nodes.bridge.places import Place

SAVE_TYPE, LOAD_TYPE = "stlams_ros/srv/SaveState", "stlams_ros/srv/LoadState"
RESET_TYPES = ("std_srvs/srv/Trigger", "std_srvs/srv/Empty")
EVERY_NODES_TOPICS = ("/rosout", "/parameter_events")
_UNNAMED = "_NODE_NAME_UNKNOWN_"  # a node's name is discovered after its topics
_OBSERVERS = ("_", "rosbag2", "rviz", "rqt", NODE_NAME)  # hidden nodes, such as `ros2 topic echo`
_LISTENERS = "/transform_listener_impl"  # tf2's helper, on a thread that no barrier reaches
_STEADY_SECONDS = 0.3
_ANSWER_DEPTH = 100
_MAX_LISTED = 12


class Peer(NamedTuple):
    """One of the stack's publishers or subscriptions."""

    node: str
    kind: str
    best_effort: bool
    latched: bool


class Wiring(NamedTuple):
    """The stack's side of each connection, by full name."""

    readers: dict[str, list[Peer]]
    writers: dict[str, list[Peer]]
    services: dict[str, str]  # with their types

    def services_of(self, kind: str) -> list[str]:
        return sorted(name for name, its_kind in self.services.items() if its_kind == kind)

    def nodes(self) -> list[str]:
        ends = (*self.readers.values(), *self.writers.values())
        return sorted(
            {peer.node for peers in ends for peer in peers if _LISTENERS not in peer.node}
        )


def type_name(message: Any) -> str:
    kind = type(message)
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def answer_qos(settings: StackSettings, topic: str, writers: list[Peer]) -> QoSProfile:
    chosen, best_effort = settings.qos.answer_reliability, any(w.best_effort for w in writers)
    if chosen == "reliable" and best_effort:
        raise InputError(
            f"QoS mismatch on {topic}: the stack publishes it as best effort, which a reliable "
            "subscription never receives. Set stack.qos.answer_reliability to auto."
        )
    lossy = best_effort or chosen == "best_effort"
    reliability = ReliabilityPolicy.BEST_EFFORT if lossy else ReliabilityPolicy.RELIABLE
    return QoSProfile(depth=_ANSWER_DEPTH, reliability=reliability)


class Survey:
    """Looks at one copy's part of the graph."""

    def __init__(
        self, link: Link, settings: StackSettings, place: Place, latched: list[str]
    ) -> None:
        """`latched` are keys of `stack.topics`."""
        self._link, self._node, self._settings, self._place = link, link.node, settings, place
        self._latched = latched
        named = settings.topics.model_dump().items()
        self.topics = {key: place.resolve(name) for key, name in named if name}
        self.inputs = {key: topic for key, topic in self.topics.items() if key != "answer"}
        self.awaited = [self.topics["answer"], *map(place.resolve, settings.wait_for)]

    def qos(self, key: str) -> QoSProfile:
        """Return that of an input."""
        if key in self._latched:
            return QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        if key == "tf":  # as tf2's listeners expect
            return QoSProfile(depth=1)
        # With a depth of 1, Fast DDS asks for an acknowledgement at once and not after seconds.
        return QoSProfile(
            depth=1,
            reliability=ReliabilityPolicy[self._settings.qos.reliability.upper()],
            durability=DurabilityPolicy[self._settings.qos.durability.upper()],
        )

    def look(self) -> Wiring:
        node = self._node
        inputs = self.inputs.values()
        return Wiring(
            {topic: peers_of(node.get_subscriptions_info_by_topic(topic)) for topic in inputs},
            {topic: peers_of(node.get_publishers_info_by_topic(topic)) for topic in self.awaited},
            served(node, self._place),
        )

    def await_stack(self, earlier: Wiring | None, nodes: int) -> Wiring:
        """Wait until all that is needed is there, and no more comes, or all of `earlier` has.

        There must be at least so many `nodes`.
        """
        wiring, since = self.look(), time.monotonic()

        def complete() -> bool:
            nonlocal wiring, since
            if (latest := self.look()) != wiring:
                wiring, since = latest, time.monotonic()
            if self._missing(wiring) or any(_UNNAMED in node for node in wiring.nodes()):
                return False
            if len(wiring.nodes()) < nodes:
                return False
            if earlier is not None:
                return all(
                    now >= then for now, then in zip(_size(wiring), _size(earlier), strict=True)
                )
            return time.monotonic() - since > _STEADY_SECONDS

        seconds = self._settings.startup_timeout
        if not self._link.wait(complete, seconds, pause=0.03):
            missing = self._missing(wiring) or "not all of the stack's nodes have come up"
            raise RunError(
                f"After {seconds:g} s (stack.startup_timeout), {missing} in {self._place}. "
                f"{self.seen()}"
            )
        return wiring

    def upstream_first(self, nodes: list[str], last: str) -> list[str]:
        """Order nodes so that each follows those whose topics it reads, as far as loops allow."""
        if len(nodes) == 1:
            return nodes
        feeders: dict[str, set[str]] = {node: set() for node in nodes}
        for topic, _ in self._node.get_topic_names_and_types():
            if topic not in EVERY_NODES_TOPICS:
                writers = peers_of(self._node.get_publishers_info_by_topic(topic))
                for reader in peers_of(self._node.get_subscriptions_info_by_topic(topic)):
                    feeders.get(reader.node, set()).update(peer.node for peer in writers)
        order: list[str] = []

        def visit(node: str) -> None:
            if node in feeders:
                for feeder in sorted(feeders.pop(node)):
                    visit(feeder)
                order.append(node)

        for node in (last, *nodes):
            visit(node)
        return order

    def hint(self) -> str:
        """Say what most often keeps a stack from answering."""
        if self._settings.trigger != "clock":
            return "If it runs on a timer, set stack.trigger to clock."
        return "It may wait for one of those, or have been silent for over stack.max_silence."

    def check(self, wiring: Wiring, messages: dict[str, Any]) -> None:
        """Raise if a type or a QoS does not fit. `messages` are ours, by their topics' keys."""
        for key, message in messages.items():
            for reader in wiring.readers[self.topics[key]]:
                self._check_reader(key, reader, type_name(message))
        answer = self.topics["answer"]
        if len(writers := wiring.writers[answer]) > 1:
            nodes = ", ".join(writer.node for writer in writers)
            raise InputError(f"{answer} has several publishers ({nodes}): only one may answer.")
        if writers[0].kind not in ANSWER_TYPES:
            raise InputError(
                f"The stack publishes {writers[0].kind} on {answer} (stack.topics.answer). "
                f"The bridge reads {', '.join(ANSWER_TYPES)}."
            )
        for key in ("clock", "odometry", "objects"):
            rivals = peers_of(self._node.get_publishers_info_by_topic(self.topics[key]))
            if rivals or self._node.count_publishers(self.topics[key]) > 1:
                who = rivals[0].node if rivals else "Another run or a recording"
                raise InputError(
                    f"{who} publishes {self.topics[key]} too, in {self._place}. The bridge must "
                    "be its only source."
                )

    def seen(self) -> str:
        """List what the nodes here publish, subscribe to and serve."""
        node, holds = self._node, self._place.holds
        topics = [
            (name, kinds[0])
            for name, kinds in node.get_topic_names_and_types()
            if holds(name) and name not in EVERY_NODES_TOPICS
        ]
        published = [
            f"{n} ({k})" for n, k in topics if peers_of(node.get_publishers_info_by_topic(n))
        ]
        read = [n for n, _ in topics if peers_of(node.get_subscriptions_info_by_topic(n))]
        services = [n for n, kind in self.look().services.items() if "_interfaces/" not in kind]
        if not (published or read or services):
            return "No node with a topic is to be seen there."
        return (
            f"The stack publishes {_listed(published)}; it subscribes to {_listed(read)}; "
            f"it serves {_listed(services)}."
        )

    def _missing(self, wiring: Wiring) -> str | None:
        settings = self._settings
        for topic, writers in wiring.writers.items():
            if not writers:
                key = "topics.answer" if topic == self.topics["answer"] else "wait_for"
                return f"nothing publishes {topic} (stack.{key})"
        for key in ("odometry", "objects") if settings.trigger == "all" else (settings.trigger,):
            keys = CLOCKS if key == "clock" else [key]
            if not any(wiring.readers[self.topics[one]] for one in keys):
                hint = ", which needs use_sim_time" if key == "clock" else ""
                return f"nothing subscribes to {self.topics[key]} (stack.topics.{key}{hint})"
        if settings.restore == "snapshot":
            saves, loads = wiring.services_of(SAVE_TYPE), wiring.services_of(LOAD_TYPE)
            if not saves or len(saves) != len(loads):
                return "no node serves SaveState and LoadState, as `stack.restore: snapshot` needs,"
        reset = self._place.resolve(settings.reset_service)
        if settings.resets_by_service and wiring.services.get(reset) not in RESET_TYPES:
            return (
                f"nothing serves {reset} as std_srvs/Trigger or Empty (stack.reset_service; "
                "`stack.reset: restart` needs none)"
            )
        return None

    def _check_reader(self, key: str, reader: Peer, kind: str) -> None:
        topic, ours = self.topics[key], self.qos(key)
        if reader.kind != kind:
            raise InputError(
                f"{reader.node} expects {reader.kind} on {topic} (stack.topics.{key}), and the "
                f"bridge sends {kind}."
            )
        if not reader.best_effort and ours.reliability == ReliabilityPolicy.BEST_EFFORT:
            need = "reliability to reliable"
        elif reader.latched and ours.durability == DurabilityPolicy.VOLATILE:
            need = "durability to transient_local"
        else:
            return
        raise InputError(
            f"QoS mismatch on {topic}: {reader.node} would receive nothing. Set stack.qos.{need}."
        )


def served(node: Any, place: Place) -> dict[str, str]:
    """Return the services that are offered in a place, with their types."""
    services: dict[str, str] = {}
    for name, namespace in node.get_node_names_and_namespaces():
        try:
            offered = node.get_service_names_and_types_by_node(name, namespace)
        except RuntimeError:  # it has left since
            continue
        services |= {name: kinds[0] for name, kinds in offered if place.holds(name)}
    return services


def peers_of(endpoints: Iterable[Any]) -> list[Peer]:
    return sorted(
        Peer(
            f"{one.node_namespace.rstrip('/')}/{one.node_name}",
            one.topic_type,
            one.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT,
            one.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL,
        )
        for one in endpoints
        if one.node_name == _UNNAMED or not one.node_name.startswith(_OBSERVERS)
    )


def _size(wiring: Wiring) -> list[int]:
    """Count the connections. Names may differ between two starts, as when they hold a pid."""
    ends = (*wiring.readers.values(), *wiring.writers.values())
    barriers = [f"{node}/get_parameters" in wiring.services for node in wiring.nodes()]
    return [*map(len, ends), sum(barriers)]


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more if names else "nothing"
