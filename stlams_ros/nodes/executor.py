"""An rclpy node with a context and an executor of its own, spun by whoever waits for something."""

import contextlib
import importlib
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter

from stlams_ros import interrupts

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import (
        PublisherEventCallbacks,
        SubscriptionEventCallbacks,
    )

_ASK_AGAIN_SECONDS = 1.0
_FLOOD = 1000  # messages


class ExecutorNode:
    """It installs no signal handlers, and no event handlers, which every wake-up would pay for."""

    def __init__(
        self,
        name: str,
        ros_arguments: Sequence[str],
        domain: int | None = None,
        groups: bool = False,
        **options: Any,
    ) -> None:
        """Callback groups count only with `groups`, which makes the node slower."""
        self._context: Any = Context()
        self._context.init(list(ros_arguments), initialize_logging=False, domain_id=domain)
        self.node: Any = Node(
            name,
            context=self._context,
            enable_rosout=False,
            parameter_overrides=[Parameter("start_type_description_service", value=False)],
            **options,
        )
        self._executor: Any = _executor(self._context, groups)
        self._executor.add_node(self.node)
        self._received = 0
        self._error: BaseException | None = None
        self._at_mark = False
        # A mark is handled behind what is waiting: one executor keeps the order of events, and a
        # round of the other takes one message a topic and then the guard conditions.
        self._set_mark: Callable[[], Any] = lambda: self._executor.create_task(self._on_mark)
        if isinstance(self._executor, SingleThreadedExecutor):
            self._set_mark = self.node.create_guard_condition(self._on_mark).trigger

    def publisher(self, kind: Any, topic: str, qos: Any) -> Any:
        silent = PublisherEventCallbacks(use_default_callbacks=False)
        return self.node.create_publisher(kind, topic, qos, event_callbacks=silent)

    def subscribe(
        self, kind: Any, topic: str, callback: Callable[[Any], None], qos: Any, raw: bool = False
    ) -> None:
        """Have `poll` pass each message on `topic` to `callback`: as bytes, if `raw`."""
        silent = SubscriptionEventCallbacks(use_default_callbacks=False)
        self.node.create_subscription(
            kind,
            topic,
            lambda message: self._handle(callback, message),
            qos,
            event_callbacks=silent,
            raw=raw,
        )

    def serve(
        self, kind: Any, name: str, callback: Callable[[Any], Any], group: Any = None
    ) -> None:
        """Have `poll` answer each request with what `callback` returns, or else with nothing."""
        self.node.create_service(
            kind,
            name,
            lambda request, empty: self._handle(callback, request) or empty,
            callback_group=group,
        )

    def poll(self, timeout: float) -> None:
        """Wait up to `timeout` seconds for one input, and handle it. Raise what that raises."""
        try:
            interrupts.hold(True)
            self._executor.spin_once(timeout_sec=timeout)
        finally:
            interrupts.hold(False)
        error, self._error = self._error, None
        if error:
            raise error

    def drain(self, seconds: float = math.inf) -> bool:
        """Handle every message that has arrived. False if more have kept coming for `seconds`."""
        before, first, deadline = None, self._received, time.monotonic() + seconds
        while before != self._received:
            before, self._at_mark = self._received, False
            self._set_mark()
            while not self._at_mark:
                self.poll(0.0)
                # The time alone may only mean that this process was stopped.
                if self._received - first > _FLOOD and time.monotonic() > deadline:
                    return False
        return True

    def close(self) -> None:
        """Leave the graph, which also frees the shared memory of DDS."""
        self._executor.shutdown(timeout_sec=0.0)
        self.node.destroy_node()
        self._context.try_shutdown()

    def _handle(self, callback: Callable[[Any], Any], message: Any) -> Any:
        self._received += 1
        try:
            interrupts.hold(False)
            return callback(message)
        except BaseException as error:  # the executor would log a traceback
            self._error = self._error or error
            return None
        finally:
            interrupts.hold(True)

    def _on_mark(self) -> None:
        self._at_mark = True


def _executor(context: Any, groups: bool) -> Any:
    # The events executor costs an eighth as much a message. Humble lacks it, and it needs a
    # real file as stderr.
    with contextlib.suppress(ImportError, OSError):
        if not groups:
            return importlib.import_module("rclpy.experimental").EventsExecutor(context=context)
    return SingleThreadedExecutor(context=context)


class Caller:
    """A service client that does not block. Only the response to the latest request counts."""

    def __init__(self, node: ExecutorNode, kind: Any, name: str) -> None:
        self.client, self.name = node.node.create_client(kind, name), name
        self._request: Any = None
        self._future: Any = None
        self._has_answered = False
        self._asked, self._patience = 0.0, _ASK_AGAIN_SECONDS

    @property
    def response(self) -> Any:
        """None until it has come."""
        if self._future is None or not self._future.done():
            return None
        self._has_answered = True
        return self._future.result()

    def send(self, **fields: Any) -> None:
        self._request = self.client.srv_type.Request(**fields)
        self._ask()

    def remind(self) -> None:
        """Ask again: a server drops its response while it has not yet discovered the client."""
        unheard = self._future is not None and self.response is None and not self._has_answered
        if unheard and time.monotonic() - self._asked > self._patience:
            self._patience *= 2
            self._ask()

    def _ask(self) -> None:
        self._future, self._asked = self.client.call_async(self._request), time.monotonic()
