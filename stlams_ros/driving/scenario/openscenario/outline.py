"""What the stack and the rules know of a logical scenario, found by playing some of its draws."""

import math

import numpy as np

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import grid_index, lane_at
from stlams_ros.driving.scenario.model import Scenario
from stlams_ros.driving.scenario.openscenario.entities import KINDS
from stlams_ros.driving.scenario.openscenario.logical import LogicalScenario
from stlams_ros.driving.scenario.projection import distance_off_road
from stlams_ros.driving.storyboard import records as r
from stlams_ros.driving.storyboard.player import Player, records_of
from stlams_ros.errors import InputError

MAX_STEPS = 100_000
_TRIED = 128  # rollouts with a scripted ego, which show how long the scenario lasts
_LONGEST_TRY = 300.0  # s
_USUAL_DURATION = 60.0  # s, where nothing ends them
_MARGIN = 10.0  # s
_TRIVIAL = 1.0  # s
_USUAL_SPEED = 30.0  # m/s, for an ego that starts from rest, where the file suggests none
_FARTHEST_START = 4.0  # m from the nearest lane


def outline_of(logical: LogicalScenario, dt: float, steps: int | None) -> Scenario:
    """`steps` is the longest that a rollout may be. By default it lets nearly all end."""
    player = Player(logical.map, logical.program, dt, 1.0, scripted=True)
    start = player.begin(logical.program.values)["vehicles"]
    if (off_road := distance_off_road(logical.road, start[:, c.EGO]).max()) > _FARTHEST_START:
        raise InputError(
            f"{logical.root.path}: the ego starts {off_road:.0f} m from the nearest lane."
        )
    deadlines, warnings = _deadlines(logical), list(logical.warnings)
    # Of a continuous distribution, the examples may not show the largest value.
    is_known = logical.parameters.discrete or deadlines.ndim == 0
    deadline = float(deadlines.max()) * (1.0 if is_known else 2.0)
    ends, handover = _try_out(logical, player, dt, deadline)
    if steps is None and np.all(ends < _TRIVIAL):
        raise InputError(
            f"{logical.root.path}: the StopTrigger ends the scenario after {ends.max():.2f} s, "
            "which tests nothing. Mend it, or set simulator.steps if that is meant."
        )
    if np.any(ends < _TRIVIAL):
        warnings.append(
            f"{np.mean(ends < _TRIVIAL):.0%} of the rollouts end within {_TRIVIAL:g} s."
        )
    is_open = math.isinf(deadline)
    is_guess = steps is None and is_open
    if steps is None:
        finite = ends[np.isfinite(ends)]
        guess = 2.0 * finite.max() + _MARGIN if len(finite) else _USUAL_DURATION
        steps = math.ceil((guess if is_guess else deadline) / dt + 0.01)
    if steps > MAX_STEPS:
        raise InputError(
            f"{logical.root.path}: it may last {steps * dt:,.0f} s, and the limit is {MAX_STEPS:,} "
            "steps. Constrain its parameters, or set simulator.steps or simulator.dt."
        )
    ego = logical.tables.rows["bodies"][r.EGO]
    return Scenario(
        path=logical.path,
        road=logical.road,
        dt=dt,
        steps=steps,
        first_step=0,
        vehicle_ids=tuple(range(len(logical.entities))),
        vehicle_types=tuple(KINDS[np.bincount(np.ravel(kind)).argmax()] for kind in logical.kinds),
        static=(False,) * len(logical.entities),
        recorded=start[:1],
        reference_speed=_reference_speed(logical, start[0, c.EGO]),
        goal=None,
        lanelets=logical.lanelets,
        notes=tuple(warnings),
        other_files=tuple(logical.files.roots),
        vehicle_names=tuple(logical.entities),
        handover=handover,
        ego_limits=tuple(
            float(np.min(ego[name]))
            for name in ("wheelbase", "max_speed", "max_deceleration", "max_curvature")
        ),
        types_by_length=_types_by_length(logical),
        steps_guessed=is_guess,
        usual_steps=round(np.mean(np.minimum(ends if is_open else deadlines, steps * dt)) / dt),
    )


def _types_by_length(logical: LogicalScenario) -> tuple[tuple[int, float, str], ...]:
    found = []
    for slot, (kinds, body) in enumerate(
        zip(logical.kinds, logical.tables.rows["bodies"], strict=True)
    ):
        if np.ptp(kinds) > 0:
            pairs = np.unique([np.round(body["length"], 1), kinds], axis=1).T.tolist()
            found += [(slot, length, KINDS[int(kind)]) for length, kind in pairs]
    return tuple(found)


def _deadlines(logical: LogicalScenario) -> np.ndarray:
    """Return the times by which the stop trigger fires whatever the entities do, or infinity."""
    rows, groups = logical.tables.rows, dict[int, list[np.ndarray]]()
    storyboard = rows["elements"][r.STORYBOARD]
    for row in rows["conditions"][storyboard["stop_first"] : storyboard["stop_last"]]:
        reached = row["kind"] == r.Measure.TIME and np.all(
            np.isin(row["rule"], (r.Rule.GREATER, r.Rule.AT_LEAST))
            & (row["edge"] != r.Edge.FALLING)
        )
        groups.setdefault(row["group"], []).append(
            np.asarray(row["value"] + row["delay"] if reached else math.inf)
        )
    latest = np.asarray(math.inf)
    for times in groups.values():
        latest = np.minimum(latest, np.max(np.broadcast_arrays(*times), axis=0))
    return np.asarray(latest)


def _try_out(
    logical: LogicalScenario, player: Player, dt: float, deadline: float
) -> tuple[np.ndarray, int]:
    """Return when scripted rollouts end, and the step at which the first would be handed over."""
    rows = logical.tables.rows
    handovers = [row["element"] for row in rows["actions"] if row["kind"] == r.Act.CONTROL]
    storyboard = rows["elements"][r.STORYBOARD]
    may_end = math.isinf(deadline) and storyboard["stop_last"] > storyboard["stop_first"]
    state = player.begin(logical.program.values[:_TRIED])
    for step in range(math.ceil(min(deadline + dt, _LONGEST_TRY) / dt)):
        statuses = records_of(state, "statuses")
        started = statuses["started"][:, handovers]
        settled = (step * dt > _TRIVIAL and not may_end) and (not handovers or started.max() >= 0)
        if settled or statuses["stopped"][:, r.STORYBOARD].min() >= 0:
            break
        state = player.advance(state, step + 1, np.zeros((len(statuses), 2)))
        logical.check(state, logical.parameters.examples)
    ends = statuses["stopped"][:, r.STORYBOARD]
    first = started[started >= 0].min() if np.any(started >= 0) else 0.0
    return np.where(ends >= 0, ends, math.inf), math.ceil(first / dt - 0.01)


def _reference_speed(logical: LogicalScenario, start: np.ndarray) -> float:
    """For an ego that is handed over at rest: the speed that the file gives it, else the limit."""
    targets = [
        float(np.median(row["target"]))
        for row in logical.tables.rows["actions"]
        if row["kind"] == r.Act.SPEED and np.all(row["actor"] == r.EGO) and "other" not in row
    ]
    road, s = logical.road, start[c.S]
    limit = float(road.speed_limit[lane_at(road, s, start[c.D]), grid_index(road, s)])
    return max(targets, default=0.0) or min(limit, _USUAL_SPEED)
