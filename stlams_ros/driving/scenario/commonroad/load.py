"""From a file to a scenario that can be simulated: one ego, its road and the traffic on it."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import Road, grid_index, lane_at
from stlams_ros.driving.scenario.band import with_band
from stlams_ros.driving.scenario.commonroad.carriageways import Carriageways
from stlams_ros.driving.scenario.commonroad.duration import (
    count_steps,
    refuse_first_states,
    vanishing_notes,
)
from stlams_ros.driving.scenario.commonroad.files import read_recording
from stlams_ros.driving.scenario.commonroad.recording import (
    MAX_SIMULATED_VEHICLES,
    Problem,
    Recording,
    Track,
    listed_ids,
    speed_notes,
)
from stlams_ros.driving.scenario.model import Scenario
from stlams_ros.driving.scenario.projection import distance_off_road, on_road, project
from stlams_ros.errors import InputError

_USUAL_SPEED = 30.0  # m/s, where the file suggests none
_BRISK = 0.85  # the quantile of speeds that traffic engineers take for the operating speed
_STANDING = 1.0  # m/s
_ROADSIDE = 2.0  # m; what never comes this near to the ego's road is left out
_TIGHTEST_RADIUS = 15.0  # m
_SAME_PLACE = 1.0  # m


def load_scenario(
    path: str | Path, ego: int | str | None = None, steps: int | None = None
) -> Scenario:
    """Read a CommonRoad file. `ego` is the id of a recorded vehicle or of a planning problem."""
    recording = read_recording(Path(path))
    carriageways = Carriageways(recording)
    problem = _choose_ego(recording, ego)
    notes = list(recording.notes)
    steps = count_steps(recording, problem, steps, notes)
    road = carriageways.road_of(problem.start)
    start = on_road(road, problem.start.rows[:1])[0]
    others = _traffic(recording, road, problem.start, steps, notes)
    speed = _reference_speed(road, problem, start, others)
    reach = max(speed, start[c.SPEED]) * steps * recording.dt
    carriageways.refuse_junctions_ahead(problem.start, reach)
    _check_start(recording.path, road, start)
    _check_bends(recording.path, road, start[c.S], reach)
    refuse_first_states(recording, others, problem.start, steps)
    notes += vanishing_notes(others, problem.start.first_step + steps, start[c.S], reach)
    notes += speed_notes(others, recording.dt)
    everyone = [replace(problem.start, rows=start[None], static=True), *others]
    return Scenario(
        path=recording.path,
        road=with_band(road, lane_at(road, start[c.S], start[c.D])),
        dt=recording.dt,
        steps=steps,
        first_step=problem.start.first_step,
        vehicle_ids=tuple(track.id for track in everyone),
        vehicle_types=tuple(track.type for track in everyone),
        static=(False, *(track.static for track in others)),
        recorded=tabulate(everyone, problem.start.first_step, steps + 1, len(everyone)),
        reference_speed=speed,
        goal=_goal(road, problem),
        lanelets=recording.lanelets,
        notes=tuple(notes),
        other_files=recording.other_files,
        lost_limits=recording.lost_limits,
    )


def tabulate(tracks: list[Track], first_step: int, samples: int, slots: int) -> np.ndarray:
    """Return the world, (samples, slots, VEHICLE_WIDTH), from the file's `first_step` on."""
    world = np.zeros((samples, slots, c.VEHICLE_WIDTH))
    for slot, track in enumerate(tracks):
        if track.static:
            world[:, slot] = track.rows[0]
        else:
            rows = track.rows[max(first_step - track.first_step, 0) :]
            window = world[max(track.first_step - first_step, 0) :, slot][: len(rows)]
            window[:] = rows[: len(window)]
    return world


def shares_road(road: Road, rows: np.ndarray) -> bool:
    """Say whether a vehicle ever comes near enough to the road's lanes to matter."""
    return bool(np.min(distance_off_road(road, rows) - rows[:, c.WIDTH] / 2) <= _ROADSIDE)


def find_vehicle(recording: Recording, ego: int | str) -> Track:
    """Return the dynamic obstacle with this id, or raise InputError with the ids to be had."""
    for track in recording.moving:
        if str(track.id) == str(ego).strip():
            return track
    raise InputError(f"{recording.path}: no recorded vehicle has the id {ego}. {_offer(recording)}")


def _offer(recording: Recording) -> str:
    if not recording.moving:
        return "It has no recorded vehicles."
    return f"Choose the ego with --ego ID, from {listed_ids(recording.moving)}."


