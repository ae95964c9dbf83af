"""Runs recorded failures again from their noise, with the same stack or another."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.config.schema import Config
from stlams_ros.driving import columns as col
from stlams_ros.errors import InputError
from stlams_ros.results.copies import content_of, named_files
from stlams_ros.sampling.engine import Batch, Engine, Outcome
from stlams_ros.sampling.repeat import Failure

# Another processor or maths library may round otherwise, and the loop amplifies that a little.
_TOLERANCE = 1e-6
# These say what was asked, so another config does not replace them.
QUESTION_KEYS = ("scenario", "ego", "rule", "spec", "sampling")


class Replayed(NamedTuple):
    """What became of one failure."""

    number: int
    fails: bool
    robustness: float
    recorded_robustness: float
    differs_at: int | None  # the first step at which the trace is not the recorded one
    difference: float  # the largest, at that step

    @property
    def same(self) -> bool:
        return self.differs_at is None


def replay(
    engine: Engine, config: Config, seed: int, failures: Mapping[int, Failure]
) -> tuple[list[Replayed], list[str]]:
    """Run the failures, given by number, through the whole loop. Also return any warnings."""
    keys = np.array([failure.keys for failure in failures.values()])
    batch = Batch.fresh(seed, keys, threshold=config.sampling.threshold, keep_features=True)
    outcome = engine.run(batch)
    replayed = [
        Replayed(
            number,
            bool(outcome.failed[row]),
            float(outcome.robustness[row]),
            failure.robustness,
            *_first_difference(failure, outcome, row),
        )
        for row, (number, failure) in enumerate(failures.items())
    ]
    return replayed, outcome.warnings


def check_same_length(steps: int, failures: Sequence[Failure]) -> None:
    recorded = len(failures[0].keys) - 1
    if steps != recorded:
        raise InputError(
            f"The failures have noise for {recorded} steps, and this config drives {steps}. "
            f"Add --set simulator.steps={recorded}."
        )


def changed_keys(recorded: Config, other: Config) -> list[str]:
    """Return the keys whose values differ. A file counts by its content, not by its path."""
    before, after = _contents(recorded), _contents(other)
    changed = (key for key in {**before, **after} if before.get(key) != after.get(key))
    harmless = ("evidence.", "ros.", "dask.", "sampling.workers")
    return [key for key in changed if not key.startswith(harmless)]


def _contents(config: Config) -> dict[str, Any]:
    values = config.model_dump()
    for key, table, path in named_files(values):
        table[key[-1]] = content_of(path)
    return dict(_flat(values))


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _first_difference(failure: Failure, outcome: Outcome, row: int) -> tuple[int | None, float]:
    last = min(failure.last, int(outcome.last[row]))
    before, after = failure.features[: last + 1], outcome.features[row, : last + 1]
    if before.shape != after.shape:  # from another release: only the commands keep their columns
        before, after = before[:, : col.COMMAND_WIDTH], after[:, : col.COMMAND_WIDTH]
    (steps,) = (~np.isclose(before, after, _TOLERANCE, _TOLERANCE)).any(axis=1).nonzero()
    if len(steps):
        return int(steps[0]), float(np.abs(before - after)[steps[0]].max())
    robustness = float(outcome.robustness[row])
    same_end = outcome.failed[row] and outcome.last[row] == failure.last
    if same_end and np.isclose(robustness, failure.robustness, _TOLERANCE, _TOLERANCE):
        return None, 0.0
    return last, 0.0 if robustness == failure.robustness else abs(robustness - failure.robustness)
