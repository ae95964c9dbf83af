"""Looks at a running stack's graph, and drafts a config for it. It publishes nothing."""

import contextlib
import os
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from stlams_ros.config.stack import StackSettings
from stlams_ros.errors import RunError
from stlams_ros.nodes.bridge import wiring
from stlams_ros.nodes.bridge.answers import ANSWER_TYPES
from stlams_ros.nodes.bridge.link import Link
from stlams_ros.nodes.bridge.places import Place, own_domain
from stlams_ros.nodes.discovery import keep_discovery_local

_STEADY_SECONDS = 1.5  # nodes announce themselves one by one
_MOST_SECONDS = 10.0
_DETECTED = "autoware_perception_msgs/msg/DetectedObjects"
# By key in `stack.topics`, the types that the bridge can send there.
_INPUT_TYPES = {
    "clock": ["rosgraph_msgs/msg/Clock"],
    "odometry": ["nav_msgs/msg/Odometry"],
    "objects": [
        "stlams_ros/msg/Objects",
        _DETECTED,
        "autoware_perception_msgs/msg/PredictedObjects",
    ],
    "lanes": ["stlams_ros/msg/Lanes"],
    "ego_box": ["stlams_ros/msg/Object"],
    "acceleration": ["geometry_msgs/msg/AccelWithCovarianceStamped"],
    "steering": ["autoware_vehicle_msgs/msg/SteeringReport"],
    "route": ["nav_msgs/msg/Path"],
    "goal": ["geometry_msgs/msg/PoseStamped"],
}
_LATCHED = ("lanes", "ego_box", "route", "goal")


class Topic(NamedTuple):
    name: str
    kind: str
    readers: list[wiring.Peer]
    writers: list[wiring.Peer]


class Graph(NamedTuple):
    topics: list[Topic]
    services: dict[str, str]  # with their types


def suggest(settings: StackSettings) -> str:
    """Return YAML for the stack that runs in `settings.domain`, under `settings.namespace`."""
    keep_discovery_local(os.environ)
    domain = own_domain() if settings.domain is None else settings.domain
    place = Place(0, domain, settings.namespace or "", shared=bool(settings.namespace))
    with contextlib.closing(Link(place, lambda: None)) as link:
        graph = _steady_graph(link, place, min(settings.startup_timeout, _MOST_SECONDS))
    if not graph.topics:
        raise RunError(
            f"No node with a topic is to be seen in {place}. Start the stack first, with the same "
            "ROS_DOMAIN_ID."
        )
    return draft(graph, domain)


def draft(graph: Graph, domain: int) -> str:
    lines = [
        f"# Drafted from the graph in domain {domain}. Try it with `stlams stack-check`.",
        "format: 1",
        "planner:",
        "  kind: external",
        "stack:",
        *(f"  {line}" for line in _stack_section(graph, domain)),
    ]
    return "\n".join(lines)


def _steady_graph(link: Link, place: Place, seconds: float) -> Graph:
    graph, since = Graph([], {}), time.monotonic()

    def steady() -> bool:
        nonlocal graph, since
        if (latest := _look(link.node, place)) != graph:
            graph, since = latest, time.monotonic()
        return bool(graph.topics) and time.monotonic() - since > _STEADY_SECONDS

    link.wait(steady, seconds)
    return graph


def _look(node: Any, place: Place) -> Graph:
    topics = [
        Topic(
            name,
            kinds[0],
            wiring.peers_of(node.get_subscriptions_info_by_topic(name)),
            wiring.peers_of(node.get_publishers_info_by_topic(name)),
        )
        for name, kinds in sorted(node.get_topic_names_and_types())
        if (place.holds(name) or name == "/clock")
        and name not in wiring.EVERY_NODES_TOPICS
        and "/_" not in name  # hidden, as an action's are
    ]
    used = [topic for topic in topics if topic.readers or topic.writers]
    return Graph(used, wiring.served(node, place))


