"""What the splitting score may read about a drive, and the events that a result counts.

Failures grow out of the tracker's errors, which show in the ego's motion only later. So each step
notes what the stack expects, of itself and of the nearest vehicles, and the score sees how far that
was from the truth.
"""

import math

import numpy as np
from numba import njit

from stlams_ros.driving import columns as col
from stlams_ros.sampling.system import State

_NEAREST, _TRACK_WIDTH = 3, 6
_SLOT, _NEXT_S, _NEXT_D, _SPEED, _ACCELERATION, _SWERVE = range(_TRACK_WIDTH)
_ERRORS = _TRACK_WIDTH - 1
_EGO_COLUMNS = (col.S, col.D, col.HEADING, col.SPEED)
_PLAN_WIDTH = 3 * col.WAYPOINTS
_EXPECTED_WIDTH = _PLAN_WIDTH + _NEAREST * _TRACK_WIDTH
# Features start with the command that led to the sample, so they are enough to drive it again.
FEATURE_COMMAND = slice(0, col.COMMAND_WIDTH)
# A user's stack shows no plan, and its command's shift takes that place.
PLAN_SHIFT = slice(0, 2)
FEATURE_STACK_COMMAND = slice(0, col.COMMAND_SHIFT.stop)
_FEATURE_EGO = col.COMMAND_WIDTH + _PLAN_WIDTH
_FEATURE_ERRORS = _FEATURE_EGO + len(_EGO_COLUMNS)
FEATURE_WIDTH = _FEATURE_ERRORS + _NEAREST * _ERRORS


def expectations(
    tracks: np.ndarray, predictions: np.ndarray, waypoints: np.ndarray | None = None
) -> np.ndarray:
    """Return, a row, the planner's waypoints (zeros if unknown) and then the nearest tracks."""
    expected = np.zeros((len(tracks), _EXPECTED_WIDTH))
    if waypoints is not None:
        expected[:, :_PLAN_WIDTH] = waypoints.reshape(len(tracks), _PLAN_WIDTH)
    _note_nearest(tracks, predictions, expected)
    return expected


def before_first_step(n: int) -> State:
    """Return the `commands` and `expected` of a state that no step has led to."""
    return {
        "commands": np.zeros((n, col.COMMAND_WIDTH)),
        "expected": np.zeros((n, _EXPECTED_WIDTH)),
    }


def last_step(state: State, old_name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the state's `commands` and `expected`.

    Older snapshots hold both in one array, `old_name`. A row has zeros in the form that it lacks.
    """
    if old_name not in state:
        return state["commands"], state["expected"]
    commands, expected = np.split(state[old_name], [col.COMMAND_WIDTH], axis=1)
    return commands + state.get("commands", 0.0), expected + state.get("expected", 0.0)


def score_features(world: np.ndarray, commands: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return (n, FEATURE_WIDTH): the last command and plan, the ego, and the tracker's errors."""
    features = np.zeros((len(world), FEATURE_WIDTH))
    features[:, FEATURE_COMMAND] = commands
    _fill_features(world, expected, features)
    return features


def event_counts(commands: np.ndarray) -> dict[str, np.ndarray]:
    return {"planner_fallbacks": commands[:, col.COMMAND_FALLBACK]}


@njit(cache=True, nogil=True)
def _note_nearest(tracks: np.ndarray, predictions: np.ndarray, expected: np.ndarray) -> None:
    """Write the nearest tracks into `expected`, in slot order so that columns keep their sense."""
    others = predictions.shape[1]
    distance, watched = np.empty(others), np.empty(others, np.bool_)
    for row in range(tracks.shape[0]):
        for other in range(others):
            along = tracks[row, other + 1, col.S] - tracks[row, col.EGO, col.S]
            across = tracks[row, other + 1, col.D] - tracks[row, col.EGO, col.D]
            present = tracks[row, other + 1, col.PRESENT] > 0.0
            distance[other] = along * along + across * across if present else math.inf
            watched[other] = False
        for _ in range(min(_NEAREST, others)):
            nearest = -1
            for other in range(others):
                if not watched[other] and (nearest < 0 or distance[other] < distance[nearest]):
                    nearest = other
            watched[nearest] = True
        at = _PLAN_WIDTH
        for other in range(others):
            if watched[other] and distance[other] < math.inf:
                expected[row, at + _SLOT] = other + 1
                expected[row, at + _NEXT_S] = predictions[row, other, 1, 0]
                expected[row, at + _NEXT_D] = predictions[row, other, 1, 1]
                expected[row, at + _SPEED] = tracks[row, other + 1, col.SPEED]
                expected[row, at + _ACCELERATION] = tracks[row, other + 1, col.ACCELERATION]
                swerve = predictions[row, other, -1, 1] - predictions[row, other, 0, 1]
                expected[row, at + _SWERVE] = swerve
            at += _TRACK_WIDTH * watched[other]


@njit(cache=True, nogil=True)
def _fill_features(world: np.ndarray, expected: np.ndarray, features: np.ndarray) -> None:
    for row in range(world.shape[0]):
        for column in range(_PLAN_WIDTH):
            features[row, col.COMMAND_WIDTH + column] = expected[row, column]
        for i, column in enumerate(_EGO_COLUMNS):
            features[row, _FEATURE_EGO + i] = world[row, col.EGO, column]
        for i in range(_NEAREST):
            at, to = _PLAN_WIDTH + i * _TRACK_WIDTH, _FEATURE_ERRORS + i * _ERRORS
            slot = int(expected[row, at + _SLOT])
            if slot == col.EGO or world[row, slot, col.PRESENT] == 0.0:
                continue
            truth = world[row, slot]
            features[row, to] = expected[row, at + _NEXT_S] - truth[col.S]
            features[row, to + 1] = expected[row, at + _NEXT_D] - truth[col.D]
            features[row, to + 2] = expected[row, at + _SPEED] - truth[col.SPEED]
            features[row, to + 3] = expected[row, at + _ACCELERATION] - truth[col.ACCELERATION]
            features[row, to + 4] = expected[row, at + _SWERVE]
