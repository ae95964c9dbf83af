"""The simulator node. It sets the pace: it steps once it has a step's commands and verdicts."""

from typing import Any

import numpy as np

from stlams_ros.driving.features import PLAN_SHIFT, before_first_step, last_step
from stlams_ros.msg import CommandBatch, VerdictBatch, WorldBatch
from stlams_ros.nodes import wire
from stlams_ros.nodes.lockstep import ComponentNode
from stlams_ros.nodes.rollouts import BatchPlan
from stlams_ros.sampling.rows import take
from stlams_ros.sampling.system import State


class SimulatorNode(ComponentNode):
    def build(self) -> None:
        self._simulator = self.parts.simulator
        self._step = 0
        self._commands: State | None = None
        self._decided: np.ndarray | None = None
        self._publish = self.publisher(WorldBatch, wire.WORLD)
        self.listen(CommandBatch, wire.COMMANDS, self._on_commands)
        self.listen(VerdictBatch, wire.VERDICTS, self._on_verdicts)

    def reset(self, rows: np.ndarray) -> State:
        noise = self.plan.noise(rows, 0, "simulator")
        return self._simulator.reset(len(rows), noise) | before_first_step(len(rows))

    def restore(self, plan: BatchPlan) -> None:
        super().restore(plan)
        self._publish_world(after=-1)

    def _on_commands(self, message: Any) -> None:
        # Kept in the state, so that a clone's first world can carry them to the monitor too.
        self._commands = {
            name: wire.from_wire(getattr(message, name), len(message.rows), -1)
            for name in ("commands", "expected")
        }
        self._step_when_ready()

    def _on_verdicts(self, message: Any) -> None:
        if message.rows:
            self._decided = wire.from_wire(message.decided).view(bool)
            self._step_when_ready()

    def _step_when_ready(self) -> None:
        t, commands, decided = self._step, self._commands, self._decided
        if decided is None or (commands is None and t < self.steps):
            return
        self._commands = self._decided = None
        if commands is not None and not decided.all():
            rows, state = self.rollouts.at(t)
            if decided.any():
                going = ~decided
                rows, state, commands = rows[going], take(state, going), take(commands, going)
            noise = self.plan.noise(rows, t + 1, "simulator")
            applied = commands["commands"]
            if self.parts.config.planner.kind == "external":
                applied = np.hstack([applied, commands["expected"][:, PLAN_SHIFT]])
            state = self._simulator.step(state, t, applied, noise)
            self.rollouts.add(t + 1, rows, state | commands)
        self._publish_world(after=t)

    def _publish_world(self, after: int) -> None:
        step = self.rollouts.next_step(after)
        if step is None:
            self._publish(WorldBatch(batch=self.plan.number))
            return
        self._step = step
        rows, state = self.rollouts.at(step)
        commands, expected = last_step(state, "command")
        counts = self._simulator.counts(state)
        self._publish(
            WorldBatch(
                batch=self.plan.number,
                step=step,
                time=step * self._simulator.dt,
                rows=wire.to_wire(rows, "I"),
                slots=state["vehicles"].shape[1],
                vehicles=wire.to_wire(state["vehicles"]),
                commands=wire.to_wire(commands),
                expected=wire.to_wire(expected),
                terminated=wire.to_wire(self._simulator.terminated(state), "B"),
                count_names=list(counts),
                counts=wire.to_wire(list(counts.values()), "q"),
            )
        )
