"""The motion models of the modes (after Carvalho et al. 2014).

Along the road the state is (s, speed, acceleration), under constant speed or constant
acceleration. Across it the state is (d, its rate), pulled toward the centre of the lane to the
right, the vehicle's own lane or the lane to the left, with one of three damping gains.
Free motion across the road has the modes of that along it.
"""

import math
from typing import NamedTuple

import numpy as np

from stlams_ros.driving.tracker.imm import model_row
from stlams_ros.driving.tracker.settings import TrackerSettings

ALONG_MODES, ALONG_SIZE = 2, 3
LANES, GAINS = 3, 3  # lateral mode = lane * GAINS + gain
ACROSS_MODES, ACROSS_SIZE = LANES * GAINS, 2
_PERSISTENCE_PERIOD = 0.1  # s
_SERIES_TERMS = 20


class Models(NamedTuple):
    along: np.ndarray
    across: np.ndarray  # about a lane's centre at d = 0
    free: bool  # whether `along` also serves across the road
    dt: float
    persistence: float  # over one step
    position_variance: float
    acceleration_kept: float  # over one predicted step
    max_misses: float


def _exponential(matrix: np.ndarray) -> np.ndarray:
    # Importing scipy.linalg for this alone would add a fifth of a second to every start.
    halvings = max(0, math.ceil(math.log2(np.abs(matrix).sum())))
    small = matrix / 2**halvings
    series = sum(np.linalg.matrix_power(small, i) / math.factorial(i) for i in range(_SERIES_TERMS))
    return np.linalg.matrix_power(np.asarray(series), 2**halvings)


def _noise(sd: float, *effect: float) -> np.ndarray:
    return sd**2 * np.outer(effect, effect)


def build_models(settings: TrackerSettings, dt: float) -> Models:
    steady = model_row(
        np.array([[1, dt, 0], [0, 1, 0], [0, 0, 0]]),
        _noise(settings.steady_acceleration_sd, dt**2 / 2, dt, 1),
    )
    accelerating = model_row(
        np.array([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]]),
        _noise(settings.jerk_sd, dt**3 / 6, dt**2 / 2, dt),
    )
    one_lane = [
        model_row(
            _exponential(np.array([[0, 1], [-settings.stiffness, -damping]]) * dt),
            _noise(settings.lateral_acceleration_sd, dt**2 / 2, dt),
        )
        for damping in np.linspace(settings.least_damping, settings.most_damping, GAINS)
    ]
    return Models(
        along=np.array([steady, accelerating]),
        across=np.array(one_lane * LANES),
        free=settings.lateral == "free",
        dt=float(dt),
        # Below one half, a mode of two would be likelier to switch than to last.
        persistence=max(0.5, settings.persistence ** (dt / _PERSISTENCE_PERIOD)),
        position_variance=settings.position_sd**2,
        acceleration_kept=math.exp(-dt / settings.acceleration_fade),
        max_misses=float(round(settings.drop_after / dt)),
    )
