"""The paper's way to solve the problem: a convex pre-solve in CVXPY, then Gurobi from there.

Gurobi solves a sequence of quadratic programs, each a model of the problem about the last plan.
That finds a local minimum, so it is started from the last step's plan, and from a pre-solve for
each lane in reach. A program has 8 variables a step and 4 more, which fits the free licence up to
24 steps with any number of vehicles. The problem as one nonlinear model would not: that licence
also limits the size of expressions.
"""

import math
from typing import Any

import numpy as np

from stlams_ros.driving.planner import problem as pb
from stlams_ros.driving.planner.compiled_solver import NO_LANE, roll_out
from stlams_ros.driving.planner.cost import INPUTS, PLAN_WIDTH, nearest_lane, next_state
from stlams_ros.driving.planner.presolve import ConvexPresolve
from stlams_ros.errors import InputError, RunError
from stlams_ros.extras import require

gp = require("gurobipy", "gurobi")

_FREE_HORIZON = 24
_MAX_PROGRAMS = 30
_TOLERANCE = 1e-4  # stop once a program saves less than this share of the cost
_STEPS = [0.5**i for i in range(8)]
_MOVED = pb.LAST_ACCELERATION  # s, d, heading and speed


class GurobiSolver:
    def __init__(self, tuning: pb.Tuning, horizon: int) -> None:
        self._tuning, self._horizon = tuning, horizon
        self._presolve = ConvexPresolve(tuning, horizon)
        try:
            # One thread and no time limit, so that a busy machine gives the same answer.
            self._environment = gp.Env(params={"OutputFlag": 0, "Threads": 1})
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
            centres = problem.course[-1, _lanes_in_reach(problem)]
            starts = [guesses[row], *(self._presolve.inputs(problem, d) for d in centres)]
            found = [self._descend(problem, inputs) for inputs in starts if inputs is not None]
            if solved := [pair for pair in found if math.isfinite(pair[0])]:
                costs[row], plans[row] = min(solved, key=lambda pair: pair[0])
        return plans, costs

    def _descend(self, problem: pb.Problems, inputs: np.ndarray) -> tuple[float, np.ndarray]:
        cost, plan = self._drive(problem, inputs)
        for _ in range(_MAX_PROGRAMS if math.isfinite(cost) else 0):
            inputs, best = plan[:-1, INPUTS : INPUTS + 2], self._optimise(problem, plan)
            if best is None:
                break  # the plan so far keeps to the inputs' limits, so it can be used
            trials = (self._drive(problem, inputs + step * (best - inputs)) for step in _STEPS)
            before = cost
            cost, plan = next((trial for trial in trials if trial[0] < before), (cost, plan))
            if before - cost < _TOLERANCE * cost:
                break
        return cost, plan

    def _drive(self, problem: pb.Problems, inputs: np.ndarray) -> tuple[float, np.ndarray]:
        plan = np.zeros((self._horizon + 1, PLAN_WIDTH))
        return roll_out(self._tuning, tuple(problem), inputs, NO_LANE, plan), plan

    def _optimise(self, problem: pb.Problems, plan: np.ndarray) -> np.ndarray | None:
        with gp.Model(env=self._environment) as model:
            inputs = _build(model, self._tuning, problem, plan)
            try:
                model.optimize()
            except gp.GurobiError as error:
                if error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
                    raise InputError(
                        f"planner.horizon: {self._horizon} steps are more than Gurobi's free "
                        f"licence allows. Use at most {_FREE_HORIZON}, or the `compiled` solver."
                    ) from error
                raise RunError(f"Gurobi failed: {error}") from error
            if model.Status != gp.GRB.OPTIMAL:
                return None
            return np.array([[variable.X for variable in pair] for pair in inputs])


def _lanes_in_reach(problem: pb.Problems) -> list[int]:
    own = nearest_lane(problem.course, len(problem.course) - 1, problem.start[pb.D])
    end = problem.course[-1]
    return [i for i in (own, own + 1, own - 1) if pb.CENTRES <= i < len(end) and end[i] < math.inf]


