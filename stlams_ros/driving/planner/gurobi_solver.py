"""The paper's way to solve the problem: a convex pre-solve in CVXPY, then Gurobi from there.

Gurobi's nonlinear barrier finds a local minimum, so it is started once for each lane in reach.
The model has 8 variables a step and 5 more, which fits the free licence up to 24 steps.
"""

import math

import numpy as np

from stlams_ros.driving.planner import problem as pb
from stlams_ros.driving.planner.compiled_solver import roll_out
from stlams_ros.driving.planner.cost import PLAN_WIDTH, nearest_lane, next_state
from stlams_ros.driving.planner.presolve import ConvexPresolve
from stlams_ros.errors import InputError, RunError
from stlams_ros.extras import require

gp = require("gurobipy", "gurobi")

_FREE_HORIZON = 24
# An iteration limit, unlike a time limit, gives the same answer on a busy machine.
_PARAMETERS = {"OutputFlag": 0, "Threads": 1, "OptimalityTarget": 1, "NLBarIterLimit": 200}
_MOST_REASSIGNMENTS = 3
_OWN_YAW_RATES = -1


class GurobiSolver:
    def __init__(self, tuning: pb.Tuning, horizon: int) -> None:
        self._tuning, self._horizon = tuning, horizon
        self._presolve = ConvexPresolve(tuning, horizon)
        try:
            self._environment = gp.Env(params=_PARAMETERS)
        except gp.GurobiError as error:
            raise RunError(f"Gurobi did not start: {error}") from error

    def __reduce__(self) -> tuple[type, tuple[pb.Tuning, int]]:
        # A licence environment belongs to one process.
        return GurobiSolver, (self._tuning, self._horizon)

    def solve(self, problems: pb.Problems, guesses: np.ndarray, t: int) -> tuple[np.ndarray, ...]:
        """Return the plans and their costs, NaN where there is none."""
        plans = np.zeros((len(guesses), self._horizon + 1, PLAN_WIDTH))
        costs = np.full(len(guesses), math.nan)
        for row in range(len(guesses)):
            problem = pb.Problems(*(array[row] for array in problems))
            found = [self._toward(problem, lane) for lane in _lanes_in_reach(problem)]
            if solved := [pair for pair in found if pair and math.isfinite(pair[0])]:
                costs[row], plans[row] = min(solved, key=lambda pair: pair[0])
        return plans, costs

    def _toward(self, problem: pb.Problems, lane: int) -> tuple[float, np.ndarray] | None:
        inputs = self._presolve.inputs(problem, problem.course[-1, lane])
        if inputs is None:
            return None
        cost, plan = self._drive(problem, inputs)
        # "The nearest lane" is no smooth function: fix it a step, and solve again if it changes.
        for _ in range(_MOST_REASSIGNMENTS):
            centres = _nearest_centres(problem.course, plan)
            inputs = self._optimise(problem, plan, centres)
            if inputs is None:
                break  # the pre-solve's plan is the feasible action that is always at hand
            cost, plan = self._drive(problem, inputs)
            if centres == _nearest_centres(problem.course, plan):
                break
        return cost, plan

    def _drive(self, problem: pb.Problems, inputs: np.ndarray) -> tuple[float, np.ndarray]:
        plan = np.zeros((self._horizon + 1, PLAN_WIDTH))
        return roll_out(self._tuning, tuple(problem), inputs, _OWN_YAW_RATES, plan), plan

    def _optimise(
        self, problem: pb.Problems, guess: np.ndarray, centres: list[float]
    ) -> np.ndarray | None:
        with gp.Model(env=self._environment) as model:
            inputs = _build(model, self._tuning, problem, guess, centres)
            try:
                model.optimize()
            except gp.GurobiError as error:
                if error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
                    raise InputError(
                        f"planner.horizon: {self._horizon} steps are more than Gurobi's free "
                        f"licence allows. Use at most {_FREE_HORIZON}, or the `compiled` solver."
                    ) from error
                raise RunError(f"Gurobi failed: {error}") from error
            if model.Status not in (gp.GRB.OPTIMAL, gp.GRB.LOCALLY_OPTIMAL):
                return None
            return np.array([[variable.X for variable in pair] for pair in inputs])


