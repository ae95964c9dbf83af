"""A convex simplification of the planning problem, which gives Gurobi a feasible start.

The model is linearised at the present speed. The lane is given, and the ego makes for it once it
has passed what is beside it there. In place of the potential fields, it stays behind the vehicles
that are ahead of it in its lane.
"""

import numpy as np

from stlams_ros.driving.planner import problem as pb
from stlams_ros.driving.planner.compiled_solver import lane_clear_from
from stlams_ros.driving.planner.cost import nearest_lane
from stlams_ros.extras import require

cp = require("cvxpy", "gurobi")

_KEPT_REACHES = 1.5  # of a vehicle's field, along the road
_GAP_WEIGHT = 20.0  # of the squared shortfall of that gap, m²


class ConvexPresolve:
    """Compiled once, with the figures of each problem as CVXPY parameters."""

    def __init__(self, tuning: pb.Tuning, horizon: int) -> None:
        self._dt, self._horizon = tuning.dt, horizon
        scalars = ("d", "heading", "speed", "last", "aim", "top", "max_yaw_rate")
        self._given = given = {name: cp.Parameter() for name in scalars}
        series = ("centre", "bend", "right", "left", "room")
        given |= {name: cp.Parameter(horizon) for name in series}
        self._inputs = cp.Variable((horizon, 2))
        acceleration, yaw_rate = self._inputs[:, pb.ACCELERATION], self._inputs[:, pb.YAW_RATE]
        way, d, heading, speed = (cp.Variable(horizon + 1) for _ in range(4))
        dt, turning = tuning.dt, yaw_rate - given["bend"]
        drift = given["speed"] * (heading[1:] + heading[:-1]) / 2 + tuning.rear_axle * yaw_rate
        constraints = [
            way[0] == 0,
            d[0] == given["d"],
            heading[0] == given["heading"],
            speed[0] == given["speed"],
            cp.diff(way) == dt * (speed[1:] + speed[:-1]) / 2,
            cp.diff(d) == dt * drift,
            cp.diff(heading) == dt * turning,
            cp.diff(speed) == dt * acceleration,
            cp.abs(acceleration) <= tuning.max_acceleration,
            cp.abs(yaw_rate) <= given["max_yaw_rate"],
        ]
        jerk = cp.hstack([acceleration[:1] - given["last"], cp.diff(acceleration)]) / dt
        terms = (
            (tuning.speed, speed[1:] - given["aim"]),
            (tuning.acceleration, acceleration),
            (tuning.yaw_rate, turning),
            (tuning.jerk, jerk),
            (tuning.heading, heading[1:]),
            (tuning.lane_centre + _GAP_WEIGHT, d[1:] - given["centre"]),
            (_GAP_WEIGHT, cp.pos(way[1:] - given["room"])),
            (tuning.limit_weight, cp.pos(d[1:] - given["left"]) + cp.pos(given["right"] - d[1:])),
            (tuning.limit_weight, cp.pos(speed[1:] - given["top"]) + cp.pos(-speed[1:])),
        )
        cost = sum(weight * cp.sum_squares(term) for weight, term in terms)
        self._program = cp.Problem(cp.Minimize(cost), constraints)

    def inputs(self, problem: pb.Problems, centre: float) -> np.ndarray | None:
        """Return the inputs that make for the lane at d = `centre`, or None if none are found."""
        start, aims, course = problem[:3]
        centres = self._centres(problem, centre)
        figures = {
            "d": start[pb.D],
            "heading": start[pb.HEADING],
            "speed": start[pb.SPEED],
            "last": start[pb.LAST_ACCELERATION],
            "aim": aims[pb.AIM_SPEED],
            "top": aims[pb.TOP_SPEED],
            "centre": centres,
            "max_yaw_rate": aims[pb.YAW_RATE_LIMIT],
            "bend": course[:-1, pb.CURVATURE] * start[pb.SPEED],
            "right": course[1:, pb.RIGHT_BOUND],
            "left": course[1:, pb.LEFT_BOUND],
            "room": self._room(problem, centres),
        }
        if not all(np.isfinite(value).all() for value in figures.values()):
            return None
        for name, value in figures.items():
            self._given[name].value = value
        try:
            # No warm start: a row's answer must not depend on the row before it.
            self._program.solve(solver=cp.CLARABEL, warm_start=False)
        except cp.SolverError:
            return None
        return None if self._inputs.value is None else np.ascontiguousarray(self._inputs.value)

    def _centres(self, problem: pb.Problems, centre: float) -> np.ndarray:
        """Return the d to make for at each step."""
        own = problem.course[0, nearest_lane(problem.course, 0, problem.start[pb.D])]
        centres = np.full(self._horizon, centre)
        centres[: lane_clear_from(self._dt, tuple(problem), centre)] = own
        return centres

    def _room(self, problem: pb.Problems, centres: np.ndarray) -> np.ndarray:
        """Return how far the ego may have driven at each step."""
        s = problem.start[pb.S]
        room = np.full(self._horizon, 2 * (problem.aims[pb.GOAL_S] - s))
        for path, (along, _, across) in zip(problem.paths, problem.sharpness, strict=True):
            if along and path[0, 0] > s:
                in_lane = np.abs(path[1:, 1] - centres) * across < 1
                behind = path[1:, 0] - s - _KEPT_REACHES / along
                first = 1 + in_lane.argmax()
                if (
                    path[first, 0] > s + problem.start[pb.SPEED] * first * self._dt
                ):  # not passed by then
                    room = np.where(in_lane, np.minimum(room, behind), room)
        return room
