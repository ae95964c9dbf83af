"""The conversation with one running copy of the stack: a step in lockstep, and its services.

ROS does not order messages on different topics. So the input that the stack answers to goes last,
behind a barrier: a service call, which a node's executor handles after the messages that were
waiting for it. The same barrier flushes out doubled answers.
"""

import array
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from rcl_interfaces.srv import GetParameters
from rclpy.duration import Duration

from stlams_ros.errors import InputError, RunError
from stlams_ros.nodes.bridge import wiring as graph
from stlams_ros.nodes.bridge.answers import ANSWER_TYPES
from stlams_ros.nodes.bridge.inbox import Inbox
from stlams_ros.nodes.bridge.inputs import Inputs, Setting
from stlams_ros.nodes.bridge.link import Link, message_class
from stlams_ros.nodes.bridge.observation import Observation
from stlams_ros.nodes.bridge.places import Place
from stlams_ros.nodes.executor import Caller
from stlams_ros.srv import LoadState, SaveState

# An executor takes one request a round. The round of the first may have looked at the topics just
# before an input arrived, but the round of the second cannot have. A timer fires a round later.
_ROUNDS_FOR_INPUTS, _ROUNDS_FOR_TIMERS = 2, 3
_GRACE_SECONDS = 0.01  # for a node that offers no barrier to read what has been delivered
_ACKNOWLEDGEMENT_SLICE = Duration(nanoseconds=50_000_000)