def _stack_section(graph: Graph, domain: int) -> Iterator[str]:
    autoware = any(topic.kind.startswith("autoware_") for topic in graph.topics)
    profile = {"profile": "autoware"} if autoware else {}
    defaults = StackSettings(**profile, command=["any"]).topics.model_dump()
    inputs = {key: _inputs(graph, kinds, defaults[key]) for key, kinds in _INPUT_TYPES.items()}
    inputs = {key: found for key, found in inputs.items() if found}
    if "clock" in inputs:  # `use_sim_time` knows one name, and the first clock is a remapping
        inputs["clock"] = [inputs["clock"][0]._replace(name=defaults["clock"])]
    # A route that the stack makes itself is none of ours to replace.
    inputs = {k: found for k, found in inputs.items() if not (k in _LATCHED and found[0].writers)}
    answers = sorted(filter(_is_answer, graph.topics), key=_answer_rank)

    if autoware:
        yield "profile: autoware"
    yield from _restoring(graph, domain)
    yield from _trigger(inputs)
    if "objects" in inputs and inputs["objects"][0].kind == _DETECTED:
        yield "objects: detections"
    if plans := [one.name for one in answers[1:] if one.readers]:
        yield f"wait_for: [{', '.join(plans)}]  # passed on inside the stack"
    each_step = [found[0] for key, found in inputs.items() if key not in _LATCHED]
    if any(reader.latched for topic in each_step for reader in topic.readers):
        yield "qos: {durability: transient_local}"
    yield "topics:"
    for key, found in inputs.items():
        yield _choice(key, found)
        if rivals := found[0].writers:
            yield f"  # {rivals[0].node} publishes that too. Leave it out, or remap it."
    if answers:
        yield _choice("answer", answers)
    else:
        yield "  answer: command  # FILL IN: nothing publishes a type that the bridge reads"
    supplied = {found[0].name for found in inputs.values()} | set(defaults.values())
    for topic in graph.topics:
        if not topic.writers and topic.name not in supplied:
            yield f"# Nothing will publish {topic.name} ({topic.kind}) for {topic.readers[0].node}."


def _inputs(graph: Graph, kinds: list[str], usual: str | None) -> list[Topic]:
    """Return the topics that could be an input, the likeliest first."""
    found = [topic for topic in graph.topics if topic.kind in kinds and topic.readers]
    return sorted(found, key=lambda topic: (bool(topic.writers), topic.name != usual))


def _is_answer(topic: Topic) -> bool:
    return topic.kind in ANSWER_TYPES and bool(topic.writers)


def _answer_rank(topic: Topic) -> tuple[bool, bool]:
    """What reaches the vehicle is a command, if there is one, that no other node works on."""
    return ANSWER_TYPES[topic.kind].is_trajectory, bool(topic.readers)


def _choice(key: str, found: list[Topic]) -> str:
    others = f"; or {', '.join(one.name for one in found[1:])}" if found[1:] else ""
    return f"  {key}: {found[0].name}  # {found[0].kind}{others}"


def _restoring(graph: Graph, domain: int) -> Iterator[str]:
    resets = [
        name
        for name, kind in sorted(graph.services.items())
        if kind in wiring.RESET_TYPES and "reset" in name.rpartition("/")[2]
    ]
    if {wiring.SAVE_TYPE, wiring.LOAD_TYPE} <= set(graph.services.values()):
        yield "restore: snapshot"
    elif resets:
        yield from ("restore: replay", "reset: service", f"reset_service: {resets[0]}")
    else:
        yield "command: [ros2, launch, my_package, my_stack.launch.py]  # FILL IN"
        yield from ("restore: replay", "reset: restart  # it offers no snapshots and no reset")
        return
    yield f"domain: {domain}  # attaches to it; give a `command` in place of this to run copies"


def _trigger(inputs: dict[str, list[Topic]]) -> Iterator[str]:
    """A graph shows no timers, so this is a guess."""
    heard = next((key for key in ("objects", "odometry") if key in inputs), "objects")
    if "clock" in inputs:
        yield f"trigger: clock  # a guess; `{heard}` if it answers in that topic's callback"
    else:
        yield f"trigger: {heard}  # a guess; `clock` if it runs on a timer, with use_sim_time"
