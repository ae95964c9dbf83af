"""Our node in one copy's domain, and waits that cannot hang."""

import importlib
import time
from collections.abc import Callable, Sequence
from typing import Any

from stlams_ros.errors import InputError, RunError
from stlams_ros.nodes.bridge.places import Place
from stlams_ros.nodes.executor import Caller, ExecutorNode

NODE_NAME = "stlams_bridge"
_SLICE_SECONDS = 0.1
# A longer gap means that this process was stopped, as by Ctrl-Z, which is not the stack's fault.
_MAX_SLICE = 1.0
_FLOOD_SECONDS = 2.0


def message_class(name: str) -> Any:
    """Return the class of a type such as nav_msgs/msg/Path, from whatever is installed."""
    module, _, kind = name.rpartition("/")
    try:
        return getattr(importlib.import_module(module.replace("/", ".")), kind)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"The stack needs the type {name}, which this Python cannot import ({error}). Source "
            f"the workspace that holds {name.partition('/')[0]} before starting stlams."
        ) from None


class Link(ExecutorNode):
    def __init__(self, place: Place, watch: Callable[[], None]) -> None:
        """`watch` is called now and then during every wait, and ends it by raising."""
        self._watchdog, self._looked = watch, 0.0
        self._flooded = ""  # the topic of the last message
        try:
            super().__init__(
                NODE_NAME,
                [],
                place.domain,
                namespace=place.namespace,
                start_parameter_services=False,
            )
        except RuntimeError as error:
            raise RunError(f"ROS could not join the stack's {place}: {error}") from error

    def drain(self, seconds: float = _FLOOD_SECONDS) -> bool:
        """Also look after the stack, which a tick that never waits would not."""
        if (now := time.monotonic()) - self._looked > _SLICE_SECONDS:
            self._looked = now
            self._watchdog()
        if not super().drain(seconds):
            raise RunError(
                f"The stack floods {self._flooded}: for {seconds:g} s, messages came faster than "
                "the bridge could read them."
            )
        return True

    def subscribe(
        self, kind: Any, topic: str, callback: Callable[[Any], None], qos: Any, raw: bool = False
    ) -> None:
        def receive(message: Any) -> None:
            self._flooded = topic
            callback(message)

        super().subscribe(kind, topic, receive, qos, raw)

    def others_publish(self, topic: str) -> bool:
        ours = sum(publisher.topic_name == topic for publisher in self.node.publishers)
        return bool(self.node.count_publishers(topic) > ours)

    def wait(
        self,
        done: Callable[[], Any],
        seconds: float,
        callers: Sequence[Caller] = (),
        meanwhile: Callable[[], None] | None = None,
        pause: float = _SLICE_SECONDS,
    ) -> bool:
        """Handle input until `done()`, looking at least every `pause`. False after `seconds`."""
        waited, looked = 0.0, time.monotonic()
        while not done():
            if waited >= seconds:
                return False
            self.poll(pause)
            if (now := time.monotonic()) - looked >= pause and not done():
                waited, looked = waited + min(now - looked, _MAX_SLICE), now
                self._watchdog()
                for caller in callers:
                    caller.remind()
                if meanwhile:
                    meanwhile()
        return True
