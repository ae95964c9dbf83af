"""What a CommonRoad file holds, as plain arrays in the map frame, and the limits on its size."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stlams_ros.driving import columns as c
from stlams_ros.driving.scenario.model import Lanelet

MAX_BYTES = 100_000_000
MAX_LANELETS = 5_000
MAX_RECORDED_VEHICLES = 10_000
MAX_RECORDED_STATES = 2_000_000
MAX_PAIRED_STATES = 1_000_000  # a checked vehicle's steps times the others that it meets
MAX_ROAD_LENGTH = 100_000.0  # m, of one carriageway
MAX_SIMULATED_VEHICLES = 500
MAX_SIMULATED_STEPS = 10_000
LARGEST_NUMBER = 1e8  # above any UTM coordinate
SHORTEST_DT, LONGEST_DT = 0.001, 1.0  # s
_MAX_IDS_SHOWN = 20
_SPEED_SLACK, _SPEED_SHARE = 2.0, 0.25  # m/s; a mean speed may be off by the greater of the two


@dataclass(frozen=True)
class Track:
    """One obstacle's states, a row a step, with S, D and HEADING still unset."""

    id: int
    type: str
    first_step: int
    rows: np.ndarray  # (T, VEHICLE_WIDTH)
    static: bool = False  # its single row holds at every step

    @property
    def last_step(self) -> int:
        return self.first_step + len(self.rows) - 1


@dataclass(frozen=True)
class Problem:
    """A planning problem: where the ego starts, and what is known of its goal."""

    start: Track
    goal_position: np.ndarray | None = None
    goal_speeds: tuple[float, float] | None = None
    goal_step: int | None = None


@dataclass(frozen=True)
class Recording:
    """A whole file, with the other parts of a protobuf scenario."""

    path: Path
    dt: float
    lanelets: tuple[Lanelet, ...]
    tracks: tuple[Track, ...]
    problems: tuple[Problem, ...]
    other_files: tuple[Path, ...] = ()
    lost_limits: str = ""  # why a speed limit may be missing from the lanelets
    notes: tuple[str, ...] = ()  # on what was not understood

    @property
    def moving(self) -> list[Track]:
        """The dynamic obstacles."""
        return [track for track in self.tracks if not track.static]


def speed_notes(tracks: Sequence[Track], dt: float) -> list[str]:
    """Rules read the stated speeds, so name the tracks whose positions tell of others."""
    doubtful = []
    for track in (track for track in tracks if len(track.rows) > 1):
        dx, dy = np.diff(track.rows[:, [c.X, c.Y]], axis=0).T
        yaw, stated = track.rows[1:, c.YAW], track.rows[:, c.SPEED].mean()
        moved = np.mean(dx * np.cos(yaw) + dy * np.sin(yaw)) / dt
        if abs(moved - stated) > max(_SPEED_SLACK, _SPEED_SHARE * abs(moved)):
            doubtful.append(track)
    if not doubtful:
        return []
    return [
        f"Vehicles whose stated speed does not fit their positions: {listed_ids(doubtful)}. "
        "Check the units, the orientations and timeStepSize."
    ]


def listed_ids(tracks: Sequence[Track]) -> str:
    more = f" and {len(tracks) - _MAX_IDS_SHOWN} more" if len(tracks) > _MAX_IDS_SHOWN else ""
    return ", ".join(str(track.id) for track in tracks[:_MAX_IDS_SHOWN]) + more