def _jacobians(tuning: pb.Tuning, course: np.ndarray, plan: np.ndarray) -> np.ndarray:
    """Return the model's derivatives along the plan, (horizon, 4, 6), by complex steps."""
    step = 1e-20
    point = np.c_[plan[:-1, :_MOVED], plan[:-1, INPUTS : INPUTS + 2]]
    nudged: Any = (point[:, None] + 1j * step * np.eye(point.shape[1])).transpose(2, 0, 1)
    road: Any = course[:-1, [pb.CURVATURE, pb.STRETCH]].T[..., None]
    arguments = [*nudged, *road, tuning.dt, tuning.rear_axle]
    return np.imag(next_state(*arguments)).transpose(1, 0, 2) / step


def _field_roots(problem: pb.Problems, plan: np.ndarray, k: int) -> list[list[float]]:
    """Return the square root of each part of a field at step k, and its slopes by s and d."""
    counted = problem.sharpness[:, pb.WIDE] > 0
    sharpness, apart = problem.sharpness[counted], plan[k, [pb.S, pb.D]] - problem.paths[counted, k]
    along, across = sharpness[:, [pb.WIDE, pb.CORE]], sharpness[:, [pb.ACROSS]]
    u, w = apart[:, :1] * along, apart[:, 1:] * across
    root = np.sqrt(pb.PART_WEIGHTS) * np.exp(-(u**2 + w**4) / 2)
    roots = np.stack([root, -root * u * along, -2 * root * w**3 * across], axis=-1)
    return roots[root > 1e-5].tolist()


def _build(model: Any, tuning: pb.Tuning, problem: pb.Problems, plan: np.ndarray) -> list:
    """Write the quadratic program about `plan` into `model`. Return its input variables."""
    start, aims, course = (array.tolist() for array in problem[:3])
    limits = (tuning.max_acceleration, aims[pb.YAW_RATE_LIMIT])
    state = [model.addVar(value, value) for value in start[:_MOVED]]
    last, inputs, cost = start[pb.LAST_ACCELERATION], [], gp.QuadExpr()
    for k, jacobian in enumerate(_jacobians(tuning, problem.course, plan), start=1):
        acceleration, yaw_rate = (model.addVar(-limit, limit) for limit in limits)
        about = np.r_[plan[k - 1, :_MOVED], plan[k - 1, INPUTS : INPUTS + 2]]
        causes = [*state, acceleration, yaw_rate]
        state = s, d, heading, speed = [model.addVar(-math.inf) for _ in range(_MOVED)]
        for now, slopes, planned in zip(state, jacobian, plan[k, :_MOVED], strict=True):
            model.addLConstr(now - gp.LinExpr(slopes.tolist(), causes) == planned - slopes @ about)
        off_road, past_limit = model.addVar(-math.inf), model.addVar(-math.inf)
        model.addLConstr(d - off_road >= course[k][pb.RIGHT_BOUND])
        model.addLConstr(d - off_road <= course[k][pb.LEFT_BOUND])
        model.addLConstr(speed - past_limit >= 0.0)
        model.addLConstr(speed - past_limit <= aims[pb.TOP_SPEED])
        further, aside = s - float(plan[k, pb.S]), d - float(plan[k, pb.D])
        squares = [
            (tuning.destination, d - aims[pb.GOAL_D]),
            (tuning.speed, speed - aims[pb.AIM_SPEED]),
            (tuning.acceleration, acceleration),
            (tuning.yaw_rate, yaw_rate - course[k - 1][pb.CURVATURE] * start[pb.SPEED]),
            (tuning.jerk, (acceleration - last) / tuning.dt),
            (tuning.heading, heading),
            (tuning.lane_centre, d - course[k][nearest_lane(problem.course, k, plan[k, pb.D])]),
            (tuning.limit_weight, off_road),
            (tuning.limit_weight, past_limit),
        ]
        for root, by_s, by_d in _field_roots(problem, plan, k):
            squares.append((tuning.obstacle, root + by_s * further + by_d * aside))
        for weight, term in squares:
            cost.add(term * term, weight)
        cost.add(s, -tuning.destination * aims[pb.GOAL_PULL])
        last = acceleration
        inputs.append((acceleration, yaw_rate))
    model.setObjective(cost)
    return inputs