def _lanes_in_reach(problem: pb.Problems) -> list[int]:
    own = nearest_lane(problem.course, len(problem.course) - 1, problem.start[pb.D])
    end = problem.course[-1]
    return [i for i in (own, own + 1, own - 1) if pb.CENTRES <= i < len(end) and end[i] < math.inf]


def _nearest_centres(course: np.ndarray, plan: np.ndarray) -> list[float]:
    return [course[k, nearest_lane(course, k, plan[k, pb.D])] for k in range(len(plan))]


def _build(
    model: "gp.Model",  # type: ignore[name-defined]
    tuning: pb.Tuning,
    problem: pb.Problems,
    guess: np.ndarray,
    centres: list[float],
) -> list:
    """Write the problem into `model`, started at `guess`. Return the input variables."""
    start, aims, course = (array.tolist() for array in problem[:3])
    starts = []

    def variable(value: float, low: float = -math.inf, high: float = math.inf):  # noqa: ANN202
        starts.append((model.addVar(low, high), value))
        return starts[-1][0]

    state = [variable(value, value, value) for value in start[: pb.LAST_ACCELERATION]]
    last, inputs, cost, fields = start[pb.LAST_ACCELERATION], [], gp.QuadExpr(), []
    limits = (tuning.max_acceleration, aims[pb.YAW_RATE_LIMIT])
    for k in range(1, len(course)):
        curvature, stretch = course[k - 1][pb.CURVATURE], course[k - 1][pb.STRETCH]
        acceleration, yaw_rate = (
            variable(guess[k - 1, pb.STATE_SIZE + i], -limit, limit)
            for i, limit in enumerate(limits)
        )
        moved = next_state(
            *state, acceleration, yaw_rate, curvature, stretch, tuning.dt, tuning.rear_axle
        )
        state = s, d, heading, speed = [variable(value) for value in guess[k, : len(moved)]]
        for now, expression in zip(state, moved, strict=True):
            model.addGenConstrNL(now, expression)
        off_road, past_limit = variable(0.0), variable(0.0)
        model.addLConstr(d - off_road >= course[k][pb.RIGHT_BOUND])
        model.addLConstr(d - off_road <= course[k][pb.LEFT_BOUND])
        model.addLConstr(speed - past_limit >= 0.0)
        model.addLConstr(speed - past_limit <= tuning.max_speed)
        cost += tuning.destination * aims[pb.GOAL_PULL] * (aims[pb.GOAL_S] - s)
        for weight, term in (
            (tuning.destination, d - tuning.goal_d),
            (tuning.speed, speed - aims[pb.AIM_SPEED]),
            (tuning.acceleration, acceleration),
            (tuning.yaw_rate, yaw_rate - curvature * start[pb.SPEED]),
            (tuning.jerk, (acceleration - last) / tuning.dt),
            (tuning.heading, heading),
            (tuning.lane_centre, d - centres[k]),
            (pb.LIMIT_WEIGHT, off_road),
            (pb.LIMIT_WEIGHT, past_limit),
        ):
            cost += weight * term * term
        for path, (along, across) in zip(problem.paths, problem.sharpness.tolist(), strict=True):
            if along:
                u, w = (s - float(path[k, 0])) * along, (d - float(path[k, 1])) * across
                exponent = gp.nlfunc.square(u) + gp.nlfunc.square(gp.nlfunc.square(w))
                fields.append(gp.nlfunc.exp(-exponent))
        last = acceleration
        inputs.append((acceleration, yaw_rate))
    if fields:
        potential = variable(0.0)
        model.addGenConstrNL(potential, sum(fields[1:], fields[0]))
        cost += tuning.obstacle * potential
    model.setObjective(cost)
    model.update()
    model.setAttr("PStart", *map(list, zip(*starts, strict=True)))
    return inputs
