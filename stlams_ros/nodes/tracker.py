"""The tracker node: detections in, tracks and their predictions out."""

from typing import Any

import numpy as np

from stlams_ros.msg import DetectionBatch, TrackBatch
from stlams_ros.nodes import wire
from stlams_ros.nodes.lockstep import ComponentNode
from stlams_ros.sampling.system import State


class TrackerNode(ComponentNode):
    def build(self) -> None:
        self._tracker = self.parts.tracker
        self._publish = self.publisher(TrackBatch, wire.TRACKS)
        self.listen(DetectionBatch, wire.DETECTIONS, self._on_detections)

    def reset(self, rows: np.ndarray) -> State:
        return self._tracker.reset(len(rows))

    def _on_detections(self, detections: Any) -> None:
        tracks = self.advance(detections, self._tracker.step, wire.vehicles_of(detections))
        self._publish(
            wire.reply(
                TrackBatch,
                detections,
                slots=detections.slots,
                vehicles=wire.to_wire(tracks.vehicles),
                points=tracks.predictions.shape[2],
                predictions=wire.to_wire(tracks.predictions),
            )
        )
