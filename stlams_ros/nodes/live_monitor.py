"""The monitor by itself: judges a running system's topics by a formula, in standard messages."""

import importlib
import math
import os
import sys
from functools import partial
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import SubscriptionEventCallbacks  # whose own module Iron renamed
from std_msgs.msg import Bool, Float64

from stlams_ros.errors import InputError
from stlams_ros.inputs.fields import Field, find_field, parse_sources
from stlams_ros.nodes.discovery import keep_discovery_local
from stlams_ros.stl.live import LiveTrace, Reading
from stlams_ros.stl.monitor import parse_scalar

_QUEUE_DEPTH = 100
_SECONDS_BETWEEN_LOOKS = 0.25
_MAX_BEFORE_CLOCK = 100_000  # values
_EARLIER_VIOLATIONS = "earlier traces that were not satisfied"


class LiveMonitor(Node):
    def __init__(self) -> None:
        super().__init__("live_monitor")
        self._formula, names = parse_scalar(self._parameter("spec", "", "the formula") or "true")
        if not names:
            raise InputError("spec must be a formula on signals: -p 'spec:=always (speed < 30)'")
        self._dt = self._seconds("dt", 0.1, 1e4, "the sampling period, s")
        self._max_gap = self._seconds("max_gap", 1.0, math.inf, "when a value is stale, s")
        given = self._parameter("signals", [], "NAME=/TOPIC.FIELD for each signal") or []
        self._sources = parse_sources(
            map(str, given if isinstance(given, list) else [given]), names
        )
        self._subscribed: dict[str, Any] = {}
        self._frames: dict[str, set[str]] = {name: set() for name in names}
        self._before_clock: list[tuple[str, float]] = []
        self._clock_at_look, self._clock_stands = 0.0, False
        self._trace = LiveTrace(self._formula, self._dt, self._max_gap)
        self._trace.stream.warm_up()
        self._reading: Reading | None = None
        self._summary = ""
        for note in self._trace.notes:
            self.get_logger().warning(note)
        self._robustness = self.create_publisher(Float64, "~/robustness", _QUEUE_DEPTH)
        self._satisfied = self.create_publisher(Bool, "~/satisfied", _QUEUE_DEPTH)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", _QUEUE_DEPTH)
        self.create_timer(self._dt, self._sample)
        # On the wall's clock, so that a missing /clock is reported too.
        wall = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_SECONDS_BETWEEN_LOOKS, self._look_around, clock=wall)

    def _parameter(self, name: str, default: Any, description: str) -> Any:
        about = ParameterDescriptor(description=description, read_only=True, dynamic_typing=True)
        return self.declare_parameter(name, default, about).value

    def _seconds(self, name: str, default: float, most: float, description: str) -> float:
        value = self._parameter(name, default, description)
        if type(value) not in (int, float) or not 1e-4 <= value <= most:
            raise InputError(f"{name} must be from 0.0001 to {most:g} seconds, not {value!r}")
        return float(value)

    def _look_around(self) -> None:
        self._subscribe()
        now = self._now()
        self._clock_stands, self._clock_at_look = now == self._clock_at_look, now
        self.report(*self._status())

    def _subscribe(self) -> None:
        topics = [topic for topic, _ in self.get_topic_names_and_types()]
        for name, source in self._sources.items():
            old = self._subscribed.get(name)
            field = find_field(source, [old.topic] if old else topics)
            if not field or not (publishers := self.get_publishers_info_by_topic(field.topic)):
                continue
            qos = _matching_qos(publishers)
            if old:
                if not _asks_more(old.qos_profile, qos):
                    continue
                self.destroy_subscription(old)
                self._trace.doubts[f"publishers of {name} that were not heard at first"] += 1
            kind = _message_class(publishers[0].topic_type, field.topic)
            what = kind, field.topic, partial(self._receive, name, field), qos
            events = SubscriptionEventCallbacks(message_lost=partial(self._lose, name))
            try:
                self._subscribed[name] = self.create_subscription(*what, event_callbacks=events)
            except RuntimeError:  # not every middleware counts lost messages
                self._subscribed[name] = self.create_subscription(*what)

    def _lose(self, name: str, event: Any) -> None:
        self._trace.doubts[f"lost messages of {name}"] += event.total_count_change

    def _now(self) -> float:
        now = self.get_clock().now().nanoseconds * 1e-9
        if self._trace.has_leapt(now):
            ending, doubts = self.finish(), self._trace.doubts
            self.get_logger().warning(f"the clock has jumped; a new trace begins ({ending})")
            self._trace = LiveTrace(self._formula, self._dt, self._max_gap)
            self._trace.doubts.update(doubts)
            self._trace.doubts["earlier trace, ended by a jump of the clock"] += 1
            if self._reading and not self._reading.satisfied:
                self._trace.doubts[_EARLIER_VIOLATIONS] += 1
            self._reading = None
        if now:
            for name, value in self._before_clock:
                self._trace.receive(name, now, value)
            self._before_clock.clear()
        return float(now)

    def finish(self) -> str:
        """Judge the values that are left, and return the status."""
        self._reading = self._trace.finish() or self._reading
        return self._status()[1]

    def _receive(self, name: str, field: Field, message: Any) -> None:
        now = self._now()
        frames = self._frames[name]
        if field.frame is None and len(frames) < 2:
            frames.update(field.frames_in(message))
            if len(frames) > 1:
                self.get_logger().warning(f"'{name}' {field.mixes(sorted(frames))}")
                self._trace.doubts[f"child frames mixed in {name}"] = len(frames)
        for value in map(field.read, field.parts_of(message)):
            if now:
                self._trace.receive(name, now, value)
            elif len(self._before_clock) < _MAX_BEFORE_CLOCK:  # simulated time has not begun
                self._before_clock.append((name, value))
            else:
                self._trace.doubts[f"dropped values of {name}"] += 1

    def _sample(self) -> None:
        now = self._now()
        reading = self._trace.advance(now)
        if reading is None:
            return
        self._reading = reading
        self._robustness.publish(Float64(data=math.nan if reading.stale else reading.robustness))
        if not reading.stale or (reading.final and not reading.satisfied):
            self._satisfied.publish(Bool(data=reading.satisfied))
        level, summary = self._status()
        if summary != self._summary:
            self.report(level, summary)

    def _status(self) -> tuple[bytes, str]:
        reading = self._reading
        if reading is None:
            names = self._trace.awaited if self._clock_at_look else []
            awaited = ", ".join(self._sources[name] for name in names)
            return DiagnosticStatus.STALE, f"waiting for {awaited or 'the clock'}"
        if reading.final and not reading.satisfied:
            return DiagnosticStatus.ERROR, "violated"
        if reading.stale:
            return DiagnosticStatus.STALE, f"stale or NaN: {', '.join(reading.stale)}"
        if not reading.satisfied:
            return DiagnosticStatus.WARN, "not satisfied yet"
        if self._clock_stands and self._trace.waiting and not reading.final:
            return DiagnosticStatus.STALE, "waiting for the clock"
        verdict = "satisfied" if reading.final else "satisfied so far"
        if _EARLIER_VIOLATIONS in self._trace.doubts:
            return DiagnosticStatus.WARN, f"{verdict}, but not before the clock jumped"
        if self._trace.doubts:
            return DiagnosticStatus.WARN, f"{verdict}, on incomplete input"
        return DiagnosticStatus.OK, verdict

    def report(self, level: bytes, summary: str) -> None:
        if summary != self._summary:
            self._summary = summary
            self.get_logger().info(summary)
        facts = {"samples": self._trace.stream.samples_read, **self._trace.doubts}
        values = [KeyValue(key=key, value=str(value)) for key, value in facts.items()]
        name = self.get_fully_qualified_name()
        status = DiagnosticStatus(level=level, name=name, message=summary, values=values)
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)


