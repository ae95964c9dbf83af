"""Ties the lateral modes to the lanes around a vehicle, and predicts its way across the road."""

import numpy as np
from numba import njit

from stlams_ros.driving.road import Road, grid_index, lane_at
from stlams_ros.driving.tracker.imm import MEAN, PROBABILITY
from stlams_ros.driving.tracker.models import ACROSS_MODES, GAINS, LANES

_OFFSET = 8  # where a lateral model's offset starts, after two 2 by 2 matrices
_LANE_CHANGE_SPEED = 4.0  # m/s; a slower vehicle is pulled toward a lane's centre less


@njit(cache=True, nogil=True)
def aim_modes(road: Road, s: float, d: float, speed: float, targets: np.ndarray) -> int:
    """Write the d that the right, own and left modes steer for, and return the own lane."""
    lane, i = lane_at(road, s, d), grid_index(road, s)
    on_road = road.right[lane, i] - 1.0 < d < road.left[lane, i] + 1.0
    # A parked car, or one beside the road, stays where it is.
    pull = min(1.0, (speed / _LANE_CHANGE_SPEED) ** 2) if on_road else 0.0
    for side in range(LANES):
        aim = lane + side - 1
        if not (0 <= aim < road.left.shape[0] and road.exists[aim, i]):
            aim = lane
        targets[side] = d + pull * (0.5 * (road.left[aim, i] + road.right[aim, i]) - d)
    return lane


@njit(cache=True, nogil=True)
def set_offsets(models: np.ndarray, targets: np.ndarray) -> None:
    """Make each mode's model rest at its target."""
    for mode in range(ACROSS_MODES):
        target = targets[mode // GAINS]
        models[mode, _OFFSET] = (1.0 - models[mode, 0]) * target
        models[mode, _OFFSET + 1] = -models[mode, 2] * target


@njit(cache=True, nogil=True)
def follow_lane_change(bank: np.ndarray, leftward: bool) -> None:
    """Relabel the modes of a vehicle that crossed a border: its target lane is now its own."""
    ahead, behind = (2 * GAINS, 0) if leftward else (0, 2 * GAINS)
    for gain in range(GAINS):
        for column in range(bank.shape[1]):
            # The lane left two behind lends its small probability to the one that came into reach.
            lent = bank[behind + gain, column]
            bank[behind + gain, column] = bank[GAINS + gain, column]
            bank[GAINS + gain, column] = bank[ahead + gain, column]
            if column == PROBABILITY:
                bank[ahead + gain, column] = lent


@njit(cache=True, nogil=True)
def predict_across(
    bank: np.ndarray, models: np.ndarray, targets: np.ndarray, path: np.ndarray
) -> None:
    """Write the expected d at each step of the horizon into `path[:, 1]`."""
    for k in range(path.shape[0]):
        path[k, 1] = 0.0
    for gain in range(GAINS):
        # The models are linear, so the modes of one gain can be predicted as their weighted sum.
        rest = error = rate = 0.0
        for side in range(LANES):
            mode = side * GAINS + gain
            rest += bank[mode, PROBABILITY] * targets[side]
            error += bank[mode, PROBABILITY] * (bank[mode, MEAN] - targets[side])
            rate += bank[mode, PROBABILITY] * bank[mode, MEAN + 1]
        for k in range(path.shape[0]):
            path[k, 1] += rest + error
            error, rate = (
                models[gain, 0] * error + models[gain, 1] * rate,
                models[gain, 2] * error + models[gain, 3] * rate,
            )
