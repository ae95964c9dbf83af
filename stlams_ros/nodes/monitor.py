"""The monitor node: the true world in, the rule's verdicts out."""

from typing import Any

import numpy as np

from stlams_ros.driving.features import event_counts, score_features
from stlams_ros.msg import VerdictBatch, WorldBatch
from stlams_ros.nodes import wire
from stlams_ros.nodes.lockstep import ComponentNode
from stlams_ros.sampling.engine import decide
from stlams_ros.sampling.system import State
from stlams_ros.stl import Verdicts


class MonitorNode(ComponentNode):
    def build(self) -> None:
        self._signals, self._monitor = self.parts.signals, self.parts.monitor
        self._publish = self.publisher(VerdictBatch, wire.VERDICTS)
        self.listen(WorldBatch, wire.WORLD, self._on_world)

    def reset(self, rows: np.ndarray) -> State:
        return self._monitor.reset(len(rows))

    def _judge(self, state: State, t: int, vehicles: np.ndarray) -> tuple[State, Verdicts]:
        state, verdicts = self._monitor.update(state, t, self._signals(vehicles, state))
        return state | self._signals.memory(vehicles), verdicts

    def _on_world(self, world: Any) -> None:
        if not world.rows:
            self._publish(wire.reply(VerdictBatch, world))
            return
        vehicles = wire.vehicles_of(world)
        commands = wire.from_wire(world.commands, len(vehicles), -1)
        expected = wire.from_wire(world.expected, len(vehicles), -1)
        verdicts = self.advance(world, self._judge, vehicles)
        final = np.full(len(vehicles), world.step == self.steps)
        if world.terminated:
            final |= wire.from_wire(world.terminated).view(bool)
        decided, _ = decide(verdicts, self.plan.threshold, final)
        happened = wire.from_wire(world.counts, len(world.count_names), len(vehicles))
        counts = event_counts(commands) | dict(zip(world.count_names, happened, strict=True))
        self._publish(
            wire.reply(
                VerdictBatch,
                world,
                robustness=wire.to_wire(verdicts.robustness),
                satisfied=wire.to_wire(verdicts.satisfied, "B"),
                lower=wire.to_wire(verdicts.lower),
                upper=wire.to_wire(verdicts.upper),
                decided=wire.to_wire(decided if self.plan.stop_early else final, "B"),
                final=wire.to_wire(final, "B"),
                margins=wire.to_wire(verdicts.margins),
                guide=wire.to_wire([] if verdicts.guide is None else verdicts.guide),
                features=wire.to_wire(score_features(vehicles, commands, expected)),
                count_names=list(counts),
                counts=wire.to_wire(list(counts.values()), "q"),
            )
        )
