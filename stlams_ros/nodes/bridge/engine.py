"""The orchestrator, where a user's stack takes the planner's place."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from stlams_ros.nodes.bridge.report import CHECK_KEY, describe_check, expected_seconds
from stlams_ros.nodes.orchestrator import RosEngine
from stlams_ros.sampling.engine import Batch, Outcome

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
        keys = np.full((1, self.steps + 1), _CHECK_NOISE_KEY, np.uint64)
        outcome = super().run(Batch.fresh(config.sampling.seed, keys, stop_early=False))
        self.findings = outcome.details[CHECK_KEY]
        self.findings["expected_seconds"] = expected_seconds(self.findings, config, self.steps)
        print(describe_check(self.findings, config), file=sys.stderr, flush=True)

    def run(self, batch: Batch) -> Outcome:
        size = self._parts.config.stack.copies
        if len(batch) <= 1:
            return super().run(batch)
        # Rollouts that branch at about the same step keep all copies busy together.
        order = np.argsort(batch.start, kind="stable")
        chunks = np.split(order, range(size, len(order), size))
        outcomes = [RosEngine.run(self, batch.take(rows)) for rows in chunks]
        return Outcome.join(outcomes).take(np.argsort(order))