class Exchange:
    def __init__(self, link: Link, setting: Setting, place: Place, inputs: Inputs) -> None:
        self._link, self._place, self._inputs = link, place, inputs
        self._stack = stack = setting.stack
        self.survey = graph.Survey(link, stack, place)
        self.messages = {**inputs.messages, "lanes": inputs.lanes}
        self._publishers = {
            key: link.publisher(type(message), self.survey.topics[key], graph.input_qos(stack, key))
            for key, message in self.messages.items()
        }
        self._first = [key for key in inputs.messages if key != stack.trigger]
        self.inboxes = [Inbox(topic) for topic in self.survey.awaited]
        self.barriers: list[Caller] = []
        self.unconfirmed: list[str] = []  # nodes with no barrier
        self._patience = stack.startup_timeout

    def connect(self, earlier: graph.Wiring | None) -> None:
        """Wait until the stack is up and spinning. `earlier` is how it was before a restart."""
        stack, link = self._stack, self._link
        self.wiring = wiring = self.survey.await_stack(earlier)
        self.survey.check(wiring, self.messages)
        self.answer_kind = wiring.writers[self.inboxes[0].topic][0].kind
        self.answer_type = ANSWER_TYPES[self.answer_kind]
        for inbox in self.inboxes:
            writers = wiring.writers[inbox.topic]
            qos = graph.answer_qos(stack, inbox.topic, writers)
            link.subscribe(message_class(writers[0].kind), inbox.topic, inbox.receive, qos)
        # Made after the subscriptions: a node that answers these has discovered those too.
        for node in wiring.nodes():
            if stack.barrier and (name := f"{node}/get_parameters") in wiring.services:
                self.barriers.append(Caller(link, GetParameters, name))
            else:
                self.unconfirmed.append(node)
        self._await_services([*self.barriers, *self._restoring_callers()])
        self._settle()
        # A node is complete only once it spins, and may have subscribed to more by now.
        self.wiring = self.survey.look()
        self.survey.check(self.wiring, self.messages)
        self._reads_clock = bool(self.wiring.readers[self.survey.topics["clock"]])
        self.send_lanes()
        self._await_delivery(["lanes"])
        if self.unconfirmed:
            self.listen(0.3)  # nothing else shows that such a node has discovered us
        self._settle()
        self._patience = stack.timeout

    def step(self, now: int, observation: Observation, due: bool) -> np.ndarray | None:
        """Show the stack one step. Return its answer's numbers, unless none is due."""
        trigger = self._stack.trigger
        self._inputs.set_time(now)
        self._inputs.set_observation(observation)
        self._link.drain()
        for inbox in self.inboxes:
            inbox.prepare(now, due)
        self._publish(self._first)
        if trigger != "all":
            self._settle(self._first)
        for inbox in self.inboxes:
            inbox.open()
        if trigger != "all":
            self._publish([trigger])
        if due:
            self._await_answers()
        inbox = self.inboxes[0]
        # Otherwise the answer itself shows that the one node has done all its work.
        if not (due and inbox.by_stamp and len(self.barriers) + len(self.unconfirmed) == 1):
            self._settle(rounds=1 if due else _ROUNDS_FOR_TIMERS)
        return self._read(inbox.answer, now) if due else None

    def jump_to(self, now: int) -> None:
        """Set the clock before a restore, and let the timers that this wakes run out."""
        for inbox in self.inboxes:
            inbox.mute()
        self._inputs.set_time(now)
        self._publish(["clock"])
        self._settle(rounds=_ROUNDS_FOR_TIMERS if self._reads_clock else 1)

    def reset(self) -> None:
        for _ in range(self._restores):
            self._reset.send()
            [response] = self._responses([self._reset])
        if not getattr(response, "success", True):
            raise RunError(f"The stack's {self._reset.name} service failed: {response.message}")
        self.send_lanes()

    def send_lanes(self) -> None:
        self._publish(["lanes"])
        self._settle(["lanes"])

    def start_saving(self) -> None:
        """Ask for the stack's state, which it can give while the simulator steps."""
        for caller in self._savers:
            caller.send()

    def finish_saving(self) -> list[bytes]:
        return [response.state.tobytes() for response in self._responses(self._savers)]

    def load(self, states: list[bytes], time_shift: int) -> None:
        if len(states) != len(self._loaders):
            raise RunError(
                f"A snapshot holds the states of {len(states)} node(s), and {len(self._loaders)} "
                f"serve LoadState in {self._place}."
            )
        for _ in range(self._restores):
            for caller, state in zip(self._loaders, states, strict=True):
                caller.send(state=array.array("B", state), time_shift=time_shift)
            self._responses(self._loaders)

    def listen(self, seconds: float) -> None:
        """Send nothing for a while, and take what comes."""
        self._link.wait(lambda: False, seconds, pause=seconds / 4)

    def hurry(self) -> None:
        """Wait only briefly from now on, because the run is ending."""
        self._patience = min(self._patience, 1.0)

    @property
    def _restores(self) -> int:
        """With no barrier, a timer that the clock's jump woke may still follow the first call."""
        return 2 if self.unconfirmed and self._reads_clock else 1

    def _restoring_callers(self) -> list[Caller]:
        link, wiring = self._link, self.wiring
        if self._stack.restore == "snapshot":
            self._savers = [Caller(link, SaveState, n) for n in wiring.services_of(graph.SAVE_TYPE)]
            self._loaders = [
                Caller(link, LoadState, n) for n in wiring.services_of(graph.LOAD_TYPE)
            ]
            return [*self._savers, *self._loaders]
        if self._stack.resets_by_service:
            name = self._place.resolve(self._stack.reset_service)
            self._reset = Caller(link, message_class(wiring.services[name]), name)
            return [self._reset]
        return []

    def _publish(self, keys: Sequence[str]) -> None:
        for key in keys:
            publisher = self._publishers[key]
            if key == "lanes" or publisher.get_subscription_count():  # lanes are latched
                publisher.publish(self.messages[key])

    def _settle(self, keys: Sequence[str] = (), rounds: int = _ROUNDS_FOR_INPUTS) -> None:
        """Return once the stack has read what was sent, and we have read what it sent."""
        if self.unconfirmed:
            self._await_delivery(keys)
            time.sleep(_GRACE_SECONDS)
        for caller in self.barriers:
            for _ in range(rounds):
                caller.send()
        self._responses(self.barriers)
        self._link.drain()

    def _await_delivery(self, keys: Sequence[str]) -> None:
        for key in keys:
            delivered = partial(self._publishers[key].wait_for_all_acked, _ACKNOWLEDGEMENT_SLICE)
            if not self._wait(delivered, pause=0.001):
                raise self._silence(f"did not acknowledge {self.survey.topics[key]}", "")

    def _await_services(self, callers: list[Caller]) -> None:
        for caller in callers:
            if not self._link.wait(caller.client.service_is_ready, self._patience, pause=0.005):
                raise self._silence(f"did not connect {caller.name}", "")

    def _responses(self, callers: list[Caller]) -> list[Any]:
        if not self._wait(lambda: all(one.response is not None for one in callers), callers):
            silent = next(one for one in callers if one.response is None)
            hint = (
                "Its node hangs in a callback, or does not spin: then set stack.barrier to false."
                if silent in self.barriers
                else ""
            )
            raise self._silence(f"did not answer a call of {silent.name}", hint)
        for caller in callers:
            if error := getattr(caller.response, "error", ""):
                raise RunError(f"The stack's {caller.name} service failed: {error}")
        return [caller.response for caller in callers]

    def _await_answers(self) -> None:
        if not self._wait(lambda: all(inbox.answer is not None for inbox in self.inboxes)):
            inbox = next(inbox for inbox in self.inboxes if inbox.answer is None)
            hint = (
                "If its timer is slower than the time step, set stack.period."
                if self._stack.trigger == "clock"
                else "If it runs on a timer, set stack.trigger to clock."
            )
            hint = hint if not inbox.ignored else ""
            seen = " ".join(filter(None, [inbox.seen_instead(), self.survey.seen(), hint]))
            raise self._silence(f"gave no answer on {inbox.topic}", seen)

    def _wait(
        self, done: Callable[[], Any], callers: Sequence[Caller] = (), **options: Any
    ) -> bool:
        return self._link.wait(done, self._patience, callers, self._while_waiting, **options)

    def _while_waiting(self) -> None:
        inbox = self.inboxes[0]
        if not self._stack.command and not self._link.node.count_publishers(inbox.topic):
            raise RunError(f"The stack has left {self._place}: nothing publishes {inbox.topic}.")
        if self._stack.trigger == "clock" and inbox.is_waiting:
            self._publish(["clock"])  # nodes read it as best effort, so it may have been lost

    def _silence(self, what: str, detail: str) -> RunError:
        key = "timeout" if self._patience == self._stack.timeout else "startup_timeout"
        text = f"The stack {what} within {self._patience:g} s (stack.{key}). {detail}"
        return RunError(text.strip())

    def _read(self, message: Any, now: int) -> np.ndarray:
        values = self.answer_type.values(message, now, self._inputs.vehicle)
        if self.answer_type.is_trajectory and len(values):
            frame, expected = message.header.frame_id, self._stack.map_frame
            if frame and frame.lstrip("/") != expected.lstrip("/"):
                raise InputError(
                    f"The stack's trajectory is in the frame {frame!r}. The bridge follows one in "
                    f"{expected!r} (stack.map_frame)."
                )
        return values
