"""Runs failures again on their own noise, with one source of chance at a time made harmless.

Each change is a set of config keys, so `stlams replay --set` makes it too, on any stack.
"""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError
from stlams_ros.results.causes.groups import Rerun
from stlams_ros.sampling.engine import Engine
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.repeat import Failure, batch_of

OpenEngine = Callable[[Parts], contextlib.AbstractContextManager[Engine]]

_NEXT_TO_NONE = 1e-12  # at 0 nothing would be drawn, and the simulator's later draws would move
_SIMULATOR_NOISE = {
    "no actuation noise": ("acceleration_sd", "yaw_rate_sd"),
    "no scatter of the ego's start": (
        "start_position_sd",
        "start_offset_sd",
        "start_heading_sd",
        "start_speed_sd",
    ),
    "no scatter of the traffic's start": ("traffic_start_position_sd", "traffic_start_speed_sd"),
    "no random acceleration of the traffic": ("traffic_acceleration_sd",),
}
_UNCHANGED = ("logical", "scenario", "rule", "monitor", "signals", "tracker", "planner")


def in_this_process(parts: Parts) -> contextlib.AbstractContextManager[Engine]:
    return contextlib.nullcontext(LocalEngine(parts.loop(), parts.monitor))


def changes_for(parts: Parts, marked: Sequence[str]) -> list[Rerun]:
    """Return the reruns that suit this config. The `marked` parameters get one each."""
    config, changes = parts.config, _of_perception(parts.config)
    for words, keys in _SIMULATOR_NOISE.items():
        noisy = [f"simulator.{key}" for key in keys if getattr(config.simulator, key)]
        changes += [_change(words, dict.fromkeys(noisy, _NEXT_TO_NONE))] if noisy else []
    held, drawn = (
        config.simulator.at_median,
        parts.logical.parameters.names if parts.logical else [],
    )
    for name in marked:
        changes.append(_change(f"{name} at its median", {"simulator.at_median": [*held, name]}))
    if set(drawn) - set(held) and drawn != marked[:1]:
        changes.append(
            _change("all parameters at their medians", {"simulator.at_median": drawn}, True)
        )
    if changes and config.planner.kind == "external":  # it may have chance of its own
        changes.append(_change("nothing changed", {}, True))
    return changes


def removes(
    parts: Parts, open_engine: OpenEngine, change: Rerun, failures: Sequence[Failure]
) -> np.ndarray:
    """Return 1 for each that no longer fails and else 0, or NaN if the change cannot be driven."""
    sampling, changed = parts.config.sampling, Parts(_with(parts.config, change.settings))
    for name in _UNCHANGED:
        setattr(changed, name, getattr(parts, name))
    with open_engine(changed) as engine:
        try:
            outcome = engine.run(batch_of(sampling.seed, failures, threshold=sampling.threshold))
        except InputError:  # such as a lane that the road lacks, at the medians
            return np.full(len(failures), np.nan)
    return 1.0 - outcome.failed


def _of_perception(config: Config) -> list[Rerun]:
    own, changes = config.perception, []
    if config.planner.kind == "scripted":
        return []
    fitted, simple = own.model not in ("simple", "perfect"), own.model == "simple"
    if own.misses and (fitted or (simple and own.miss_rate)):
        changes.append(_change("no missed detections", {"perception.misses": False}))
    if own.position_errors and (fitted or (simple and (own.position_sd or own.yaw_sd))):
        changes.append(_change("no position errors", {"perception.position_errors": False}))
    perfect: dict[str, Any] = {"perception.model": "perfect"}
    perfect |= {"perception.latency": 0.0} if own.latency else {}
    perfect |= {"perception.max_range": None} if own.max_range else {}
    if fitted or len(changes) > 1 or len(perfect) > 1:
        changes.append(_change("perfect perception", perfect, True))
    return changes


def _change(words: str, settings: dict[str, Any], broad: bool = False) -> Rerun:
    return Rerun(change=words, settings=settings, broad=broad)


def _with(config: Config, settings: Mapping[str, Any]) -> Config:
    for key, value in {**settings, "evidence.graph": False}.items():
        section, name = key.split(".")
        changed = getattr(config, section).model_copy(update={name: value})
        config = config.model_copy(update={section: changed})
    return config
