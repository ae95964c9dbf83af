"""Drives failures again from t = 0, to see all that the sampler did not keep.

A failure's noise keys are its ancestors' up to each branch and its own after it. So one plain run
with those keys is the whole stitched drive, with no seam.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.driving import columns as col
from stlams_ros.driving.features import FEATURE_COMMAND
from stlams_ros.driving.road import Road, points_to_map
from stlams_ros.driving.scenario import Scenario
from stlams_ros.results.causes import Cause, Judge
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.repeat import Failure
from stlams_ros.sampling.rows import take

MAX_VEHICLE_SAMPLES = 150_000  # in all drives together: at most about 100 MB, and 10 in the report
_PATH_POINTS = 6
_EVERY_STEP = ("world", "robustness", "margin")
_SAME = 1e-6


@dataclass(frozen=True)
class Drive:
    """One failure, with T samples. Nothing is perceived or commanded at the last one."""

    world: np.ndarray  # (T, slots, VEHICLE_WIDTH)
    detections: np.ndarray  # (T - 1, slots, VEHICLE_WIDTH)
    tracks: np.ndarray  # likewise
    predictions: np.ndarray  # (T - 1, slots - 1, points, 2) as (s, d)
    paths: np.ndarray  # a few of those points, as (x, y)
    commands: np.ndarray  # (T - 1, COMMAND_WIDTH)
    robustness: np.ndarray  # (T,) of the drive so far
    margin: np.ndarray  # (T,) of what an outermost `always` demands at each step; else NaN
    cause: Cause

    def missed(self, slot: int) -> np.ndarray:
        """Return the steps at which this vehicle was there and was not detected."""
        present = self.world[:-1, slot, col.PRESENT] > 0
        return np.flatnonzero(present & (self.detections[:, slot, col.PRESENT] == 0))


class Scene(NamedTuple):
    """What it takes to draw drives, without reading the scenario again."""

    dt: float
    vehicle_ids: list[int]
    vehicle_types: list[str]
    lanes: list[tuple[np.ndarray, np.ndarray]]  # each lanelet's left and right bound

    @classmethod
    def of(cls, scenario: Scenario) -> "Scene":
        lanes = [(lanelet.left, lanelet.right) for lanelet in scenario.lanelets]
        ids = [int(number) for number in scenario.vehicle_ids]
        return cls(float(scenario.dt), ids, list(scenario.vehicle_types), lanes)

    def name(self, slot: int) -> str:
        return "the ego" if slot == col.EGO else f"vehicle {self.vehicle_ids[slot]}"


def drive_again(parts: Parts, failures: Sequence[Failure]) -> dict[int, Drive]:
    """Return the drives of the first failures, by index. One that comes out otherwise is left out.

    Our compiled planner drives on to the end of the scenario. An external stack or Gurobi is not
    asked again: its recorded commands are used, and they end where the failure became certain.
    """
    config = parts.config
    samples, slots = parts.scenario.recorded.shape[:2]
    room = max(MAX_VEHICLE_SAMPLES // (samples * slots), 1)
    failures = failures[: min(config.evidence.drives, room)]
    if not failures:
        return {}
    keys = np.array([failure.keys for failure in failures])
    ends, recorded = np.full(len(keys), samples - 1), None
    if not _plans_again(config):
        ends = np.array([failure.last for failure in failures])
        recorded = np.array([failure.features[:, FEATURE_COMMAND] for failure in failures])
    tables = _simulate(parts, keys, ends, recorded)
    judge, drives = Judge(parts), {}
    for row, (failure, end) in enumerate(zip(failures, ends, strict=True)):
        own = {name: table[row, : end + (name in _EVERY_STEP)] for name, table in tables.items()}
        if np.isclose(own["robustness"][failure.last], failure.robustness, _SAME, _SAME):
            margin, cause = judge(own["world"], failure.last)
            paths = _in_map_frame(parts.scenario.road, own["predictions"])
            drives[row] = Drive(**own, paths=paths, margin=margin, cause=cause)
    return drives


def load_kernels(parts: Parts) -> None:
    """Drive two steps, which loads the compiled code that `drive_again` needs."""
    keys = np.zeros((1, min(parts.scenario.steps, 2) + 1), np.uint64)
    recorded = None if _plans_again(parts.config) else np.zeros((*keys.shape, FEATURE_COMMAND.stop))
    _simulate(parts, keys, np.array([keys.shape[1] - 1]), recorded)


def _plans_again(config: Config) -> bool:
    return config.planner.kind != "external" and config.planner.solver != "gurobi"


def _simulate(
    parts: Parts, keys: np.ndarray, ends: np.ndarray, recorded: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Return tables of (failures, samples, ...), filled up to each failure's end."""
    loop, monitor, seed = parts.loop(), parts.monitor, parts.config.sampling.seed
    rows = np.arange(len(keys))
    vehicles = np.zeros((*keys.shape, *parts.scenario.recorded.shape[1:]))
    tables = {
        "world": vehicles,
        "detections": vehicles.copy(),
        "tracks": vehicles.copy(),
        "predictions": np.zeros((*keys.shape, vehicles.shape[2] - 1, 0, 2)),
        "commands": np.zeros((*keys.shape, col.COMMAND_WIDTH)),
        "robustness": np.zeros(keys.shape),
    }
    state, memory = loop.reset(len(rows), Noise(seed, keys[:, 0], 0)), monitor.reset(len(rows))
    for t in range(ends.max() + 1):
        memory, verdicts = monitor.update(memory, t, loop.signals(state))
        tables["world"][rows, t] = loop.world(state)
        tables["robustness"][rows, t] = np.clip(verdicts.robustness, verdicts.lower, verdicts.upper)
        going = ends[rows] > t
        if not going.any():
            break
        if not going.all():
            rows, state, memory = rows[going], take(state, going), take(memory, going)
        commands = None if recorded is None else recorded[rows, t + 1]
        noise = Noise(seed, keys[rows, t + 1], t + 1)
        state, detections, tracks = loop.observed_step(state, t, noise, commands)
        if t == 0:
            tables["predictions"] = np.zeros((*keys.shape, *tracks.predictions.shape[1:]))
        tables["detections"][rows, t], tables["commands"][rows, t] = detections, loop.command(state)
        tables["tracks"][rows, t], tables["predictions"][rows, t] = tracks
    return tables


def _in_map_frame(road: Road, predictions: np.ndarray) -> np.ndarray:
    points = predictions.shape[2]
    chosen = np.linspace(0, points - 1, min(points, _PATH_POINTS)).round().astype(int)
    return points_to_map(road, predictions[:, :, chosen])
