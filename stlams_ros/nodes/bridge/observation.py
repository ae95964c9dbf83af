"""What the stack is shown at a step, as plain numbers."""

import math
from typing import NamedTuple

import numpy as np

from stlams_ros.config.schema import Config
from stlams_ros.driving import columns as col
from stlams_ros.driving.road import Road, points_to_map
from stlams_ros.driving.simulator import SimulatorSettings

_PREDICTION_SECONDS = 0.5


class Observation(NamedTuple):
    vehicles: np.ndarray  # (slots, VEHICLE_WIDTH)
    paths: np.ndarray  # (slots - 1, points, 2): predicted x and y after each prediction step


class Vehicle(NamedTuple):
    """The ego, as the bridge must know it to translate."""

    dt: float
    wheelbase: float
    max_acceleration: float
    reference: float  # the stack's reference point, m ahead of the box's centre
    look_ahead: float  # s
    cruise: float  # the speed along a path that has no times, m/s

    @classmethod
    def of(
        cls, config: Config, limits: SimulatorSettings, dt: float, reference_speed: float
    ) -> "Vehicle":
        wheelbase, point = limits.wheelbase, config.stack.reference_point
        named = {"centre": 0.0, "rear_axle": -wheelbase / 2}
        reference = named[point] if isinstance(point, str) else point
        asked = config.planner.reference_speed
        cruise = float(reference_speed if asked is None else asked)
        limit = limits.max_acceleration
        return cls(float(dt), wheelbase, limit, reference, config.stack.look_ahead, cruise)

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
        """Return the wheels' angle over the last step."""
        mean_speed = ego[col.SPEED] - 0.5 * ego[col.ACCELERATION] * self.dt
        turn = self.wheelbase * ego[col.YAW_RATE]
        return math.atan(turn / mean_speed) if mean_speed > 1e-9 else 0.0


def prediction_stride(dt: float) -> int:
    """Return the time steps between two points of a predicted path."""
    return max(1, round(_PREDICTION_SECONDS / dt))


def paths_on_map(road: Road, predictions: np.ndarray, dt: float) -> np.ndarray:
    """Turn the tracker's (..., points, 2) predictions of s and d into an observation's `paths`."""
    stride = prediction_stride(dt)
    return points_to_map(road, predictions[..., stride::stride, :])
