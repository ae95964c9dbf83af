"""What all nodes that serve the orchestrator share: topics, and the restore and snapshot services.

    simulator -world-> perception -detections-> tracker -tracks-> planner -commands-> simulator
    simulator -world-> monitor -verdicts-> simulator, orchestrator

A node acts only on a message, so nothing depends on wall time or on the order of arrival.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from stlams_ros.config.parts import Parts
from stlams_ros.json_text import to_json
from stlams_ros.nodes import wire
from stlams_ros.nodes.endpoint import Endpoint, latched
from stlams_ros.nodes.rollouts import BatchPlan, Rollouts
from stlams_ros.sampling.engine import Totals
from stlams_ros.sampling.system import State
from stlams_ros.srv import RestoreBatch, SnapshotBatch


class LockstepNode(ABC):
    """A node in the loop. An InputError or RunError from any method ends the run with its text."""

    def __init__(self, endpoint: Endpoint, parts: Parts, steps: int, folder: Path | None) -> None:
        self.endpoint, self.parts, self.steps, self.folder = endpoint, parts, steps, folder
        # A whole batch fits, so a listener outside the loop may lag without losing a message.
        self._qos = latched(steps + 2)
        self._batch: int | None = None
        self._report: str | None = None
        endpoint.serve(SnapshotBatch, "~/snapshot", self._on_snapshot, self.snapshot_group())
        endpoint.serve(RestoreBatch, "~/restore", self._on_restore)

    @abstractmethod
    def build(self) -> None:
        """Build the component and connect its topics."""

    @abstractmethod
    def restore(self, plan: BatchPlan) -> None:
        """Forget the last batch and prepare for this one."""

    @abstractmethod
    def snapshot(self, rows: np.ndarray, steps: np.ndarray) -> list[bytes]:
        """After a batch: return the state of each row just before this node handled its step."""

    def snapshot_group(self) -> Any:
        """Return the callback group of the snapshot service, if it is not the default one."""
        return None

    def report(self) -> Totals:
        """After a batch's snapshots: return what to add to its outcome, such as replayed steps."""
        return Totals()

    def close(self) -> None:  # noqa: B027 (most nodes hold nothing)
        """Release what `build` took. It is called even if `build` failed half way."""

    def listen(self, kind: Any, topic: str, callback: Callable[[Any], None]) -> None:
        """Subscribe to a topic of the loop."""
        self.endpoint.subscribe(kind, topic, callback, self._qos)

    def publisher(self, kind: Any, topic: str) -> Callable[[Any], None]:
        """Return the function that publishes on a topic of the loop."""
        return self.endpoint.publisher(kind, topic, self._qos).publish

    def _on_restore(self, request: Any) -> Any:
        # The orchestrator asks again if an answer was lost, so both services can be repeated.
        if request.batch != self._batch:
            self._batch, self._report = request.batch, None
            self.restore(_plan_of(request, self.steps + 1))
        return RestoreBatch.Response()

    def _on_snapshot(self, request: Any) -> Any:
        snapshots = self.snapshot(wire.from_wire(request.rows), wire.from_wire(request.steps))
        self._report = self._report or to_json(asdict(self.report()))
        return SnapshotBatch.Response(report=self._report, **wire.snapshot_fields(snapshots))


class ComponentNode(LockstepNode):
    """A node around a component whose whole memory is a `State`."""

    plan: BatchPlan
    rollouts: Rollouts

    @abstractmethod
    def reset(self, rows: np.ndarray) -> State:
        """Return the state of these fresh rollouts."""

    def restore(self, plan: BatchPlan) -> None:
        self.plan = plan
        self.rollouts = Rollouts(plan, self.reset)

    def snapshot(self, rows: np.ndarray, steps: np.ndarray) -> list[bytes]:
        return self.rollouts.snapshots(rows, steps)

    def advance(self, message: Any, step: Callable[..., tuple[State, Any]], *inputs: Any) -> Any:
        """Return the output of `step(state, t, *inputs)` on the message's rows. Keep the state."""
        rows, t = wire.from_wire(message.rows), message.step
        state, output = step(self.rollouts.state(t, rows), t, *inputs)
        self.rollouts.add(t + 1, rows, state)
        return output


def _plan_of(request: Any, samples: int) -> BatchPlan:
    keys = wire.from_wire(request.keys, len(request.start), -1).astype(np.uint64)
    snapshots = zip(request.fresh, wire.snapshots_of(request), strict=True)
    return BatchPlan(
        number=request.batch,
        seed=request.seed,
        keys=keys[:, :samples],
        moves=keys[:, samples:],
        start=wire.from_wire(request.start).astype(np.int64),
        snapshots=[None if fresh else snapshot for fresh, snapshot in snapshots],
        threshold=request.threshold,
        stop_early=request.stop_early,
    )
