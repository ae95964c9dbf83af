"""Our node in one copy's domain, and waits that cannot hang."""

import importlib
import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.context import Context
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.parameter import Parameter

from stlams_ros.errors import InputError, RunError
from stlams_ros.nodes.bridge.places import Place

NODE_NAME = "stlams_bridge"
_SLICE_SECONDS = 0.1
# A longer gap means that this process was stopped, as by Ctrl-Z, which is not the stack's fault.
_LONGEST_SLICE = 1.0
_ASK_AGAIN_SECONDS = 1.0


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


class Caller:
    """A service client that does not block. Only the response to the latest request counts."""

    def __init__(self, client: Any) -> None:
        self.client, self.name = client, client.srv_name
        self.response: Any = None
        self._request: Any = None
        self._number = -1
        self._has_answered = False
        self._asked, self._patience = 0.0, _ASK_AGAIN_SECONDS

    def send(self, **fields: Any) -> None:
        self._request, self.response = self.client.srv_type.Request(**fields), None
        self._ask()

    def take(self) -> None:
        while True:
            header, response = self.client.handle.take_response(self.client.srv_type.Response)
            if header is None:
                return
            if header.request_id.sequence_number == self._number:
                self.response, self._has_answered = response, True

    def remind(self) -> None:
        """Ask again: a server drops its response while it has not yet discovered the client."""
        unheard = self._request is not None and not self._has_answered
        if unheard and time.monotonic() - self._asked > self._patience:
            self._patience *= 2
            self._ask()

    def _ask(self) -> None:
        self._number = self.client.handle.send_request(self._request)
        self._asked = time.monotonic()


class Link:
    """It works the wait set directly, because an executor would cost more than the whole step."""

    def __init__(self, place: Place, watch: Callable[[], None]) -> None:
        """`watch` is called now and then during every wait, and ends it by raising."""
        self._watchdog = watch
        self._context: Any = Context()
        try:
            self._context.init([], initialize_logging=False, domain_id=place.domain)
            self.node: Any = Node(
                NODE_NAME,
                namespace=place.namespace,
                context=self._context,
                start_parameter_services=False,
                enable_rosout=False,
                parameter_overrides=[Parameter("start_type_description_service", value=False)],
            )
        except RuntimeError as error:
            raise RunError(f"ROS could not join the stack's {place}: {error}") from error
        self._subscriptions: list[Any] = []
        self._callers: list[Caller] = []
        self._wait_set: Any = None

    def subscribe(self, kind: Any, topic: str, callback: Callable[[Any], None], qos: Any) -> None:
        self._subscriptions.append(self.node.create_subscription(kind, topic, callback, qos))
        self._wait_set = None

    def caller(self, kind: Any, name: str) -> Caller:
        self._callers.append(Caller(self.node.create_client(kind, name)))
        self._wait_set = None
        return self._callers[-1]

    def drain(self) -> None:
        """Pass on every message that has arrived."""
        for subscription in self._subscriptions:
            while taken := subscription.handle.take_message(subscription.msg_type, False):
                subscription.callback(taken[0])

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
            self._poll(callers, pause)
            if (now := time.monotonic()) - looked >= pause and not done():
                waited, looked = waited + min(now - looked, _LONGEST_SLICE), now
                self._watchdog()
                for caller in callers:
                    caller.remind()
                if meanwhile:
                    meanwhile()
        return True

    def close(self) -> None:
        self._wait_set = None
        self.node.destroy_node()
        self._context.try_shutdown()

    def _poll(self, callers: Sequence[Caller], seconds: float) -> None:
        if not self._subscriptions and not callers:
            time.sleep(seconds)
            return
        if self._wait_set is None:
            sizes = len(self._subscriptions), 0, 0, len(self._callers), 0, 0
            self._wait_set = rclpy_implementation.WaitSet(*sizes, self._context.handle)
        self._wait_set.clear_entities()
        for subscription in self._subscriptions:
            self._wait_set.add_subscription(subscription.handle)
        for caller in callers:
            self._wait_set.add_client(caller.client.handle)
        self._wait_set.wait(int(seconds * 1e9))
        for caller in callers:
            caller.take()
        self.drain()
