"""The orchestrator, where a user's stack takes the planner's place."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stlams_ros.nodes.bridge.report import CHECK_KEY, describe_check, expected_seconds
from stlams_ros.nodes.orchestrator import RosEngine
from stlams_ros.results import storage
from stlams_ros.results.bags import stack_topics
from stlams_ros.sampling.engine import Batch, Outcome
from stlams_ros.sampling.repeat import Failure, batch_of

_CHECK_NOISE_KEY = 2**64 - 1


class StackEngine(RosEngine):
    """Runs as many rollouts at a time as there are copies, so that each needs one restore."""

    findings: dict[str, Any]

    @property
    def batch_rows(self) -> int:
        """Few, so that a slow stack still shows progress and gets checkpoints."""
        return 16 * self._parts.config.stack.copies

    def connect(self, folder: Path | None) -> None:
        """Also run the check, and print its report. Its steps are no part of any estimate."""
        super().connect(folder)
        config = self._parts.config
        self._recorded_in = folder if config.stack.record else None
        keys = np.full((1, self.steps + 1), _CHECK_NOISE_KEY, np.uint64)
        outcome = super().run(Batch.fresh(config.sampling.seed, keys, stop_early=False))
        self.findings = outcome.details[CHECK_KEY]
        self.findings["expected_seconds"] = expected_seconds(self.findings, config, self.steps)
        print(describe_check(self.findings, config), file=sys.stderr, flush=True)

    def run(self, batch: Batch) -> Outcome:
        size = self._parts.config.stack.copies
        if len(batch) <= 1:
            return self._run_copies(batch)
        # Rollouts that branch at about the same step keep all copies busy together.
        order = np.argsort(batch.start, kind="stable")
        chunks = np.split(order, range(size, len(order), size))
        outcomes = [self._run_copies(batch.take(rows)) for rows in chunks]
        return Outcome.join(outcomes).take(np.argsort(order))

    def record(self, failures: Sequence[Failure], shown: Sequence[int]) -> list[str]:
        """Complete the stack's topics for the failures that get bags, and return any note."""
        if (folder := self._recorded_in) is None:
            return []

        def missing() -> list[Failure]:
            wanted = (failures[index] for index in shown)
            return [one for one in wanted if not stack_topics.file_of(folder, one).exists()]

        sampling = self._parts.config.sampling
        if clones := missing():  # none of them has yet been driven from step 0 to its end
            self.run(batch_of(sampling.seed, clones, threshold=sampling.threshold))
        stack_topics.keep_only(folder, failures)
        if count := len(missing()):
            return [f"{count} failure(s) did not recur, so their bags lack `stack.record`."]
        return []

    def _run_copies(self, batch: Batch) -> Outcome:
        outcome = super().run(batch)
        if folder := self._recorded_in:
            for row in np.flatnonzero(outcome.failed & (batch.start == 0)).tolist():
                ending = int(outcome.last[row]), float(outcome.robustness[row])
                path = stack_topics.failure_file(folder, batch.keys[row], *ending)
                with storage.writing(path):
                    stack_topics.row_file(folder, row).replace(path)
        return outcome
