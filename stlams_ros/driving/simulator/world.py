"""The simulator as a step function over a batch."""

import math

import numpy as np
from numba import njit

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import Road
from stlams_ros.driving.scenario import Scenario
from stlams_ros.driving.simulator.adjust import adjusted
from stlams_ros.driving.simulator.ego import drive_ego
from stlams_ros.driving.simulator.settings import SimulatorSettings
from stlams_ros.driving.simulator.traffic import drive_traffic, place, trace_paths
from stlams_ros.errors import RunError
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.system import State

_NO_ORDER = np.zeros((0, 0), np.int64)


class Simulator:
    """The state is `vehicles`, the true world.

    Traffic that is random or reactive adds `travel`, each vehicle's distance along its path.
    """

    def __init__(self, scenario: Scenario, settings: SimulatorSettings) -> None:
        self.steps, self.dt = scenario.steps, scenario.dt
        self._road, self._recorded = scenario.road, adjusted(scenario, settings.vehicles)
        self._limits = (
            settings.wheelbase,
            settings.max_speed,
            settings.max_acceleration,
            settings.max_yaw_rate,
            math.tan(settings.max_steering_angle) / settings.wheelbase,
        )
        self._idm = (
            settings.idm_time_gap,
            settings.idm_standstill_gap,
            settings.idm_acceleration,
            settings.idm_braking,
            settings.idm_max_braking,
        )
        self._actuation_sd = _if_any(settings.acceleration_sd, settings.yaw_rate_sd)
        self._start_sd = _if_any(
            settings.start_position_sd,
            settings.start_offset_sd,
            settings.start_heading_sd,
            settings.start_speed_sd,
        )
        self._traffic_sd = _if_any(
            settings.traffic_acceleration_sd,
            settings.traffic_start_position_sd,
            settings.traffic_start_speed_sd,
        )
        self._reactive = settings.traffic == "idm"
        replayed = not self._reactive and self._traffic_sd is None
        self._paths = None if replayed else trace_paths(self._recorded)

    def reset(self, n: int, noise: Noise) -> State:
        """Return the world at sample 0."""
        vehicles = self._recorded[:1].repeat(n, axis=0)
        if self._start_sd is not None:
            _scatter_ego(self._road, noise.normal(4) * self._start_sd, vehicles)
        vehicles[:, c.EGO, c.SPEED] = np.maximum(vehicles[:, c.EGO, c.SPEED], 0.0)
        state = {"vehicles": vehicles}
        if self._paths is not None:
            state["travel"] = np.zeros(vehicles.shape[:2])
            self._move_traffic(vehicles, state, 0, noise)
        return state

    def step(self, state: State, t: int, commands: np.ndarray, noise: Noise) -> State:
        """Return the world at sample t + 1."""
        before = state["vehicles"]
        after = self._recorded[t + 1 : t + 2].repeat(len(before), axis=0)
        inputs = commands = np.array(commands, dtype=np.float64, order="C")
        if self._actuation_sd is not None:
            inputs = commands[:, :2] + noise.normal(2) * self._actuation_sd
        start = before
        if (shift := commands[:, c.COMMAND_SHIFT]).any():
            start = before.copy()
            start[:, c.EGO, [c.X, c.Y]] += shift
        if not drive_ego(self._road, start, inputs, self._limits, self.dt, after):
            raise RunError(f"The planner's command at step {t} is not a finite number.")
        new_state = {"vehicles": after}
        if self._paths is not None:
            new_state["travel"] = state["travel"].copy()
            self._move_traffic(before, new_state, t + 1, noise)
        return new_state

    def terminated(self, state: State) -> np.ndarray:
        """No rollout ends before the last step."""
        return np.zeros(len(state["vehicles"]), bool)

    def counts(self, state: State) -> dict[str, np.ndarray]:
        return {}

    def _move_traffic(self, before: np.ndarray, state: State, sample: int, noise: Noise) -> None:
        assert self._paths is not None
        n, slots = before.shape[:2]
        if self._traffic_sd is None:
            chance = np.zeros((n, slots, 3))
        else:
            chance = noise.normal(slots, 3) * self._traffic_sd
        order = np.argsort(before[:, :, c.S], kind="stable") if self._reactive else _NO_ORDER
        drive_traffic(
            self._road,
            self._paths,
            sample,
            self.dt,
            self._idm,
            np.ascontiguousarray(order),
            chance,
            before,
            state["travel"],
            state["vehicles"],
        )


def _if_any(*deviations: float) -> np.ndarray | None:
    return np.array(deviations) if any(deviations) else None


@njit(cache=True, nogil=True)
def _scatter_ego(road: Road, shifts: np.ndarray, vehicles: np.ndarray) -> None:
    for row in range(vehicles.shape[0]):
        ego, shift = vehicles[row, c.EGO], shifts[row]
        place(road, ego, ego[c.S] + shift[0], ego[c.D] + shift[1], ego[c.HEADING] + shift[2])
        ego[c.SPEED] += shift[3]
