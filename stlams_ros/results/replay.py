"""Runs recorded failures again from their noise, with the same stack or another."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.config.file import Override
from stlams_ros.config.schema import Config
from stlams_ros.driving import columns as col
from stlams_ros.errors import InputError
from stlams_ros.results.copies import content_of, named_files
from stlams_ros.sampling.engine import Engine, Outcome
from stlams_ros.sampling.repeat import Failure, batch_of

# Another processor or maths library may round otherwise, and the loop amplifies that a little.
_TOLERANCE = 1e-6
# What another config replaces: the stack, the ego's vehicle, and where it all runs. Every other key
# says what was asked, and changing it would make failures vanish with nothing mended.
_STACK_SECTIONS = ("perception", "tracker", "planner", "stack", "ros", "dask", "evidence")
_VEHICLE_KEYS = ("wheelbase", "max_", "acceleration_sd", "yaw_rate_sd")


class Replayed(NamedTuple):
    """What became of one failure."""

    number: int
    fails: bool
    robustness: float
    recorded_robustness: float
    differs_at: int | None  # the first step at which the trace is not the recorded one
    difference: float  # the largest, at that step
    recurred: int = 0  # how often it failed again, in all its replays

    @property
    def same(self) -> bool:
        return self.differs_at is None


def replay(
    engine: Engine, config: Config, seed: int, failures: Mapping[int, Failure], times: int = 1
) -> tuple[list[Replayed], list[str]]:
    """Run the failures, given by number, through the whole loop. Also return any warnings.

    Each is run so many `times`, and is described by its first replay that fails, if one does.
    """
    options = {"threshold": config.sampling.threshold, "keep_features": True}
    repeated = [failure for failure in failures.values() for _ in range(times)]
    outcome, replayed = engine.run(batch_of(seed, repeated, **options)), []
    for index, (number, failure) in enumerate(failures.items()):
        failed = outcome.failed[index * times : (index + 1) * times]
        row = index * times + int(failed.argmax())
        figures = bool(failed.any()), float(outcome.robustness[row]), failure.robustness
        difference = _first_difference(failure, outcome, row)
        replayed.append(Replayed(number, *figures, *difference, recurred=int(failed.sum())))
    return replayed, outcome.warnings


def check_same_length(steps: int, failures: Sequence[Failure]) -> None:
    recorded = len(failures[0].keys) - 1
    if steps != recorded:
        raise InputError(
            f"The failures have noise for {recorded} steps, and this config drives {steps}. "
            f"Add --set simulator.steps={recorded}."
        )


def question_of(recorded: Config, source: str) -> list[Override]:
    """Return the overrides that put the recorded question to another config's stack."""
    values = recorded.model_dump(exclude={*_STACK_SECTIONS, "format"})
    for name, value in values.pop("simulator").items():
        if not name.startswith(_VEHICLE_KEYS):
            values[f"simulator.{name}"] = value
    overrides = []
    for key, value in values.items():
        # Tables merge unless emptied first. The other's further rules stay, for --set rule=.
        if isinstance(value, dict) and key != "rules":
            overrides.append(Override(key, {}, source))
        if value != {}:
            overrides.append(Override(key, value, source))
    return overrides


def asks_otherwise(key: str) -> bool:
    """Whether changing this key changes what is asked, and not only the stack that answers."""
    section, _, name = key.partition(".")
    is_vehicle = section == "simulator" and name.startswith(_VEHICLE_KEYS)
    return not is_vehicle and section not in (*_STACK_SECTIONS, "format")


def overruled_keys(wanted: Config, used: Config) -> list[str]:
    """Return the keys that `wanted` states, and that have another value in `used`."""
    stated = dict(_flat(wanted.model_dump(exclude_unset=True, exclude={"sampling"})))
    if wanted.scenario and used.scenario:
        paths = Path(wanted.scenario), Path(used.scenario)
        if paths[0].is_file() and len({content_of(path) for path in paths}) == 1:
            del stated["scenario"]
    return [key for key in changed_keys(wanted, used) if key in stated]


def changed_keys(recorded: Config, other: Config) -> list[str]:
    """Return the keys whose values differ. A file counts by its content, not by its path."""
    before, after = _contents(recorded), _contents(other)
    changed = (key for key in {**before, **after} if before.get(key) != after.get(key))
    harmless = ("evidence.", "ros.", "dask.", "sampling.workers")
    return [key for key in changed if not key.startswith(harmless)]


def _contents(config: Config) -> dict[str, Any]:
    values = config.model_dump()
    for key, table, path in named_files(values):
        table[key[-1]] = content_of(path) if path.is_file() else path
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
