"""The planner node: tracks in, commands out."""

from typing import Any

import numpy as np

from stlams_ros.driving.features import expectations
from stlams_ros.driving.tracker import Tracks
from stlams_ros.msg import CommandBatch, TrackBatch
from stlams_ros.nodes import wire
from stlams_ros.nodes.lockstep import ComponentNode
from stlams_ros.sampling.system import State


class PlannerNode(ComponentNode):
    def build(self) -> None:
        self._planner = self.parts.planner
        self._publish = self.publisher(CommandBatch, wire.COMMANDS)
        self.listen(TrackBatch, wire.TRACKS, self._on_tracks)

    def reset(self, rows: np.ndarray) -> State:
        return self._planner.reset(len(rows))

    def _on_tracks(self, message: Any) -> None:
        tracks = Tracks(wire.vehicles_of(message), wire.predictions_of(message))
        commands, waypoints = self.advance(message, self._planner.step, tracks)
        # A scripted ego heeds no track, and the score must see the same on every engine.
        heeded = self.parts.config.planner.kind != "scripted"
        expected = wire.to_wire(expectations(*tracks, waypoints) * heeded)
        self._publish(
            wire.reply(CommandBatch, message, commands=wire.to_wire(commands), expected=expected)
        )
