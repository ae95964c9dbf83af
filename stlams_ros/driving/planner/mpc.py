"""The planner as a step of the loop: pose the problem, solve it, apply the first input."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from numba import njit

from stlams_ros.driving import columns as col
from stlams_ros.driving.planner.compiled_solver import CompiledSolver
from stlams_ros.driving.planner.cost import INPUTS
from stlams_ros.driving.planner.problem import (
    ACCELERATION,
    HEADING,
    SPEED,
    YAW_RATE,
    D,
    Problems,
    S,
    Tuning,
    pose_problems,
)
from stlams_ros.driving.planner.setpoint import Setpoints
from stlams_ros.driving.planner.settings import PlannerSettings
from stlams_ros.driving.scenario import Scenario
from stlams_ros.driving.simulator import SimulatorSettings
from stlams_ros.driving.tracker import Tracks
from stlams_ros.sampling.system import State

_DEFAULT_HORIZON = 2.0  # s
# Test scenarios bring the ego to the brink of a collision. There, soft limits would let it flee off
# the road, or speed up to be through the other's field sooner. And an ego that has stopped
# askew at a firm edge must count on steering as it pulls away, or it stays there.
_SOFT_LIMITS = {"limit_weight": 2000.0, "overspeed": math.inf, "steering_speed": 0.1}
_FIRM_LIMITS = {"limit_weight": 50_000.0, "overspeed": 1.0, "steering_speed": 1.5}
_CREEPING, _ASKEW = 0.5, 0.05  # m/s and rad


class Plan(NamedTuple):
    commands: np.ndarray  # (n, COMMAND_WIDTH)
    waypoints: np.ndarray  # (n, WAYPOINTS, 3); zeros where the solver failed


class Solver(Protocol):
    def solve(self, problems: Problems, guesses: np.ndarray, t: int) -> tuple[np.ndarray, ...]: ...


def horizon_steps(settings: PlannerSettings, dt: float) -> int:
    return settings.horizon or min(max(round(_DEFAULT_HORIZON / dt), 4), 200)


def build_tuning(scenario: Scenario, vehicle: SimulatorSettings, own: PlannerSettings) -> Tuning:
    goal_s, goal_d = scenario.goal or (-math.inf, scenario.ego_start[col.D])
    has_story = scenario.handover is not None
    figures = {
        **own.weights.model_dump(),
        **own.model_dump(include={"speed_reach", "headway", "margin_along", "margin_across"}),
        **vehicle.model_dump(include={"max_speed", "max_acceleration", "max_yaw_rate"}),
        **(_FIRM_LIMITS if has_story else _SOFT_LIMITS),
        "dt": scenario.dt,
        "max_curvature": math.tan(vehicle.max_steering_angle) / vehicle.wheelbase,
        "rear_axle": vehicle.wheelbase / 2,
        "goal_s": goal_s,
        "goal_d": goal_d if own.lane_changes and not has_story else math.nan,
    }
    numbers = {name: float(value) for name, value in figures.items()}
    return Tuning(**numbers, lane_changes=own.lane_changes, has_story=has_story)


class Planner:
    def __init__(
        self, scenario: Scenario, vehicle: SimulatorSettings, settings: PlannerSettings
    ) -> None:
        self._road, self._fallback_braking = scenario.road, float(settings.fallback_braking)
        self._horizon = horizon_steps(settings, scenario.dt)
        self._tuning = build_tuning(scenario, vehicle, settings)
        self._setpoints = Setpoints(scenario, settings.reference_speed)
        self.solver: Solver = CompiledSolver(self._tuning)
        if settings.solver == "gurobi":
            # Imported here because CVXPY and Gurobi are an optional extra, and slow to load.
            from stlams_ros.driving.planner.gurobi_solver import GurobiSolver

            self.solver = GurobiSolver(self._tuning, self._horizon)

    def reset(self, n: int) -> State:
        return {"guess": np.zeros((n, self._horizon, 2))} | self._setpoints.reset(n)

    def pose(self, tracks: Tracks, setpoints: np.ndarray | None = None) -> Problems:
        """Without `setpoints`, they are those of an ego that is handed over now."""
        if setpoints is None:
            _, setpoints = self._setpoints.step(
                self.reset(len(tracks.vehicles)), 0, tracks.vehicles
            )
        return pose_problems(self._road, self._tuning, setpoints, *tracks)

    def step(self, state: State, t: int, tracks: Tracks) -> tuple[State, Plan]:
        kept, setpoints = self._setpoints.step(state, t, tracks.vehicles)
        plans, costs = self.solver.solve(self.pose(tracks, setpoints), state["guess"], t)
        guesses = np.zeros(state["guess"].shape)
        n = len(plans)
        plan = Plan(np.zeros((n, col.COMMAND_WIDTH)), np.zeros((n, col.WAYPOINTS, 3)))
        _issue(plans, costs, self._fallback_braking, guesses, *plan)
        if self._tuning.has_story:
            _pull_away(plans, self._horizon * self._tuning.dt, plan.commands)
        return {"guess": guesses} | kept, plan


@njit(cache=True, nogil=True)
def _issue(
    plans: np.ndarray,
    costs: np.ndarray,
    fallback_braking: float,
    guesses: np.ndarray,
    commands: np.ndarray,
    waypoints: np.ndarray,
) -> None:
    """Write each plan's first input as the command, and the rest as the next step's guess."""
    horizon = guesses.shape[1]
    for row in range(plans.shape[0]):
        if not math.isfinite(costs[row]):
            commands[row, col.COMMAND_ACCELERATION] = -fallback_braking
            commands[row, col.COMMAND_FALLBACK] = 1.0
            continue
        commands[row, col.COMMAND_ACCELERATION] = plans[row, 0, INPUTS + ACCELERATION]
        commands[row, col.COMMAND_YAW_RATE] = plans[row, 0, INPUTS + YAW_RATE]
        for point in range(col.WAYPOINTS):
            k = max(1, horizon >> (col.WAYPOINTS - 1 - point))
            for i, column in enumerate((S, D, SPEED)):
                waypoints[row, point, i] = plans[row, k, column]
        for k in range(horizon):
            for i in range(2):
                guesses[row, k, i] = plans[row, min(k + 1, horizon - 1), INPUTS + i]


@njit(cache=True, nogil=True)
def _pull_away(plans: np.ndarray, duration: float, commands: np.ndarray) -> None:
    """Start now where a plan first turns on the spot, which no car can, and then drives off."""
    for row in range(plans.shape[0]):
        gain = (plans[row, -1, SPEED] - plans[row, 0, SPEED]) / duration
        start, command = plans[row, 0], commands[row]
        stuck = start[SPEED] < _CREEPING and abs(start[HEADING]) > _ASKEW
        if stuck and gain > 0.0 and not command[col.COMMAND_FALLBACK]:
            command[col.COMMAND_ACCELERATION] = max(command[col.COMMAND_ACCELERATION], gain)
