"""Compares two systems: on the same draws where plain sampling finds failures, else apart.

The choice is made by a pilot that enters no estimate, and the result is looked at once.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.campaign.ratio import UNDECIDED, Pairs, Ratio, independent_ratio, paired_ratio
from stlams_ros.sampling.engine import Batch, Engine, Outcome
from stlams_ros.sampling.methods import METHODS
from stlams_ros.sampling.result import Result
from stlams_ros.sampling.seeds import derived_seed
from stlams_ros.sampling.settings import MIN_ROLLOUTS

A, B = 0, 1
_PILOT_SHARE = 0.1
_MIN_FAILURES = 2  # in a pilot: some 20 in its run, which then tells as much as other methods
_PLAIN_FAILURES = 15  # that a plain run would have to find, to be equal to the other


class Recorder:
    """An engine that passes batches on, and notes which rollouts failed."""

    def __init__(self) -> None:
        self._failed = [np.empty(0, np.uint64)]

    def around(self, engine: Engine) -> "Recorder":
        self._engine = engine
        return self

    def __getattr__(self, name: str) -> Any:
        return getattr(self._engine, name)

    @property
    def failed(self) -> np.ndarray:
        """Their keys."""
        return np.concatenate(self._failed)

    def run(self, batch: Batch) -> Outcome:
        outcome = self._engine.run(batch)
        self._failed.append(batch.keys[outcome.failed, 0])
        return outcome


# Estimates A or B as a "pilot" or a "run", with these `sampling` keys, on an engine so wrapped.
Estimate = Callable[[int, str, dict[str, Any], Callable[[Engine], Engine]], Result]


class Comparison(NamedTuple):
    ratio: Ratio
    a: Result
    b: Result
    rollouts: float  # in all
    pairs: Pairs | None = None  # this and the next, if both ran on the same draws
    failed_in_a: np.ndarray | None = None  # the keys

    @property
    def reliable(self) -> bool:
        return self.a.reliable and self.b.reliable

    @property
    def verdict(self) -> str:
        return self.ratio.verdict if self.reliable else UNDECIDED


def compare(estimate: Estimate, methods: Sequence[str], rollouts: int, seed: int) -> Comparison:
    """Spend half of the rollouts on each. `methods` are those that A and B ask for."""
    each, pilot, found = rollouts // 2, 0, [0, 0]
    paired = all(METHODS[name].is_plain or name == "auto" for name in methods)
    if paired and "auto" in methods and _PILOT_SHARE * each >= MIN_ROLLOUTS:
        pilot = int(_PILOT_SHARE * each)
        keys = _plain(pilot, derived_seed(seed, "pilot"))
        found = [estimate(side, "pilot", keys, _unchanged).distinct_failures for side in (A, B)]
        each, paired = each - pilot, max(found) >= _MIN_FAILURES
    if not paired:
        a, b = _apart(estimate, methods, each, seed, first=B if found[B] > found[A] else A)
        spent = (a.rollouts or each) + (b.rollouts or each)
        return Comparison(independent_ratio(a, b), a, b, 2 * pilot + spent)
    seen = Recorder(), Recorder()
    a, b = (estimate(side, "run", _plain(each, seed), seen[side].around) for side in (A, B))
    in_a, in_b = (recorder.failed for recorder in seen)
    both = len(np.intersect1d(in_a, in_b))
    pairs = Pairs(both, len(in_a) - both, len(in_b) - both)
    return Comparison(paired_ratio(pairs), a, b, 2 * (pilot + each), pairs, in_a)


def _apart(
    estimate: Estimate, methods: Sequence[str], rollouts: int, seed: int, first: int
) -> tuple[Result, Result]:
    """Estimate each with noise of its own.

    Methods for rare failures adapt to what they find, so one seed would tie their errors in a way
    that nothing measures. If the first fails often after all, the second is sampled plainly: its
    exact bound then decides even if it never fails.
    """
    results: dict[int, Result] = {}
    for side in (first, 1 - first):
        keys = {"rollouts": rollouts, "seed": derived_seed(seed, side)}
        is_common = results and results[first].probability * rollouts >= _PLAIN_FAILURES
        if is_common and methods[side] == "auto":
            keys = _plain(rollouts, keys["seed"])
        results[side] = estimate(side, "run", keys, _unchanged)
    return results[A], results[B]


def _plain(rollouts: int, seed: int) -> dict[str, Any]:
    return {"method": "mc", "n": rollouts, "rollouts": None, "repeats": 1, "seed": seed}


def _unchanged(engine: Engine) -> Engine:
    return engine
