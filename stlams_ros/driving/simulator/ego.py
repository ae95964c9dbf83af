"""Moves the ego among recorded traffic."""

import math

import numpy as np
from numba import njit

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import Road, to_lane, wrap_angle
from stlams_ros.driving.single_track import chord_of, limit_acceleration, limit_yaw_rate


@njit(cache=True, nogil=True)
def drive_ego(
    road: Road,
    before: np.ndarray,
    inputs: np.ndarray,
    limits: tuple[float, float, float, float, float],
    dt: float,
    after: np.ndarray,
) -> bool:
    """Write the ego's rows of `after`. Return False if an input is not finite.

    Acceleration and yaw rate, the first two columns of `inputs`, are clipped and then held over
    the step. The rear axle, half a wheelbase behind the box's centre, moves along an arc.
    """
    wheelbase, max_speed, max_acceleration, max_yaw_rate, max_curvature = limits
    for row in range(before.shape[0]):
        acceleration = inputs[row, c.COMMAND_ACCELERATION]
        yaw_rate = inputs[row, c.COMMAND_YAW_RATE]
        if not (math.isfinite(acceleration) and math.isfinite(yaw_rate)):
            return False
        old, new = before[row, c.EGO], after[row, c.EGO]
        speed, yaw = old[c.SPEED], old[c.YAW]
        acceleration = limit_acceleration(
            acceleration, speed, max_speed, max_acceleration, max_acceleration, dt
        )
        mean_speed = speed + 0.5 * acceleration * dt
        yaw_rate = limit_yaw_rate(yaw_rate, mean_speed, max_yaw_rate, max_curvature)

        half_turn = 0.5 * yaw_rate * dt
        chord = chord_of(mean_speed * dt, half_turn)
        new_yaw = yaw + 2.0 * half_turn
        x = old[c.X] + chord * math.cos(yaw + half_turn)
        y = old[c.Y] + chord * math.sin(yaw + half_turn)
        x += 0.5 * wheelbase * (math.cos(new_yaw) - math.cos(yaw))
        y += 0.5 * wheelbase * (math.sin(new_yaw) - math.sin(yaw))
        s, d, road_yaw = to_lane(road, x, y, old[c.S] + chord)

        new[c.X], new[c.Y], new[c.YAW] = x, y, new_yaw
        new[c.SPEED] = max(speed + acceleration * dt, 0.0)
        new[c.ACCELERATION], new[c.YAW_RATE] = acceleration, yaw_rate
        new[c.S], new[c.D], new[c.HEADING] = s, d, wrap_angle(new_yaw - road_yaw)
    return True
