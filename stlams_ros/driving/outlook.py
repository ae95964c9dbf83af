"""What the splitting score may read about a drive, and the events that a result counts.

Failures grow out of the tracker's errors, which show in the ego's motion only later. So a command
carries the beliefs that it was based on, and the score sees how far they were from the truth.
"""

import math

import numpy as np
from numba import njit

from stlams_ros.driving import columns as col

_SLOT, _NEXT_S, _NEXT_D, _SPEED, _ACCELERATION, _SWERVE = range(col.BELIEF_WIDTH)
_ERRORS = col.BELIEF_WIDTH - 1
_EGO_COLUMNS = (col.S, col.D, col.HEADING, col.SPEED)
# Features start with the command that led to the sample, so they are enough to drive it again.
FEATURE_COMMAND = slice(0, col.COMMAND_OUTLOOK)
_FEATURE_EGO = col.COMMAND_BELIEFS
_FEATURE_ERRORS = _FEATURE_EGO + len(_EGO_COLUMNS)
FEATURE_WIDTH = _FEATURE_ERRORS + col.BELIEFS * _ERRORS


def score_features(world: np.ndarray, command: np.ndarray) -> np.ndarray:
    """Return (n, FEATURE_WIDTH): the last command and plan, the ego, and the tracker's errors."""
    features = np.zeros((len(world), FEATURE_WIDTH))
    _fill_features(world, command, features)
    return features


def event_counts(command: np.ndarray) -> dict[str, np.ndarray]:
    return {"planner_fallbacks": command[:, col.COMMAND_FALLBACK]}


@njit(cache=True, nogil=True)
def note_beliefs(tracks: np.ndarray, predictions: np.ndarray, commands: np.ndarray) -> None:
    """Write the nearest tracks into `commands`, in slot order so that columns keep their sense."""
    others = predictions.shape[1]
    distance, watched = np.empty(others), np.empty(others, np.bool_)
    for row in range(tracks.shape[0]):
        for other in range(others):
            along = tracks[row, other + 1, col.S] - tracks[row, col.EGO, col.S]
            across = tracks[row, other + 1, col.D] - tracks[row, col.EGO, col.D]
            present = tracks[row, other + 1, col.PRESENT] > 0.0
            distance[other] = along * along + across * across if present else math.inf
            watched[other] = False
        for _ in range(min(col.BELIEFS, others)):
            nearest = -1
            for other in range(others):
                if not watched[other] and (nearest < 0 or distance[other] < distance[nearest]):
                    nearest = other
            watched[nearest] = True
        at = col.COMMAND_BELIEFS
        for other in range(others):
            if watched[other] and distance[other] < math.inf:
                commands[row, at + _SLOT] = other + 1
                commands[row, at + _NEXT_S] = predictions[row, other, 1, 0]
                commands[row, at + _NEXT_D] = predictions[row, other, 1, 1]
                commands[row, at + _SPEED] = tracks[row, other + 1, col.SPEED]
                commands[row, at + _ACCELERATION] = tracks[row, other + 1, col.ACCELERATION]
                swerve = predictions[row, other, -1, 1] - predictions[row, other, 0, 1]
                commands[row, at + _SWERVE] = swerve
            at += col.BELIEF_WIDTH * watched[other]


@njit(cache=True, nogil=True)
def _fill_features(world: np.ndarray, command: np.ndarray, features: np.ndarray) -> None:
    for row in range(world.shape[0]):
        for column in range(col.COMMAND_BELIEFS):
            features[row, column] = command[row, column]
        for i, column in enumerate(_EGO_COLUMNS):
            features[row, _FEATURE_EGO + i] = world[row, col.EGO, column]
        for i in range(col.BELIEFS):
            at, to = col.COMMAND_BELIEFS + i * col.BELIEF_WIDTH, _FEATURE_ERRORS + i * _ERRORS
            slot = int(command[row, at + _SLOT])
            if slot == col.EGO or world[row, slot, col.PRESENT] == 0.0:
                continue
            truth = world[row, slot]
            features[row, to] = command[row, at + _NEXT_S] - truth[col.S]
            features[row, to + 1] = command[row, at + _NEXT_D] - truth[col.D]
            features[row, to + 2] = command[row, at + _SPEED] - truth[col.SPEED]
            features[row, to + 3] = command[row, at + _ACCELERATION] - truth[col.ACCELERATION]
            features[row, to + 4] = command[row, at + _SWERVE]
