"""The perception node: the true world in, detections out."""

from typing import Any

import numpy as np

from stlams_ros.msg import DetectionBatch, WorldBatch
from stlams_ros.nodes import wire
from stlams_ros.nodes.lockstep import ComponentNode
from stlams_ros.sampling.system import State


class PerceptionNode(ComponentNode):
    def build(self) -> None:
        self._perception = self.parts.perception
        self._publish = self.publisher(DetectionBatch, wire.DETECTIONS)
        self.listen(WorldBatch, wire.WORLD, self._on_world)

    def reset(self, rows: np.ndarray) -> State:
        return self._perception.reset(len(rows))

    def _on_world(self, world: Any) -> None:
        if not world.rows or world.step == self.steps:
            return  # no step follows, so nobody needs a command
        noise = self.plan.noise(wire.from_wire(world.rows), world.step + 1, "perception")
        detections = self.advance(world, self._perception.step, wire.vehicles_of(world), noise)
        self._publish(
            wire.reply(DetectionBatch, world, slots=world.slots, vehicles=wire.to_wire(detections))
        )
