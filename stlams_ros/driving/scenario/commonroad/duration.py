"""How long a scenario is simulated. A drive too short for anything to happen is refused."""

import math
from collections.abc import Sequence

from stlams_ros.driving import columns as c
from stlams_ros.driving.scenario.commonroad.recording import (
    MAX_SIMULATED_STEPS,
    Problem,
    Recording,
    Track,
    listed_ids,
)
from stlams_ros.errors import InputError

_USUAL_DURATION = 4.0  # s, where the file suggests none
_LONGEST_DEFAULT_DURATION = 20.0  # s
_BRIEF = 1.0  # s; a shorter drive is warned of, and a shorter track is only its first states
_TRIVIAL = 0.5  # s; a shorter drive is refused


def is_brief(steps: int, dt: float, enough: float = _BRIEF) -> bool:
    return steps <= 1 or steps * dt < enough - 1e-9


def count_steps(recording: Recording, problem: Problem, steps: int | None, notes: list[str]) -> int:
    """By default, run until the goal's time or the end of the traffic, whichever is first."""
    first, dt = problem.start.first_step, recording.dt
    traffic_ends = max((track.last_step for track in recording.moving), default=first) - first
    if steps is not None:
        if not 1 <= steps <= MAX_SIMULATED_STEPS:
            raise InputError(f"steps is {steps}; it must be from 1 to {MAX_SIMULATED_STEPS:,}.")
        if 0 < traffic_ends < steps:
            notes.append(f"The recorded traffic is gone after {traffic_ends} of the {steps} steps.")
        return steps
    goal_ends = (problem.goal_step or first) - first
    ends = [end for end in (traffic_ends, goal_ends) if end > 0]
    steps = min(ends, default=math.ceil(_USUAL_DURATION / dt))
    if is_brief(steps, dt):
        refuse_first_states(recording, recording.moving, problem.start, max(steps, goal_ends))
        notes.append(f"The scenario lasts only {steps * dt:g} s, in which little can happen.")
    if is_brief(steps, dt, _TRIVIAL):
        cause = "the goal's time" if steps == goal_ends else "the recorded traffic"
        if any(problem.start is track for track in recording.tracks):
            cause = f"the recording of vehicle {problem.start.id}"
        raise InputError(
            f"{recording.path}: only {steps * dt:g} s would be simulated, because {cause} ends at "
            f"step {first + steps}. That is too short to show a failure. Choose the length with "
            "--set simulator.steps=N."
        )
    longest = min(round(_LONGEST_DEFAULT_DURATION / dt), MAX_SIMULATED_STEPS)
    if steps > longest:
        notes.append(f"Only the first {longest} of the scenario's {steps} steps are simulated.")
    elif steps < goal_ends:
        notes.append(
            f"Only the first {steps} of the goal's {goal_ends} steps are simulated: the recorded "
            "traffic ends there."
        )
    return min(steps, longest)


def refuse_first_states(
    recording: Recording, tracks: Sequence[Track], ego: Track, steps: int
) -> None:
    """Raise InputError if the other vehicles would all vanish at once and leave the road empty."""
    moving = [track for track in tracks if not track.static and track is not ego]
    if moving and all(
        is_brief(len(track.rows) - 1, recording.dt) and track.last_step < ego.first_step + steps
        for track in moving
    ):
        most = max(len(track.rows) for track in moving)
        raise InputError(
            f"{recording.path}: the traffic has only its first states (at most {most} a vehicle), "
            "so the ego would meet nobody. An interactive scenario, with I in its name, leaves "
            "the rest to SUMO. Use a version with trajectories, whose name ends in T-1."
        )


def vanishing_notes(others: Sequence[Track], last_step: int, s: float, reach: float) -> list[str]:
    """Name the vehicles whose recording ends where the ego, which starts at `s`, may get to."""
    gone = [
        track
        for track in others
        if not track.static and track.last_step < last_step and s < track.rows[-1, c.S] < s + reach
    ]
    if not gone:
        return []
    return [
        f"Vehicles that vanish within the ego's reach, as their recording ends: {listed_ids(gone)}."
    ]
