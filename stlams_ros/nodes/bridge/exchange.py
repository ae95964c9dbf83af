"""The conversation with one running copy of the stack: meeting its nodes, and a tick in lockstep.

ROS does not order messages on different topics. So the input that the stack answers to goes last,
behind a barrier. The same barrier flushes out doubled answers.
"""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from rclpy.duration import Duration

from stlams_ros.config.stack import CLOCKS
from stlams_ros.errors import InputError, RunError
from stlams_ros.nodes.bridge import wiring as graph
from stlams_ros.nodes.bridge.answers import ANSWER_TYPES
from stlams_ros.nodes.bridge.autoware_system import STAND_INS
from stlams_ros.nodes.bridge.barrier import ROUNDS_FOR_INPUTS, ROUNDS_FOR_TIMERS, Barrier
from stlams_ros.nodes.bridge.inbox import Inbox
from stlams_ros.nodes.bridge.inputs import Inputs, Setting
from stlams_ros.nodes.bridge.link import Link, message_class
from stlams_ros.nodes.bridge.pace import Pace
from stlams_ros.nodes.bridge.places import Place
from stlams_ros.nodes.bridge.restorer import Restorer
from stlams_ros.nodes.executor import Caller

_ACKNOWLEDGEMENT_SLICE = Duration(nanoseconds=50_000_000)
_PROMPT_SECONDS = 0.1  # most answers come within this, and then need no barrier


