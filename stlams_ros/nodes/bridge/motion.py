"""The ego between two of the simulator's steps: its actuators, and its motion tick by tick.

The model is the simulator's. That is then given the step's mean command, which ends at the same
speed and yaw, and the small shift that makes it end at the same place.
"""

import math
from collections import deque

from stlams_ros.driving import columns as col
from stlams_ros.driving.single_track import chord_of, limit_acceleration, limit_yaw_rate
from stlams_ros.nodes.bridge.observation import Action, Vehicle


def moved(ego: list[float], action: Action, dt: float, vehicle: Vehicle) -> list[float]:
    """Return the ego's row after `dt`. Its lane coordinates are left as they were."""
    speed, yaw = ego[col.SPEED], ego[col.YAW]
    most = vehicle.max_acceleration
    gain = min(most, vehicle.max_gain)
    acceleration = limit_acceleration(action[0], speed, vehicle.max_speed, gain, most, dt)
    mean_speed = speed + 0.5 * acceleration * dt
    yaw_rate = limit_yaw_rate(action[1], mean_speed, vehicle.max_yaw_rate, vehicle.max_curvature)
    half_turn = 0.5 * yaw_rate * dt
    chord, course = chord_of(mean_speed * dt, half_turn), yaw + half_turn
    new, half_base = list(ego), 0.5 * vehicle.wheelbase
    new[col.YAW] = new_yaw = course + half_turn
    new[col.X] += chord * math.cos(course) + half_base * (math.cos(new_yaw) - math.cos(yaw))
    new[col.Y] += chord * math.sin(course) + half_base * (math.sin(new_yaw) - math.sin(yaw))
    new[col.SPEED] = max(speed + acceleration * dt, 0.0)
    new[col.ACCELERATION], new[col.YAW_RATE] = acceleration, yaw_rate
    return new


def as_one_step(
    start: list[float], end: list[float], dt: float, vehicle: Vehicle
) -> tuple[Action, tuple[float, float]]:
    """Return the mean action between two rows, and the shift in x and y that it leaves over."""
    mean = (end[col.SPEED] - start[col.SPEED]) / dt, (end[col.YAW] - start[col.YAW]) / dt
    reached = moved(start, mean, dt, vehicle)
    return mean, (end[col.X] - reached[col.X], end[col.Y] - reached[col.Y])


class Actuator:
    """A dead time and then a first-order lag, on acceleration and yaw rate alike."""

    def __init__(self, delay: float, lag: float, tick: float) -> None:
        self._lag, self._tick = lag, tick
        ticks = round(delay / tick, 9)
        self._older_share = ticks % 1  # a delay need not be a whole number of ticks
        self._queue: deque[Action] = deque(maxlen=int(ticks) + 2)  # the newest last
        self._output = 0.0, 0.0
        self.is_ideal = not (delay or lag)

    def start(self, action: Action) -> None:
        """Begin as if `action` had always been asked for."""
        self._queue.extend([action] * (self._queue.maxlen or 0))
        self._output = action

    def state(self) -> tuple[Action, ...]:
        return () if self.is_ideal else (*self._queue, self._output)

    def restore(self, state: tuple[Action, ...]) -> None:
        if state:
            *queue, self._output = state
            self._queue.extend(queue)

    def as_commanded(self, ego: list[float]) -> list[float]:
        """Return the ego with all that has been asked for so far.

        An answer that is a speed is compared with this. The true speed would make it oscillate.
        """
        if self.is_ideal:
            return ego
        waiting = [acceleration for acceleration, _ in self._queue]
        delayed = (sum(waiting[2:]) + self._older_share * waiting[1]) * self._tick
        new = list(ego)
        new[col.SPEED] = max(ego[col.SPEED] + delayed + self._lag * self._output[0], 0.0)
        new[col.ACCELERATION], new[col.YAW_RATE] = self._queue[-1]
        return new

    def apply(self, action: Action, vehicle: Vehicle) -> Action:
        """Take the action of a tick, and return the mean of what acts during it."""
        if self.is_ideal:
            return action
        most, turn = vehicle.max_acceleration, vehicle.max_yaw_rate
        acceleration = min(max(action[0], -most), most, vehicle.max_gain)
        self._queue.append((acceleration, min(max(action[1], -turn), turn)))
        share = self._older_share
        (along, mean_along), (across, mean_across) = (
            self._lagged(output, share * older + (1 - share) * newer)
            for output, older, newer in zip(
                self._output, self._queue[0], self._queue[1], strict=True
            )
        )
        self._output = along, across
        return mean_along, mean_across

    def _lagged(self, output: float, wanted: float) -> tuple[float, float]:
        """Return the output at the end of a tick, and its mean over the tick."""
        if not self._lag:
            return wanted, wanted
        end = wanted + (output - wanted) * math.exp(-self._tick / self._lag)
        return end, wanted + (output - end) * self._lag / self._tick