def _choose_ego(recording: Recording, ego: int | str | None) -> Problem:
    if ego is None:
        if not recording.problems:
            advice = "" if recording.moving else " Add a planning problem."
            raise InputError(
                f"{recording.path}: it has no planning problem, so there is no ego. "
                f"{_offer(recording)}{advice}"
            )
        return recording.problems[0]
    recorded = any(str(track.id) == str(ego).strip() for track in recording.moving)
    for problem in recording.problems:
        if not recorded and str(problem.start.id) == str(ego).strip():
            return problem
    track = find_vehicle(recording, ego)
    fastest = float(track.rows[:, c.SPEED].max())
    return Problem(track, track.rows[-1, [c.X, c.Y]], (fastest, fastest), track.last_step)


def _traffic(
    recording: Recording, road: Road, ego: Track, steps: int, notes: list[str]
) -> list[Track]:
    """Return the tracks that share the ego's time and road, with their lane coordinates."""
    others, elsewhere = [], 0
    for track in recording.tracks:
        meets = track.first_step <= ego.first_step + steps and track.last_step >= ego.first_step
        if track is ego or not (meets or track.static):
            continue
        rows = on_road(road, track.rows)
        if len(ego.rows) == 1 and _starts_as(track, ego):
            notes.append(f"Vehicle {track.id} starts where the ego does, so the ego replaces it.")
        elif not shares_road(road, rows):
            elsewhere += 1
        else:
            others.append(replace(track, rows=rows))
    if elsewhere:
        notes.append(f"Obstacles left out because they stay off the ego's road: {elsewhere}.")
    if len(others) > MAX_SIMULATED_VEHICLES:
        raise InputError(
            f"{recording.path}: {len(others):,} vehicles share the ego's road and time; the limit "
            f"is {MAX_SIMULATED_VEHICLES}. Simulate fewer steps, or split the scenario."
        )
    return others


def _starts_as(track: Track, ego: Track) -> bool:
    if track.static or track.first_step > ego.first_step:
        return False
    apart = track.rows[ego.first_step - track.first_step] - ego.rows[0]
    return math.hypot(apart[c.X], apart[c.Y]) < _SAME_PLACE


def _reference_speed(road: Road, problem: Problem, start: np.ndarray, others: list[Track]) -> float:
    """The goal's speed if it asks for one; else keep up with the traffic, within the limit."""
    if problem.goal_speeds is not None and problem.goal_speeds[0] > _STANDING:
        low, high = problem.goal_speeds
        return min(0.5 * (low + high), max(low, _USUAL_SPEED, float(start[c.SPEED])))
    speeds = [track.rows[:, c.SPEED].mean() for track in others if not track.static]
    speed = max(float(start[c.SPEED]), float(np.quantile(speeds, _BRISK)) if speeds else 0.0)
    limit = road.speed_limit[lane_at(road, start[c.S], start[c.D]), grid_index(road, start[c.S])]
    return min(speed if speed > _STANDING else _USUAL_SPEED, float(limit))


def _check_start(path: Path, road: Road, start: np.ndarray) -> None:
    off_road = float(distance_off_road(road, start[None])[0])
    if off_road > 2 * _ROADSIDE:
        fault = f"{off_road:.0f} m from the nearest lane"
    elif abs(start[c.HEADING]) > math.pi / 2:
        fault = "facing against its lane's direction"
    elif start[c.SPEED] < -_STANDING:
        fault = "in reverse"
    else:
        return
    raise InputError(
        f"{path}: the ego starts {fault}. Mend its start, or choose another with --ego."
    )


def _check_bends(path: Path, road: Road, s: float, reach: float) -> None:
    sharpest = np.abs(road.curvature[grid_index(road, s) : grid_index(road, s + reach) + 1]).max()
    if sharpest * _TIGHTEST_RADIUS > 1.0:
        raise InputError(
            f"{path}: the ego's road bends with a radius of {1 / sharpest:.0f} m, as at a street "
            f"corner. Less than {_TIGHTEST_RADIUS:.0f} m is out of scope; use a highway scenario."
        )


def _goal(road: Road, problem: Problem) -> tuple[float, float] | None:
    if problem.goal_position is None:
        return None
    goal = np.zeros((1, c.VEHICLE_WIDTH))
    goal[0, c.S], goal[0, c.D], _ = project(road, problem.goal_position[None])[:, 0]
    if distance_off_road(road, goal)[0] > 0:
        return None
    return float(goal[0, c.S]), float(goal[0, c.D])
