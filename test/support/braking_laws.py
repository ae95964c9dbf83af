"""The laws of a stack that stops behind a standing car, and their drive with no ROS or stlams."""

import math
import random

SPEED, GAP, SECONDS = 10.0, 20.0, 2.6  # of the scenario: m/s, m between the bumpers, s
PLANNER_PERIOD, CONTROLLER_PERIOD = 0.1, 0.02
_SHORT = 3.0  # m
_FIRM, _HARDEST, _JERK = 3.5, 9.0, 15.0
_WARM_UP = 4  # cycles of the planner


class Planner:
    """Its ranging has a bias for each drive, and an error in each cycle."""

    def __init__(self, noise=0.0):
        self._noise, self._bias = noise, random.gauss(0, noise)
        self.cycles, self.brakes = 0, False

    def plan(self, gap, speed):
        """Return the acceleration that is wanted, or None while it warms up."""
        self.cycles += 1
        if self.cycles <= _WARM_UP:
            return None
        room = gap + self._bias + random.gauss(0, self._noise / 4) - _SHORT
        needed = speed**2 / (2 * max(room, 0.05))
        self.brakes |= needed > _FIRM
        return -min(max(needed, 1.0), _HARDEST) * self.brakes


class Controller:
    """It limits the jerk by counting cycles, so it is sluggish on a clock that is too coarse."""

    def __init__(self):
        self.acceleration = 0.0

    def command(self, wanted):
        most = _JERK * CONTROLLER_PERIOD
        self.acceleration += min(max(wanted - self.acceleration, -most), most)
        return self.acceleration


def gaps_without_ros(noise=0.0):
    """Return the gap at each step. The controller has a plan from the tick after it was made."""
    planner, controller, h = Planner(noise), Controller(), CONTROLLER_PERIOD
    ticks = round(PLANNER_PERIOD / h)
    gap, speed, gaps = GAP, SPEED, [GAP]
    while (wanted := planner.plan(gap, speed)) is None:
        pass
    for _ in range(ticks - 1):  # the rest of the warm-up's last step
        controller.command(wanted)
    for tick in range(round(SECONDS / h)):
        acceleration = max(controller.command(wanted), -speed / h)
        if tick % ticks == 0:
            wanted = planner.plan(gap, speed)
        gap -= (speed + acceleration * h / 2) * h
        speed += acceleration * h
        if tick % ticks == ticks - 1:
            gaps.append(gap)
    return gaps


def probability_without_ros(least_gap, noise, rollouts):
    """Return the chance that the gap falls below `least_gap`, and its standard error."""
    p = sum(min(gaps_without_ros(noise)) < least_gap for _ in range(rollouts)) / rollouts
    return p, math.sqrt(p * (1 - p) / rollouts)