class Exchange:
    wiring: graph.Wiring
    _counts: list[int]  # of each input's subscriptions, when `wiring` was seen

    def __init__(
        self, link: Link, setting: Setting, place: Place, inputs: Inputs, pace: Pace
    ) -> None:
        self._link, self._place, self._inputs, self._pace = link, place, inputs, pace
        self._stack = stack = setting.stack
        self.survey = graph.Survey(link, stack, place, list(inputs.latched))
        self.messages = {**inputs.messages, **inputs.latched}
        self._publishers = {
            key: link.publisher(type(message), self.survey.topics[key], self.survey.qos(key))
            for key, message in self.messages.items()
        }
        self.inboxes = [Inbox(topic) for topic in self.survey.awaited]
        self._patience = stack.startup_timeout
        self._clock = "clock"  # the one that was sent last
        self._answers_first = False  # to the first clock alone

    def connect(self, earlier: graph.Wiring | None) -> None:
        """Wait until the stack is up and spinning. `earlier` is how it was before a restart."""
        stack, link = self._stack, self._link
        wiring = self.survey.await_stack(earlier, self._pace.nodes)
        self.survey.check(wiring, self.messages)
        self.answer_kind = wiring.writers[self.inboxes[0].topic][0].kind
        self.answer_type = ANSWER_TYPES[self.answer_kind]
        for inbox in self.inboxes:
            writers = wiring.writers[inbox.topic]
            qos = graph.answer_qos(stack, inbox.topic, writers)
            link.subscribe(message_class(writers[0].kind), inbox.topic, inbox.receive, qos)
        # Made after the subscriptions: a node that answers these has discovered those too.
        self.barrier = Barrier(link, stack.barrier, self._responses)
        self.restorer = Restorer(link, stack, self._place, wiring, self._responses)
        self._await_services(self.restorer.callers)
        self._meet(wiring)

    def follow_graph(self) -> None:
        """Take in nodes that have come up since. A launch file starts them over many seconds."""
        if (counts := self._subscriptions()) != self._counts:
            self._counts = counts
            if self.survey.look().readers != self.wiring.readers:
                self._patience = self._stack.startup_timeout
                self._meet(self.survey.await_stack(None, 0))

    def _subscriptions(self) -> list[int]:
        return [one.get_subscription_count() for one in self._publishers.values()]

    def _meet(self, wiring: graph.Wiring) -> None:
        """A node that has left stays in the barrier, so that its end is noticed."""
        self.barrier.add(wiring)
        self._await_services(list(self.barrier.callers.values()))
        nodes = sorted([*self.barrier.callers, *self.barrier.unconfirmed])
        self._settle(nodes)
        # A node is complete only once it spins, and may have subscribed to more by now.
        self._counts, self.wiring = self._subscriptions(), self.survey.look()
        if not set(self.wiring.nodes()) <= set(nodes):
            self._meet(self.survey.await_stack(None, 0))
            return
        self.survey.check(self.wiring, self.messages)
        self.answering = wiring.writers[self.inboxes[0].topic][0].node
        self.nodes = self.survey.upstream_first(nodes, self.answering)
        self._pace.nodes = max(self._pace.nodes, len(self.wiring.nodes()))
        self.readers = {
            key: [n for n in self.nodes if any(p.node == n for p in self.wiring.readers[topic])]
            for key, topic in self.survey.inputs.items()
        }
        clocks = {node: self.survey.topics[key] for key in CLOCKS for node in self.readers[key]}
        self._reads_clock = bool(clocks)
        # With no barrier, a timer that the clock's jump woke may still follow the first call.
        self.restorer.times = 2 if self.barrier.unconfirmed and clocks else 1
        self.barrier.find_clock_threads(clocks, self.wiring)
        self._await_services(list(self.barrier.threaded.values()))
        self.send_latched()
        self._await_delivery(list(self._inputs.latched))
        if self.barrier.unconfirmed:
            self.unasked(0.3)  # nothing else shows that such a node has discovered us
        self._settle(self.nodes)
        self._patience = self._stack.timeout

    def tick(
        self, now: int, step_time: int, waits: Sequence[float | None], sure: bool = False
    ) -> None:
        """Show the stack one tick, and leave its answers in the inboxes.

        Each inbox has a wait: None if nothing is due, else the seconds for which a stack that is
        idle may still answer. After an infinite one, silence is an error. `sure` also waits
        for rclcpp's clock threads, which the barrier does not cover.
        """
        trigger, inputs = self._stack.trigger, self._inputs
        keys = [key for key in inputs.messages if now == step_time or key not in inputs.once_a_step]
        last = [key for key in keys if key in (CLOCKS if trigger == "clock" else [trigger])]
        inputs.set_time(now)
        self._link.drain()
        for inbox, wait in zip(self.inboxes, waits, strict=True):
            inbox.prepare(now, step_time, is_wanted=wait is not None or not self._stack.period)
        sent = self._publish([key for key in keys if key not in last])
        if trigger != "all" and last:
            readers = [n for n in self.nodes if any(n in self.readers[key] for key in sent)]
            # A timer fires a round after its clock has been read, unless a thread reads that.
            is_timer = trigger == "clock" and not self.barrier.threaded
            self._settle(readers, sent, ROUNDS_FOR_INPUTS - is_timer)
        for inbox in self.inboxes:
            inbox.open()
        answer, pending = self.inboxes[0], self.nodes
        if "first_clock" in last and self.readers["first_clock"]:
            self._send_last(["first_clock"], now, sure)
            self._await(
                answer, waits[0] if self._answers_first else None, self.readers["first_clock"]
            )
            self._answers_first |= answer.answer is not None
            if self._answers_first:
                waits = [None, *waits[1:]]
                pending = [node for node in pending if node not in self.readers["first_clock"]]
        self._send_last([key for key in last if key != "first_clock"], now, sure)
        is_settled = False
        for inbox, wait in zip(self.inboxes, waits, strict=True):
            if wait is not None:
                is_settled = self._await(inbox, wait, pending)
        if not is_settled:
            # A stamped answer shows that its node has done its work.
            is_done = answer.by_stamp and answer.answer is not None and not self._stack.record
            self._settle_in_turn([n for n in pending if not (is_done and n == self.answering)])
        for inbox in self.inboxes:
            self._pace.lag = max(self._pace.lag, inbox.close())

    def read(self, now: int) -> np.ndarray:
        """Return the numbers of this tick's answer."""
        message = self.inboxes[0].answer
        values = self.answer_type.values(message, now, self._inputs.vehicle)
        if self.answer_type.is_trajectory and len(values):
            frame, expected = message.header.frame_id, self._stack.map_frame
            if frame and frame.lstrip("/") != expected.lstrip("/"):
                raise InputError(
                    f"The stack's trajectory is in the frame {frame!r}. The bridge follows one in "
                    f"{expected!r} (stack.map_frame)."
                )
        return values

    def jump_to(self, now: int) -> None:
        """Set the clock before a restore, and let the timers that this wakes run out."""
        for inbox in self.inboxes:
            inbox.mute()
        self._inputs.set_time(now)
        self._send_last(CLOCKS, now, sure=True)
        self._settle_in_turn(self.nodes, ROUNDS_FOR_TIMERS if self._reads_clock else 1)

    def send_latched(self) -> None:
        self._settle(self.nodes, self._publish(list(self._inputs.latched)))

    def settle_answering(self) -> None:
        """Let it read the others' last output, as before its state is saved."""
        if len(self.nodes) > 1:
            self._settle([self.answering])

    def unasked(self, seconds: float) -> int:
        """Send nothing for a while, and return how many answers come all the same."""
        before = self.inboxes[0].ignored.total()
        self._link.wait(lambda: False, seconds, pause=seconds / 4)
        return self.inboxes[0].ignored.total() - before

    def hurry(self) -> None:
        """Wait only briefly from now on, because the run is ending."""
        self._patience = min(self._patience, 1.0)

    def no_answer(self, inbox: Inbox) -> RunError:
        hint = "" if inbox.ignored else self.survey.hint()
        seen = " ".join(filter(None, [inbox.seen_instead(), self.survey.seen(), hint]))
        return self._silence(f"gave no answer on {inbox.topic}", seen)

    def _publish(self, keys: Sequence[str]) -> list[str]:
        """Return the keys of what was sent."""
        sent = []
        for key in keys:
            publisher = self._publishers[key]
            if key in self._inputs.latched or publisher.get_subscription_count():
                if key in STAND_INS and self._link.others_publish(self.survey.topics[key]):
                    continue
                publisher.publish(self.messages[key])
                sent.append(key)
                self._clock = key if key in CLOCKS else self._clock
        return sent

    def _send_last(self, keys: Sequence[str], now: int, sure: bool) -> None:
        self._publish(keys)
        if sure and (clocks := [key for key in keys if key in CLOCKS]):
            readers = [node for key in clocks for node in self.readers[key]]
            self.barrier.await_clock_threads(readers, now, partial(self._publish, clocks))

    def _await(self, inbox: Inbox, wait: float | None, nodes: Sequence[str]) -> bool:
        """Wait for an answer. Return whether `nodes` have been settled since it came."""

        def has_come() -> bool:
            return inbox.answer is not None

        if wait == math.inf and not self._wait(has_come):
            raise self.no_answer(inbox)
        prompt = min((wait or 0.0) / 2, _PROMPT_SECONDS)
        if self._link.wait(has_come, prompt, pause=prompt):
            return False
        self._settle_in_turn(nodes)
        if has_come() or not wait:
            return True
        began, seconds = time.monotonic(), min(wait, self._patience)
        if not self._link.wait(has_come, seconds, (), self._while_waiting, min(seconds, 0.1)):
            return True
        self._pace.lag = max(self._pace.lag, time.monotonic() - began)
        return False

    def _settle_in_turn(self, nodes: Sequence[str], rounds: int = ROUNDS_FOR_TIMERS) -> None:
        """So each node has the output of those before it."""
        for node in nodes:
            self.barrier.settle([node], rounds)

    def _settle(
        self, nodes: Sequence[str], sent: Sequence[str] = (), rounds: int = ROUNDS_FOR_INPUTS
    ) -> None:
        if self.barrier.unconfirmed:
            self._await_delivery(sent)
        self.barrier.settle(nodes, rounds)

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
            what, hint = f"did not answer a call of {silent.name}", ""
            if silent in self.barrier.callers.values():
                hint = (
                    "Its node has died, hangs in a callback, or never spins: for the last, set "
                    "stack.barrier to false."
                )
                if self.inboxes[0].is_waiting:
                    what = f"gave no answer on {self.inboxes[0].topic}, and {what}"
            raise self._silence(what, hint)
        for caller in callers:
            if error := getattr(caller.response, "error", ""):
                raise RunError(f"The stack's {caller.name} service failed: {error}")
        return [caller.response for caller in callers]

    def _wait(
        self, done: Callable[[], Any], callers: Sequence[Caller] = (), **options: Any
    ) -> bool:
        return self._link.wait(done, self._patience, callers, self._while_waiting, **options)

    def _while_waiting(self) -> None:
        inbox = self.inboxes[0]
        if not self._stack.command and not self._link.node.count_publishers(inbox.topic):
            raise RunError(f"The stack has left {self._place}: nothing publishes {inbox.topic}.")
        if self._stack.trigger == "clock" and any(one.is_waiting for one in self.inboxes):
            self._publish([self._clock])  # nodes read it as best effort, so it may have been lost

    def _silence(self, what: str, detail: str) -> RunError:
        key = "timeout" if self._patience == self._stack.timeout else "startup_timeout"
        text = f"The stack {what} within {self._patience:g} s (stack.{key}). {detail}"
        return RunError(text.strip())