def _message_class(type_name: str, topic: str) -> Any:
    package, _, name = type_name.rpartition("/")
    try:
        return getattr(importlib.import_module(package.replace("/", ".")), name)
    except (ImportError, AttributeError, ValueError):
        raise InputError(
            f"{topic} has the type {type_name}, which is not installed. Source its workspace."
        ) from None


def _matching_qos(publishers: list[Any]) -> QoSProfile:
    """Ask for as much as every publisher offers: to ask for more would receive nothing."""
    offered = [publisher.qos_profile for publisher in publishers]
    qos = QoSProfile(history=HistoryPolicy.KEEP_ALL)  # a full queue would drop values unseen
    if any(other.reliability != ReliabilityPolicy.RELIABLE for other in offered):
        qos.reliability = ReliabilityPolicy.BEST_EFFORT
    if all(other.durability == DurabilityPolicy.TRANSIENT_LOCAL for other in offered):
        qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
    return qos


def _asks_more(asked: QoSProfile, offered: QoSProfile) -> bool:
    return bool(
        ReliabilityPolicy.RELIABLE == asked.reliability != offered.reliability
        or DurabilityPolicy.TRANSIENT_LOCAL == asked.durability != offered.durability
    )


def main(args: list[str] | None = None) -> int:
    keep_discovery_local(os.environ)
    node = None
    try:
        rclpy.init(args=args)
    except RuntimeError as error:
        print(f"live_monitor: the arguments cannot be read: {error}", file=sys.stderr)
        return InputError.exit_status
    try:
        node = LiveMonitor()
        rclpy.spin(node)
    except InputError as error:
        print(f"live_monitor: {error}", file=sys.stderr)
        if node is not None:
            node.report(DiagnosticStatus.ERROR, "stopped by bad input")
        return error.exit_status
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
    except RuntimeError:
        if rclpy.ok():  # otherwise a signal has ended ROS in the middle of a callback
            raise
    finally:
        rclpy.try_shutdown()
    if node is not None:
        print(f"live_monitor: at the end: {node.finish()}", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
