"""Drives failures again from t = 0, to see all that the sampler did not keep.

A failure's noise keys are its ancestors' up to each branch and its own after it. So one plain run
with those keys is the whole stitched drive, with no seam.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.driving import columns as col
from stlams_ros.driving.features import FEATURE_COMMAND, FEATURE_STACK_COMMAND
from stlams_ros.driving.road import Road, points_to_map, road_number
from stlams_ros.driving.scenario import Scenario
from stlams_ros.results.causes.judge import Cause, Judge
from stlams_ros.sampling.engine import Batch
from stlams_ros.sampling.repeat import Failure, batch_of
from stlams_ros.sampling.rows import take
from stlams_ros.sampling.system import State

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
    names: Sequence[str] = ()  # of OpenSCENARIO's entities
    lane_roads: Sequence[int] = ()  # the road that each lane belongs to; by default the first

    @classmethod
    def of(cls, scenario: Scenario) -> "Scene":
        lanes = [(lanelet.left, lanelet.right) for lanelet in scenario.lanelets]
        ids, kinds = [int(number) for number in scenario.vehicle_ids], list(scenario.vehicle_types)
        roads = [lanelet.road for lanelet in scenario.lanelets] if scenario.road.roads > 1 else []
        return cls(float(scenario.dt), ids, kinds, lanes, list(scenario.vehicle_names), roads)

    def name(self, slot: int) -> str:
        if slot == col.EGO:
            return "the ego"
        return self.names[slot] if self.names else f"vehicle {self.vehicle_ids[slot]}"

    def label(self, slot: int) -> str:
        if self.names:
            return self.names[slot]
        return "ego" if slot == col.EGO else str(self.vehicle_ids[slot])

    def lanes_of(self, drive: Drive) -> list[int]:
        """Return the indices of the lanes of the road that this drive is on."""
        road = road_number(drive.world[0, col.EGO, col.S])
        return [
            i for i in range(len(self.lanes)) if not self.lane_roads or self.lane_roads[i] == road
        ]


def drive_again(parts: Parts, failures: Sequence[Failure]) -> dict[int, Drive]:
    """Return the drives of the first failures, by index. One that comes out otherwise is left out.

    Our compiled planner drives on to the end of the scenario. An external stack or Gurobi is not
    asked again: its recorded commands are used, and they end where the failure became certain.
    """
    config = parts.config
    samples, slots = parts.scenario.steps + 1, len(parts.scenario.vehicle_ids)
    room = max(MAX_VEHICLE_SAMPLES // (samples * slots), 1)
    failures = failures[: min(config.evidence.drives, room)]
    if not failures:
        return {}
    batch = batch_of(config.sampling.seed, failures)
    ends, recorded = np.full(len(batch), samples - 1), None
    if not plans_again(config):
        ends = np.array([failure.last for failure in failures])
        columns = FEATURE_STACK_COMMAND if config.planner.kind == "external" else FEATURE_COMMAND
        recorded = np.array([failure.features[:, columns] for failure in failures])
    judge, drives = Judge(parts), {}
    for row, own in enumerate(simulate(parts, batch.keys, ends, recorded, moves=batch.moves)):
        last, robustness = failures[row].last, own["robustness"]
        if last < len(robustness) and np.isclose(
            robustness[last], failures[row].robustness, _SAME, _SAME
        ):
            drives[row] = drive_of(parts, own, *judge(own["world"], last))
    return drives


def drive_of(
    parts: Parts, tables: dict[str, np.ndarray], margin: np.ndarray, cause: Cause
) -> Drive:
    paths = _in_map_frame(parts.scenario.road, tables["predictions"])
    return Drive(**tables, paths=paths, margin=margin, cause=cause)


def parameters_of(parts: Parts, failures: Sequence[Failure]) -> list[dict[str, Any]]:
    """Return the parameters of each failure, if the scenario is an OpenSCENARIO file."""
    if parts.story is None or not failures:
        return []
    state = starts_of(parts, failures)
    return [parts.story.parameters(state, row) for row in range(len(failures))]


def starts_of(parts: Parts, failures: Sequence[Failure]) -> State:
    """Return the simulator's state at the start of each."""
    noise = batch_of(parts.config.sampling.seed, failures).noise(np.arange(len(failures)), 0)
    return parts.simulator.reset(len(failures), noise.stream("simulator"))


def load_kernels(parts: Parts) -> None:
    """Drive two steps, which loads the compiled code that `drive_again` needs."""
    keys = np.zeros((1, min(parts.scenario.steps, 2) + 1), np.uint64)
    recorded = None if plans_again(parts.config) else np.zeros((*keys.shape, FEATURE_COMMAND.stop))
    simulate(parts, keys, np.array([keys.shape[1] - 1]), recorded)


def plans_again(config: Config) -> bool:
    """Whether the planner is in this process, and cheap enough to be asked again."""
    return config.planner.kind != "external" and config.planner.solver != "gurobi"


def simulate(
    parts: Parts,
    keys: np.ndarray,
    ends: np.ndarray,
    recorded: np.ndarray | None,
    watch: Callable[[State], None] = lambda state: None,
    moves: np.ndarray | None = None,
) -> list[dict[str, np.ndarray]]:
    """Return the tables of each rollout's `Drive`, up to its end or to its stop trigger."""
    loop, monitor = parts.loop(), parts.monitor
    batch = Batch.fresh(parts.config.sampling.seed, keys, moves=moves)
    rows, ends = np.arange(len(keys)), ends.copy()
    vehicles = np.zeros((*keys.shape, *parts.scenario.recorded.shape[1:]))
    tables = {
        "world": vehicles,
        "detections": vehicles.copy(),
        "tracks": vehicles.copy(),
        "predictions": np.zeros((*keys.shape, vehicles.shape[2] - 1, 0, 2)),
        "commands": np.zeros((*keys.shape, col.COMMAND_WIDTH)),
        "robustness": np.zeros(keys.shape),
    }
    state, memory = loop.reset(len(rows), batch.noise(rows, 0)), monitor.reset(len(rows))
    for t in range(ends.max() + 1):
        memory, verdicts = monitor.update(memory, t, loop.signals(state))
        tables["world"][rows, t] = loop.world(state)
        stopped, bounded = (
            loop.terminated(state),
            np.clip(verdicts.robustness, verdicts.lower, verdicts.upper),
        )
        tables["robustness"][rows, t] = np.where(stopped, verdicts.robustness, bounded)
        ends[rows[stopped]] = t
        watch(state)
        going = ends[rows] > t
        if not going.any():
            break
        if not going.all():
            rows, state, memory = rows[going], take(state, going), take(memory, going)
        commands = None if recorded is None else recorded[rows, t + 1]
        noise = batch.noise(rows, t + 1)
        state, detections, tracks = loop.observed_step(state, t, noise, commands)
        if t == 0:
            tables["predictions"] = np.zeros((*keys.shape, *tracks.predictions.shape[1:]))
        tables["detections"][rows, t], tables["commands"][rows, t] = detections, loop.command(state)
        tables["tracks"][rows, t], tables["predictions"][rows, t] = tracks
    return [
        {name: table[row, : end + (name in _EVERY_STEP)] for name, table in tables.items()}
        for row, end in enumerate(ends)
    ]


def _in_map_frame(road: Road, predictions: np.ndarray) -> np.ndarray:
    points = predictions.shape[2]
    chosen = np.linspace(0, points - 1, min(points, _PATH_POINTS)).round().astype(int)
    return points_to_map(road, predictions[:, :, chosen])
