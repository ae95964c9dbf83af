"""The orchestrator node: a sampling `Engine` whose rollouts run in the other nodes."""

import json
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stlams_ros.config.parts import Parts
from stlams_ros.msg import Progress as ProgressMessage
from stlams_ros.msg import RunSetup, VerdictBatch
from stlams_ros.nodes import wire
from stlams_ros.nodes.endpoint import Endpoint, latched
from stlams_ros.nodes.parameters import show_config
from stlams_ros.nodes.peers import Peers
from stlams_ros.nodes.run_setup import setup_of
from stlams_ros.nodes.table import ORCHESTRATOR, SIMULATOR
from stlams_ros.sampling.engine import Batch, Outcome, OutcomeBuilder, Totals
from stlams_ros.sampling.progress import Progress
from stlams_ros.stl.batch import Verdicts

# Nodes keep every state of a batch, so busy or long scenarios get fewer rows at a time.
_MAX_VEHICLE_SAMPLES = 100_000


class RosEngine:
    """Runs a batch in three phases: restore the nodes, follow the verdicts, fetch snapshots."""

    def __init__(
        self,
        parts: Parts,
        names: Sequence[str],
        ros_arguments: Sequence[str],
        exits: Callable[[], Mapping[str, str]],
    ) -> None:
        """`exits` tells how the processes of the nodes `names` have ended, where that is known."""
        self._parts, self._names = parts, names
        self._batch_number = 0
        self._verdicts: deque[Any] = deque()
        self._closed = False
        self._endpoint = Endpoint(ORCHESTRATOR, ros_arguments)
        show_config(self._endpoint.node, parts.config, list(type(parts.config).model_fields))
        self._peers = Peers(self._endpoint, names, parts.config.ros, exits)
        self._progress = self._endpoint.publisher(ProgressMessage, wire.PROGRESS, latched(10))

    @property
    def steps(self) -> int:
        """Steps in a rollout."""
        return self._parts.scenario.steps

    @property
    def namespace(self) -> str:
        """Where the nodes, their topics and their services are."""
        return self._endpoint.node.get_namespace()

    def connect(self, folder: Path | None) -> None:
        """Send the nodes the config and the scenario, and wait until all are ready."""
        publisher = self._endpoint.publisher(RunSetup, wire.SETUP, latched(1))
        publisher.publish(setup_of(self._parts, folder))
        depth = latched(self.steps + 2)
        self._endpoint.subscribe(VerdictBatch, wire.VERDICTS, self._on_verdicts, depth)
        self._peers.await_ready()

    def run(self, batch: Batch) -> Outcome:
        """Run every row to its end."""
        samples, slots = self.steps + 1, len(self._parts.scenario.vehicle_ids)
        fitting = max(1, _MAX_VEHICLE_SAMPLES // (samples * slots))
        size = min(self._parts.config.ros.batch_size, fitting)
        if len(batch) <= size:
            return self._run_chunk(batch)
        chunks = (batch.take(slice(row, row + size)) for row in range(0, len(batch), size))
        return Outcome.join([self._run_chunk(chunk) for chunk in chunks])

    def publish_progress(self, progress: Progress) -> None:
        """Publish one of the sampler's progress records."""
        # rclpy aborts the process on a NumPy scalar, or on an int where a float belongs.
        kinds = Progress.__annotations__
        fields = {name: kinds[name](value) for name, value in progress._asdict().items()}
        self._progress.publish(ProgressMessage(**fields))

    def close(self) -> None:
        """Leave the graph. Whoever started the other nodes ends them."""
        if not self._closed:
            self._closed = True
            self._endpoint.close()

    def _run_chunk(self, batch: Batch) -> Outcome:
        builder = OutcomeBuilder(batch)
        if len(batch) == 0:
            return builder.outcome()
        self._restore(batch)
        while (message := self._next_verdicts()).rows:
            _record(builder, message, batch.start)
        rows, steps = builder.wanted()
        request = {"rows": wire.to_wire(rows, "I"), "steps": wire.to_wire(steps, "I")}
        responses = self._peers.call("snapshot", dict.fromkeys(self._names, request))
        while not all(response.report for response in responses):
            self._peers.poll("the error of a node that gave no snapshots")
        by_row = zip(*map(wire.snapshots_of, responses), strict=True)
        builder.keep(rows, steps, [wire.join_snapshots(parts) for parts in by_row])
        outcome = builder.outcome()
        for response in responses:
            outcome.add(Totals(**json.loads(response.report)))
        return outcome

    def _restore(self, batch: Batch) -> None:
        self._batch_number += 1
        nodes = len(self._names)
        common = {
            "batch": self._batch_number,
            "seed": int(batch.seed),
            "keys": wire.to_wire(np.hstack([batch.keys, batch.all_moves]), "Q"),
            "start": wire.to_wire(batch.start, "I"),
            "fresh": [snapshot is None for snapshot in batch.snapshots],
            "threshold": float(batch.threshold),
            "stop_early": bool(batch.stop_early),
        }
        by_row = [
            [b""] * nodes if snapshot is None else wire.split_snapshot(snapshot, nodes)
            for snapshot in batch.snapshots
        ]
        requests = {
            name: common | wire.snapshot_fields(snapshots)
            for name, snapshots in zip(self._names, zip(*by_row, strict=True), strict=True)
        }
        # The simulator starts the batch as soon as it is restored, so the others go first.
        last = {SIMULATOR: requests.pop(SIMULATOR)}
        self._peers.call("restore", requests)
        self._peers.call("restore", last)

    def _on_verdicts(self, message: Any) -> None:
        self._verdicts.append(message)

    def _next_verdicts(self) -> Any:
        while not self._verdicts:
            self._peers.poll("the next verdicts")
        return self._verdicts.popleft()


def _record(builder: OutcomeBuilder, message: Any, start: np.ndarray) -> None:
    rows = wire.from_wire(message.rows).astype(np.int64)
    n = len(rows)
    verdicts = Verdicts(
        robustness=wire.from_wire(message.robustness),
        satisfied=wire.from_wire(message.satisfied).view(bool),
        lower=wire.from_wire(message.lower),
        upper=wire.from_wire(message.upper),
        margins=wire.from_wire(message.margins, n, -1),
        guide=wire.from_wire(message.guide) if message.guide else None,
    )
    features, final = wire.from_wire(message.features, n, -1), wire.from_wire(message.final)
    builder.record(rows, message.step, verdicts, features, final.view(bool))
    # A row that joins here repeats the events of a step that its parent has simulated.
    stepped = start[rows] < message.step
    if stepped.any():
        counts = wire.from_wire(message.counts, -1, n)[:, stepped]
        builder.count(dict(zip(message.count_names, counts, strict=True)))
