"""What happened in a failure, in terms that are coarse enough for failures to share them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stlams_ros.config.parts import Parts
from stlams_ros.driving import columns as col
from stlams_ros.driving.features import FEATURE_COMMAND
from stlams_ros.driving.rules.boxes import first_collision
from stlams_ros.results.causes.groups import STANDING
from stlams_ros.results.causes.judge import Cause, Judge
from stlams_ros.results.drives import Scene, starts_of
from stlams_ros.sampling.repeat import Failure, batch_of
from stlams_ros.sampling.rows import take

_LEAD_UP = 6.0  # s before the failure, in which a manoeuvre counts
_SIDEWAYS = 1.0  # m of lateral movement that make a lane change
_IN_LINE = 0.5  # m between two sides, below which one vehicle is ahead of the other
_BRAKING = 3.0  # m/s of speed lost
_VEHICLE_SAMPLES = 500_000  # that are held at once: about 50 MB


class Kind(NamedTuple):
    """Failures of one kind form a group, unless something else tells them apart."""

    predicate: str  # the condition that turned, with the value that it took
    vehicle: str | None
    vehicle_manoeuvre: str | None
    ego_manoeuvre: str


class Event(NamedTuple):
    kind: Kind
    time: float  # s
    ego_speed: float
    vehicle_speed: float  # 0 without one
    impact_speed: float  # of one relative to the other; NaN if they did not collide


def events_of(parts: Parts, failures: Sequence[Failure]) -> list[Event]:
    judge, scene = Judge(parts), Scene.of(parts.scenario)
    worlds = _worlds(parts, failures)
    return [event_of(world, judge.cause(world), scene) for world in worlds]


def event_of(world: np.ndarray, cause: Cause, scene: Scene) -> Event:
    condition, slot, world = cause.needed[0], cause.slot, world[: cause.step + 1]
    lead_up = world[-1 - round(_LEAD_UP / scene.dt) :]
    ego, impact = lead_up[:, col.EGO], math.nan
    if slot is not None and any("separation" in each.text for each in cause.needed):
        impact = _impact_speed(world[:, [col.EGO, slot]], scene.dt)
    within = f" in {condition.within}" if condition.within else ""
    kind = Kind(
        f"{condition.name}{within} is {str(condition.holds).lower()}",
        None if slot is None else scene.name(slot),
        None if slot is None else _manoeuvre(lead_up[:, slot], ego[-1]),
        "swerves or changes lanes" if np.ptp(ego[:, col.D]) > _SIDEWAYS else "keeps its lane",
    )
    speeds = ego[-1, col.SPEED], 0.0 if slot is None else world[-1, slot, col.SPEED]
    return Event(kind, cause.step * scene.dt, *speeds, impact)


def _manoeuvre(other: np.ndarray, ego: np.ndarray) -> str:
    """`other` is the vehicle over the lead-up, and `ego` the ego at its end."""
    now, other = other[-1], other[other[:, col.PRESENT] > 0]
    if not now[col.PRESENT]:
        return "is absent"
    apart = np.abs(other[:, col.D] - ego[col.D])
    in_line = apart[-1] < (now[col.WIDTH] + ego[col.WIDTH]) / 2 + _IN_LINE
    place = ("ahead" if now[col.S] > ego[col.S] else "behind") if in_line else "to the side"
    along, across = now[col.SPEED] * np.array([np.cos(now[col.HEADING]), np.sin(now[col.HEADING])])
    if abs(across) > max(abs(along), STANDING):
        return "crosses"
    if along < -STANDING:
        return "comes towards the ego"
    if np.ptp(other[:, col.D]) > _SIDEWAYS:
        return "cuts in" if apart.max() - apart[-1] > _SIDEWAYS else "changes lanes"
    slowed = other[:, col.SPEED].max() - now[col.SPEED] > _BRAKING
    return f"{'brakes' if slowed else 'is'} {place}"


def _impact_speed(pair: np.ndarray, dt: float) -> float:
    time = first_collision(pair, dt)
    if time is None:
        return math.nan
    velocity = pair[..., col.SPEED] * np.exp(1j * pair[..., col.YAW])
    relative = np.abs(velocity[:, 0] - velocity[:, 1])
    return float(np.interp(time, dt * np.arange(len(pair)), relative))


def _worlds(parts: Parts, failures: Sequence[Failure]) -> Iterator[np.ndarray]:
    """Yield each one's true world until failure was certain, from its recorded commands.

    That takes the simulator alone, which costs little and asks nothing of the stack.
    """
    simulator, samples = parts.simulator, max(each.last for each in failures) + 1
    size = max(_VEHICLE_SAMPLES // (samples * len(parts.scenario.vehicle_ids)), 1)
    for first in range(0, len(failures), size):
        some = failures[first : first + size]
        batch, rows = batch_of(parts.config.sampling.seed, some), np.arange(len(some))
        ends = np.array([each.last for each in some])
        commands = np.array([each.features[:samples, FEATURE_COMMAND] for each in some])
        state = starts_of(parts, some)
        worlds = np.repeat(state["vehicles"][:, None], samples, axis=1)
        for t in range(ends.max()):
            if not (going := ends[rows] > t).all():
                rows, state = rows[going], take(state, going)
            noise = batch.noise(rows, t + 1).stream("simulator")
            state = simulator.step(state, t, commands[rows, t + 1], noise)
            worlds[rows, t + 1] = state["vehicles"]
        yield from (world[: end + 1] for world, end in zip(worlds, ends, strict=True))
