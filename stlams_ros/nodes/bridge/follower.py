"""Follows a trajectory: its speeds directly, and its path by pure pursuit."""

import math
from typing import Literal

import numpy as np

from stlams_ros.driving import columns as col
from stlams_ros.nodes.bridge.observation import Vehicle

# The columns of a trajectory, whose rows locate the stack's reference point.
X, Y, TIME, SPEED = range(4)
_CATCH_UP_SECONDS = 1.0  # for a lag behind a timed trajectory
_MIN_AIM = 3.0  # m ahead
_MIN_PREVIEW = 0.1  # m; lets a standing vehicle see that the speed rises
_TINY = 1e-9


class UselessAnswer(Exception):
    """The answer gives no action. The text completes "the answer ..."."""


def is_timed(points: np.ndarray) -> bool:
    return len(points) > 1 and bool((points[1:, TIME] > points[:-1, TIME]).all())


def speeds_from_times(points: np.ndarray) -> np.ndarray:
    """Return the speed at each point of a timed path. It is exact at constant acceleration."""
    order: Literal[1, 2] = 2 if len(points) > 2 else 1
    return np.maximum(np.gradient(_arc(points), points[:, TIME], edge_order=order), 0.0)


def follow(
    points: np.ndarray, age: float, ego: list[float], vehicle: Vehicle
) -> tuple[float, float]:
    """Return acceleration and yaw rate, `age` seconds after the trajectory's time 0."""
    if len(points) < 2:
        raise UselessAnswer(f"is a trajectory of {len(points)} point(s)")
    arc = _arc(points)
    here = _project(points, arc, *vehicle.position(ego))
    speed = ego[col.SPEED]
    target = _target_speed(points, arc, here, age, speed, vehicle.dt)
    aim = here + max(_MIN_AIM, vehicle.look_ahead * speed)
    curvature = _curvature_through(_point_at(points, arc, aim), ego, vehicle) if arc[-1] else 0.0
    return (target - speed) / vehicle.dt, curvature * speed


def _arc(points: np.ndarray) -> np.ndarray:
    steps = points[1:] - points[:-1]
    return np.concatenate([[0.0], np.hypot(steps[:, X], steps[:, Y]).cumsum()])


def _project(points: np.ndarray, arc: np.ndarray, x: float, y: float) -> float:
    """Return the arc length of the nearest point. The first segment extends backward."""
    starts, steps = points[:-1, :2], points[1:, :2] - points[:-1, :2]
    lengths, offsets = arc[1:] - arc[:-1], np.array([x, y]) - starts
    shares = (offsets * steps).sum(axis=1) / np.maximum(lengths**2, _TINY**2)
    clipped = np.minimum(np.maximum(shares, 0.0), 1.0)
    nearest = int(((offsets - clipped[:, None] * steps) ** 2).sum(axis=1).argmin())
    share = min(shares[0], 1.0) if nearest == 0 else clipped[nearest]
    return float(arc[nearest] + share * lengths[nearest])


def _target_speed(
    points: np.ndarray, arc: np.ndarray, here: float, age: float, speed: float, dt: float
) -> float:
    times, speeds = points[:, TIME], points[:, SPEED]
    if not is_timed(points):
        ahead = here + max(speed * dt, _MIN_PREVIEW)
        return float(np.interp(ahead, arc, speeds, right=0.0))
    if age > times[-1] - _TINY and speeds[-1] > 0:
        raise UselessAnswer("is a trajectory whose times have passed")
    # A trajectory may begin in the future, such as at the next step.
    due = np.interp(age, times, arc) - max(times[0] - age, 0.0) * speeds[0]
    return float(np.interp(age + dt, times, speeds) + (due - here) / _CATCH_UP_SECONDS)


def _point_at(points: np.ndarray, arc: np.ndarray, s: float) -> np.ndarray:
    """Past either end, the path runs straight on."""
    first, last = np.searchsorted(arc, 0.0, "right"), np.searchsorted(arc, arc[-1])
    i = min(max(np.searchsorted(arc, s), first), last)
    share = (s - arc[i - 1]) / (arc[i] - arc[i - 1])
    return points[i - 1, :2] + share * (points[i, :2] - points[i - 1, :2])


def _curvature_through(target: np.ndarray, ego: list[float], vehicle: Vehicle) -> float:
    """Return the rear axle's curvature that takes the reference point through `target`."""
    cos, sin = math.cos(ego[col.YAW]), math.sin(ego[col.YAW])
    east, north = float(target[0]) - ego[col.X], float(target[1]) - ego[col.Y]
    ahead, left = east * cos + north * sin + vehicle.wheelbase / 2, north * cos - east * sin
    return 2 * left / max(ahead * ahead + left * left - vehicle.lever**2, _TINY)
