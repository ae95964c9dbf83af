"""What the stack is shown at a step, as plain numbers."""

import math
from typing import NamedTuple

import numpy as np

from stlams_ros.config.parts import Parts
from stlams_ros.driving import columns as col
from stlams_ros.driving.road import Road, points_to_map

_PREDICTION_SECONDS = 0.5
Action = tuple[float, float]  # acceleration and yaw rate


class Observation(NamedTuple):
    vehicles: np.ndarray  # (slots, VEHICLE_WIDTH)
    paths: np.ndarray  # (slots - 1, points, 2): predicted x and y after each prediction step


class Vehicle(NamedTuple):
    """The ego, as the bridge must know it to translate."""

    dt: float  # for which an action holds: a tick
    wheelbase: float
    max_acceleration: float
    reference: float  # the stack's reference point, m ahead of the box's centre
    look_ahead: float  # s
    cruise: float  # the speed along a path that has no times, m/s
    max_gain: float = math.inf  # where speeding up is limited more than braking, m/s²
    max_speed: float = math.inf
    max_yaw_rate: float = math.inf
    max_curvature: float = 1e9

    @classmethod
    def of(cls, parts: Parts) -> "Vehicle":
        config, limits, scenario = parts.config, parts.vehicle, parts.scenario
        wheelbase, point = limits.wheelbase, config.stack.reference_point
        named = {"centre": 0.0, "rear_axle": -wheelbase / 2}
        asked, gain = config.planner.reference_speed, math.inf
        if parts.logical is not None:
            gain = float(np.min(parts.logical.tables.rows["bodies"][col.EGO]["max_acceleration"]))
        return cls(
            dt=float(scenario.dt),
            wheelbase=wheelbase,
            max_acceleration=limits.max_acceleration,
            reference=named[point] if isinstance(point, str) else point,
            look_ahead=config.stack.look_ahead,
            cruise=float(scenario.reference_speed if asked is None else asked),
            max_gain=gain,
            max_speed=limits.max_speed,
            max_yaw_rate=limits.max_yaw_rate,
            max_curvature=math.tan(limits.max_steering_angle) / wheelbase,
        )

    @property
    def lever(self) -> float:
        """How far the reference point lies ahead of the rear axle."""
        return self.reference + self.wheelbase / 2

    def position(self, ego: list[float]) -> tuple[float, float]:
        """Return where the reference point is."""
        yaw = ego[col.YAW]
        return (
            ego[col.X] + self.reference * math.cos(yaw),
            ego[col.Y] + self.reference * math.sin(yaw),
        )

    def steering_angle(self, ego: list[float]) -> float:
        """Return the wheels' angle over the last tick."""
        mean_speed = ego[col.SPEED] - 0.5 * ego[col.ACCELERATION] * self.dt
        turn = self.wheelbase * ego[col.YAW_RATE]
        return math.atan(turn / mean_speed) if mean_speed > 1e-9 else 0.0


def first_observation(parts: Parts) -> Observation:
    """Return the start of one rollout, as if all were detected."""
    scenario, tracker = parts.scenario, parts.tracker
    _, (vehicles, predictions) = tracker.step(tracker.reset(1), 0, scenario.recorded[:1].copy())
    if parts.config.stack.objects == "detections":
        predictions = predictions[:, :, :1]
    return Observation(vehicles[0], paths_on_map(scenario.road, predictions, scenario.dt)[0])


def prediction_stride(dt: float) -> int:
    """Return the time steps between two points of a predicted path."""
    return max(1, round(_PREDICTION_SECONDS / dt))


def paths_on_map(road: Road, predictions: np.ndarray, dt: float) -> np.ndarray:
    """Turn the tracker's (..., points, 2) predictions of s and d into an observation's `paths`."""
    stride = prediction_stride(dt)
    return points_to_map(road, predictions[..., stride::stride, :])
