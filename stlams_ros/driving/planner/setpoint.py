"""The speed and the lane that a planner is set to."""

import numpy as np
from numba import njit

from stlams_ros.driving import columns as col
from stlams_ros.driving.road import Road, lane_at
from stlams_ros.driving.scenario import Scenario
from stlams_ros.sampling.system import State

SET_SPEED, SET_LANE = range(2)
_AT_REST = 0.5  # m/s


class Setpoints:
    """A CommonRoad scenario has one for all rollouts, and so needs no state.

    Under a storyboard each rollout keeps the speed and the lane in which its ego is handed over.
    """

    def __init__(self, scenario: Scenario, asked_speed: float | None) -> None:
        self._road, self._handover = scenario.road, scenario.handover
        self._speed_is_fixed = asked_speed is not None
        speed = scenario.reference_speed if asked_speed is None else asked_speed
        start = scenario.ego_start
        self._usual = np.array([speed, lane_at(self._road, start[col.S], start[col.D])], float)

    def reset(self, n: int) -> State:
        return {} if self._handover is None else {"setpoint": np.tile(self._usual, (n, 1))}

    def step(self, state: State, t: int, vehicles: np.ndarray) -> tuple[State, np.ndarray]:
        """Return the state to keep, and each rollout's set speed and lane."""
        if self._handover is None:
            return {}, np.tile(self._usual, (len(vehicles), 1))
        setpoints = state["setpoint"]
        if t <= self._handover:
            speed = vehicles[:, col.EGO, col.SPEED]
            usual = self._speed_is_fixed | (speed < _AT_REST)
            speed = np.where(usual, self._usual[SET_SPEED], speed)
            setpoints = np.column_stack([speed, _ego_lanes(self._road, vehicles)])
        return {"setpoint": setpoints}, setpoints


@njit(cache=True, nogil=True)
def _ego_lanes(road: Road, vehicles: np.ndarray) -> np.ndarray:
    lanes = np.empty(len(vehicles))
    for row in range(len(vehicles)):
        lanes[row] = lane_at(road, vehicles[row, col.EGO, col.S], vehicles[row, col.EGO, col.D])
    return lanes


@njit(cache=True, nogil=True, inline="always")
def kept_lane(road: Road, lane: int, i: int) -> tuple[float, float]:
    """Return the set lane's right and left border at grid point i. Past its end, the nearest's."""
    kept, least = lane, np.inf
    if not road.exists[lane, i]:
        for other in range(road.left.shape[0]):
            apart = abs(road.left[other, i] - road.left[lane, i])
            if road.exists[other, i] and apart < least:
                kept, least = other, apart
    return road.right[kept, i], road.left[kept, i]
