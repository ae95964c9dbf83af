"""The recorder node: writes the graph's traffic to a rosbag, and loses no message of the loop.

It stands outside the loop, so it may lag within a batch: every topic keeps a whole batch for it.
The next batch starts only when it has answered the snapshot service, which it does once it has
seen all of this one.
"""

import functools
import itertools
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.serialization import serialize_message

from stlams_ros import msg
from stlams_ros.errors import RunError
from stlams_ros.nodes import wire
from stlams_ros.nodes.endpoint import STATUS_DEPTH, STATUS_TOPIC, latched
from stlams_ros.nodes.lockstep import LockstepNode
from stlams_ros.nodes.rollouts import BatchPlan
from stlams_ros.results.bags.writer import Bag
from stlams_ros.results.storage import writing

_LOOP = {
    wire.WORLD: msg.WorldBatch,
    wire.DETECTIONS: msg.DetectionBatch,
    wire.TRACKS: msg.TrackBatch,
    wire.COMMANDS: msg.CommandBatch,
    wire.VERDICTS: msg.VerdictBatch,
}
_STACK = (wire.DETECTIONS, wire.TRACKS, wire.COMMANDS)


class _Gate(ReentrantCallbackGroup):
    """The executor leaves this group's requests waiting until `is_open()`."""

    def __init__(self, is_open: Callable[[], bool]) -> None:
        super().__init__()
        self._is_open = is_open

    def can_execute(self, entity: Any) -> Any:
        return self._is_open()


class RecorderNode(LockstepNode):
    _bag: Bag | None = None
    _ended = False

    def build(self) -> None:
        if self.folder is None:
            raise RunError("The recorder node has no run folder to write to.")
        # A resumed run adds a part, and leaves those of the earlier attempts as they are.
        parts = (self.folder / "graph" / f"part_{number:02d}" for number in itertools.count(1))
        self._path = next(path for path in parts if not path.exists())
        with writing(self._path):
            self._bag = Bag(self._path, compressed=True)
        self._epoch = time.time_ns() - time.monotonic_ns()  # wall time that cannot step back
        self._owed: Counter[str] = Counter()
        for topic, kind in _LOOP.items():
            self.listen(kind, topic, functools.partial(self._on_loop, topic))
        for topic, kind, qos in (
            (wire.SETUP, msg.RunSetup, latched(1)),
            (wire.PROGRESS, msg.Progress, latched(10)),
            (STATUS_TOPIC, msg.NodeStatus, STATUS_DEPTH),
        ):
            self.endpoint.subscribe(kind, topic, functools.partial(self._write, topic), qos)

    def restore(self, plan: BatchPlan) -> None:
        self._ended = False

    def snapshot_group(self) -> Any:
        return _Gate(lambda: self._ended and not any(self._owed.values()))

    def snapshot(self, rows: np.ndarray, steps: np.ndarray) -> list[bytes]:
        return [b""] * len(rows)

    def close(self) -> None:
        if self._bag is not None:
            self.endpoint.drain()  # the last progress record follows the last batch
            bag, self._bag = self._bag, None
            with writing(self._path):
                bag.close()

    def _on_loop(self, topic: str, message: Any) -> None:
        """Count what each world calls for against what has come, in whichever order it comes."""
        self._write(topic, message)
        if topic != wire.WORLD:
            self._owed[topic] -= 1
            return
        self._owed[wire.VERDICTS] += 1
        if not message.rows:
            self._ended = True
        elif message.step < self.steps:
            self._owed.update(_STACK)

    def _write(self, topic: str, message: Any) -> None:
        if self._bag is not None:
            now, kind = self._epoch + time.monotonic_ns(), f"stlams_ros/{type(message).__name__}"
            with writing(self._path):
                self._bag.write_serialized(
                    f"/stlams/{topic}", now, kind, serialize_message(message)
                )
