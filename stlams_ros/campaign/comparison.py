"""Compares two configs in a folder, and finds the failures that the second alone has."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.campaign.pairing import A, B, Comparison, compare
from stlams_ros.campaign.ratio import UNDECIDED
from stlams_ros.campaign.running import Runner, as_pilot, with_sampling
from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.results import storage
from stlams_ros.results.evidence import Evidence
from stlams_ros.results.replay import asks_otherwise, changed_keys
from stlams_ros.sampling.repeat import Failure, batch_of
from stlams_ros.sampling.result import Result

SIDES = "a", "b"  # their run folders


class Compared(NamedTuple):
    """All that is told about two configs."""

    names: Sequence[str]
    seed: int
    comparison: Comparison
    changed: list[str]  # config keys
    warnings: list[str]
    config_b: Config  # as it was run
    evidence_b: Evidence
    only_b: list[int]  # indices of B's kept failures on whose draws A does not fail

    def sentence(self) -> str:
        """Return the verdict in words."""
        comparison = self.comparison
        ratio, (low, high) = comparison.ratio
        if math.isnan(ratio):
            return "Cannot tell yet: neither has failed, which does not show that they are equal."
        figure = f"{ratio:.3g} times as often as A (95 % interval {low:.3g} to {high:.3g})"
        if ratio == 0 or math.isinf(ratio):
            bound = f"at most {high:.3g}" if ratio == 0 else f"at least {low:.3g}"
            figure = f"{bound} times as often as A, with 95 % confidence"
        if comparison.verdict != UNDECIDED:
            return f"B is {comparison.verdict}: it fails {figure}."
        doubt = "" if comparison.reliable else ", and that is not reliable"
        return f"Cannot tell yet: B fails {figure}{doubt}."

    def on_new_failures(self) -> str:
        pairs, kept = self.comparison.pairs, len(self.evidence_b.result.failures)
        if pairs is not None:
            return (
                f"On the same {self.comparison.a.n:,} draws, {pairs.both:,} fail in both, "
                f"{pairs.only_a:,} in A alone and {pairs.only_b:,} in B alone."
            )
        if not kept:
            return "B's run has kept no failure."
        return f"A passes on the draws of {len(self.only_b):,} of B's {kept:,} kept failures."

    def summary(self) -> dict[str, Any]:
        """Return the content of compare.json, which is also what `--json` prints."""
        comparison, parameters = self.comparison, self.evidence_b.parameters
        figures = "probability", "interval", "reliable", "method", "rollouts"
        return {
            "format": storage.FORMAT,
            **comparison.ratio._asdict(),
            "verdict": comparison.verdict,
            "reliable": comparison.reliable,
            **{
                side: {"config": name, **{key: getattr(result, key) for key in figures}}
                for side, name, result in zip(SIDES, self.names, self.results, strict=True)
            },
            "pairs": comparison.pairs and comparison.pairs._asdict(),
            "only_b": [
                {"number": index + 1, "parameters": parameters[index] if parameters else None}
                for index in self.only_b
            ],
            "changed": self.changed,
            "warnings": self.warnings,
            "rollouts": comparison.rollouts,
            "seed": self.seed,
        }

    @property
    def results(self) -> tuple[Result, Result]:
        return self.comparison.a, self.comparison.b


def compare_configs(
    configs: Sequence[Config],
    names: Sequence[str],
    rollouts: int,
    runner: Runner,
    path: Path,
    tell: Callable[[str], None],
) -> Compared:
    """The seed is A's."""
    ran: dict[int, tuple[Config, Evidence]] = {}

    def estimate(side: int, stage: str, settings: dict[str, Any], wrap: Any) -> Result:
        tell(f"{stage} of {SIDES[side].upper()}")
        config, folder = with_sampling(configs[side], **settings), path / SIDES[side]
        if stage == "pilot":
            config, folder = as_pilot(config), path / "pilots" / SIDES[side]
        ran[side] = config, runner.run(config, folder, None, wrap)
        return ran[side][1].result

    seed = configs[A].sampling.seed
    comparison = compare(estimate, [one.sampling.method for one in configs], rollouts, seed)
    failures = comparison.b.failures
    if comparison.failed_in_a is not None:
        shared = np.isin(
            np.array([one.keys[0] for one in failures], np.uint64), comparison.failed_in_a
        )
    else:
        shared = _fail_again(failures, comparison.b.seed, configs[A], runner)
    changed = [key for key in changed_keys(*configs) if not _is_effort(key)]
    warnings = _warnings(comparison, changed)
    only_b = np.flatnonzero(~shared).tolist()
    return Compared(names, seed, comparison, changed, warnings, *ran[B], only_b)


def _fail_again(failures: list[Failure], seed: int, config: Config, runner: Runner) -> np.ndarray:
    """Return whether another config fails on the draws of each failure."""
    if not failures:
        return np.zeros(0, bool)
    batch = batch_of(seed, failures, threshold=config.sampling.threshold)
    with runner.open(Parts(with_sampling(config, seed=seed))) as engine:
        samples = np.minimum(np.arange(engine.steps + 1), batch.keys.shape[1] - 1)
        return engine.run(dataclasses.replace(batch, keys=batch.keys[:, samples])).failed


def _is_effort(key: str) -> bool:
    return key.startswith("sampling.") and key != "sampling.threshold"


def _warnings(comparison: Comparison, changed: list[str]) -> list[str]:
    a, b = comparison.a.warnings, comparison.b.warnings
    warnings = [f"A{' and B' * (text in b)}: {text}" for text in a]
    warnings += [f"B: {text}" for text in b if text not in a]
    if asked := [key for key in changed if asks_otherwise(key)]:
        warnings.insert(
            0,
            f"A and B are not asked the same: they differ in {', '.join(asked)}. So the ratio is "
            "not that of two stacks alone.",
        )
    return warnings
