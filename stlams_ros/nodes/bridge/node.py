"""The bridge node: tracks or detections in, the stack's commands out. Row i is on copy i."""

import statistics
import time
from collections import Counter
from typing import Any

import numpy as np

from stlams_ros.driving.features import PLAN_SHIFT, expectations
from stlams_ros.msg import CommandBatch, DetectionBatch, TrackBatch
from stlams_ros.nodes import wire
from stlams_ros.nodes.bridge import inbox as reasons
from stlams_ros.nodes.bridge.check import check_stack, not_stateless
from stlams_ros.nodes.bridge.conduct import metres_driven
from stlams_ros.nodes.bridge.copies import StackCopies
from stlams_ros.nodes.bridge.memory import Memory, Mismatch
from stlams_ros.nodes.bridge.observation import Observation, paths_on_map
from stlams_ros.nodes.bridge.report import CHECK_KEY
from stlams_ros.nodes.bridge.stack_copy import StackCopy
from stlams_ros.nodes.bridge.ticks import HELD
from stlams_ros.nodes.lockstep import LockstepNode
from stlams_ros.nodes.rollouts import BatchPlan
from stlams_ros.results.bags.stack_topics import row_file
from stlams_ros.results.stack_notes import METRES, REPLAYED
from stlams_ros.sampling.engine import NOT_REPEATABLE, Totals

# Ignored messages that the stack may have meant the vehicle to obey.
_IGNORED_WARNINGS = {
    reasons.CONFLICTING: "The stack sent different answers for one step. The first counted.",
    reasons.UNAWAITED: "The stack answered between the times that stack.period gives. Those "
    "answers were ignored.",
    reasons.LATE: "Some answers came after the bridge had taken the stack to be silent, and were "
    "ignored. The result then depends on the machine's load. `stack.max_silence: 0` always waits.",
}
_HELD_WARNING = (
    f"The stack was silent at times, and the vehicle kept to its last command (counted as {HELD})."
)


class BridgeNode(LockstepNode):
    """The first batch is the check's rollout: see `StackEngine`."""

    _stacks: StackCopies

    def build(self) -> None:
        self._stack = self.parts.config.stack
        self._stacks = StackCopies(self.parts)
        self._stacks.start(
            self.endpoint.node.get_namespace().rstrip("/"), self.endpoint.still_working
        )
        self._checked = False
        self._warnings: list[str] = []  # of the check
        self._step_times: list[float] = []
        self._mismatch: Mismatch | None = None  # the first of the run
        self._detections: Any = None
        self._tracks: Any = None
        self._publish = self.publisher(CommandBatch, wire.COMMANDS)
        self.listen(TrackBatch, wire.TRACKS, self._on_tracks)
        if self._stack.objects == "detections":
            self.listen(DetectionBatch, wire.DETECTIONS, self._on_detections)

    def restore(self, plan: BatchPlan) -> None:
        memories = [Memory.from_bytes(one) if one else Memory() for one in plan.snapshots]
        self._busy = self._stacks.copies[: len(memories)]
        found = [one for one in self._stacks.each(StackCopy.restore, self._busy, memories) if one]
        if found and self._stack.restore == "stateless":
            raise not_stateless(found[0])
        self._mismatch = self._mismatch or next(iter(found), None)
        self._starts = [memory.step for memory in memories]
        self._counts = Counter(stack_replays_that_differed=len(found))
        self._counts[REPLAYED] = sum(len(memory.turns) for memory in memories)

    def snapshot(self, rows: np.ndarray, steps: np.ndarray) -> list[bytes]:
        wanted = zip(rows.tolist(), steps.tolist(), strict=True)
        return [self._busy[row].memory(step).to_bytes() for row, step in wanted]

    def report(self) -> Totals:
        if self._checked and self._stack.record and self.folder:
            for row in np.flatnonzero(np.equal(self._starts, 0)).tolist():
                self._busy[row].recorder.recording().write(row_file(self.folder, row))
        self._stacks.each(StackCopy.end_rollout, self._busy)
        if not self._checked:
            return self._check()
        ignored = sum((copy.take_ignored() for copy in self._busy), Counter[str]())
        self._counts["stack_answers_ignored"] = ignored.total()
        for copy, start in zip(self._busy, self._starts, strict=True):
            self._counts.update(copy.ticker.counts)
            turns = copy.turns_since(start)
            more = self.parts.scenario.dt * (start + len(turns) == self.steps)
            self._counts[METRES] += round(metres_driven(turns, more))
        report = Totals(self._counts[REPLAYED], dict(+self._counts), list(self._warnings))
        report.warnings += [text for reason, text in _IGNORED_WARNINGS.items() if ignored[reason]]
        report.warnings += self._fallback_warning() + [_HELD_WARNING] * bool(self._counts[HELD])
        if self._mismatch:
            report.details[NOT_REPEATABLE] = self._mismatch._asdict()
            report.warnings.append(
                f"The stack is not repeatable: given the same inputs again, {self._mismatch}. It "
                "draws random numbers, races, or is not fully restored."
            )
        return report

    def close(self) -> None:
        if hasattr(self, "_stacks"):
            self._stacks.close()

    def _check(self) -> Totals:
        self._checked = True
        findings, self._mismatch = check_stack(self._stacks)
        self._warnings = findings["warnings"]
        # The median, because the first steps load the other nodes' kernels.
        intervals = np.diff(self._step_times).tolist() or [findings["stack_step_seconds"]]
        findings["step_seconds"] = statistics.median(intervals)
        return Totals(details={CHECK_KEY: findings})

    def _fallback_warning(self) -> list[str]:
        useless = [cause for copy in self._busy for _, cause in copy.ticker.useless]
        braking = self.parts.config.planner.fallback_braking
        return [
            f"At some steps the stack's answer {cause}. The vehicle then braked at {braking:g} "
            "m/s² without steering (counted as planner_fallbacks), and the estimate includes that."
            for cause in dict.fromkeys(useless)
        ]

    def _on_detections(self, message: Any) -> None:
        self._detections = message
        self._step_when_ready()

    def _on_tracks(self, message: Any) -> None:
        self._tracks = message
        self._step_when_ready()

    def _step_when_ready(self) -> None:
        raw = self._stack.objects == "detections"
        tracks, detections = self._tracks, self._detections
        if tracks is None or (raw and detections is None):
            return
        self._tracks = self._detections = None
        if not self._checked:
            self._step_times.append(time.perf_counter())
        tracked, predictions = wire.vehicles_of(tracks), wire.predictions_of(tracks)
        if raw:
            shown, paths = wire.vehicles_of(detections), predictions[:, :, :0]
        else:
            scenario = self.parts.scenario
            shown, paths = tracked, paths_on_map(scenario.road, predictions, scenario.dt)
        copies = [self._busy[row] for row in tracks.rows]
        commands = self._stacks.each(StackCopy.drive, copies, list(map(Observation, shown, paths)))
        # A stack's own tracker errs much as ours does, so the score can use ours in either case.
        expected = expectations(tracked, predictions)
        expected[:, PLAN_SHIFT] = [copy.ticker.shift for copy in copies]
        fields = {"commands": wire.to_wire(commands), "expected": wire.to_wire(expected)}
        self._publish(wire.reply(CommandBatch, tracks, **fields))
