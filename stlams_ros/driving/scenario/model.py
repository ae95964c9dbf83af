"""What the components know of a scenario, whatever file it came from."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import Road


@dataclass(frozen=True)
class Lanelet:
    """A stretch of one lane. Its bounds have the same number of points, in driving order."""

    id: int
    left: np.ndarray  # (K, 2)
    right: np.ndarray
    successors: tuple[int, ...]  # as declared, which may be wrong
    types: frozenset[str]
    speed_limit: float  # m/s, or inf
    at_junction: bool  # it has a traffic light, or the file says that it enters a junction
    road: int = 0  # which of a scenario's roads it is drawn with

    @property
    def centre(self) -> np.ndarray:
        return 0.5 * (self.left + self.right)


@dataclass(frozen=True)
class Scenario:
    """Slot 0 is the ego's, in `vehicle_ids`, `vehicle_types`, `static` and `recorded`."""

    path: Path
    road: Road
    dt: float
    steps: int
    first_step: int  # the file's time step at which the simulation starts
    vehicle_ids: tuple[int, ...]
    vehicle_types: tuple[str, ...]
    static: tuple[bool, ...]
    recorded: np.ndarray  # (steps + 1, slots, VEHICLE_WIDTH); the ego's rows repeat its start
    reference_speed: float
    goal: tuple[float, float] | None  # (s, d) of the middle of the goal region
    lanelets: tuple[Lanelet, ...]
    notes: tuple[str, ...]  # what was left out or assumed, in words for the user
    # The files beside `path` that were read, each as `path.parent / "../as/it/was/named"`.
    other_files: tuple[Path, ...] = ()
    lost_limits: str = ""  # why a speed limit may be missing from the road
    # The rest is OpenSCENARIO's. There `recorded` is one rollout's start, and `steps` the most.
    vehicle_names: tuple[str, ...] = ()
    handover: int | None = None  # the step from which the planner keeps the ego's speed and lane
    ego_limits: tuple[float, ...] = ()  # wheelbase, speed, braking and curvature
    # Where an entity's type differs between rollouts: its slot, a length and the type of that.
    types_by_length: tuple[tuple[int, float, str], ...] = ()
    steps_guessed: bool = False
    usual_steps: int = 0  # the mean, with a scripted ego

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that it was read from, `path` first."""
        return tuple(dict.fromkeys((self.path, *self.other_files)))

    @property
    def ego_start(self) -> np.ndarray:
        """The ego's first row."""
        return self.recorded[0, c.EGO]

    def types_in(self, world: np.ndarray) -> np.ndarray:
        """Return the type of each vehicle, (..., slots), in worlds of this scenario."""
        types = np.tile(np.array(self.vehicle_types, object), (*world.shape[:-2], 1))
        least = np.full(types.shape, np.inf)
        for slot, length, kind in self.types_by_length:
            apart = np.abs(world[..., slot, c.LENGTH] - length)
            types[..., slot] = np.where(apart < least[..., slot], kind, types[..., slot])
            least[..., slot] = np.minimum(apart, least[..., slot])
        return types

    @property
    def outlines(self) -> list[np.ndarray]:
        """Each lanelet as a closed polygon in the map frame, for drawing."""
        return [np.vstack([one.left, one.right[::-1], one.left[:1]]) for one in self.lanelets]
