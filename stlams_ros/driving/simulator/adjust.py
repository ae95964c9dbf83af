"""Moves and retimes recorded vehicles, so that a config can vary a scenario."""

from collections.abc import Mapping

import numpy as np

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import to_map
from stlams_ros.driving.scenario import Scenario
from stlams_ros.driving.scenario.polyline import rate
from stlams_ros.driving.simulator.settings import Adjustment
from stlams_ros.errors import InputError


def adjusted(scenario: Scenario, adjustments: Mapping[int, Adjustment]) -> np.ndarray:
    """Return the recording with s(t) = s(0) + shift + speed_factor * (s(t) - s(0)), same d(t)."""
    recorded = scenario.recorded.copy()
    others = scenario.vehicle_ids[1:]
    for vehicle, adjustment in adjustments.items():
        if vehicle not in others:
            raise InputError(
                f"simulator.vehicles: {scenario.path} has no other vehicle with the id {vehicle} "
                f"on the ego's road. It has: {', '.join(map(str, others)) or 'none'}."
            )
        slot = 1 + others.index(vehicle)
        present = recorded[:, slot, c.PRESENT] > 0
        recorded[present, slot] = _adjust(scenario, recorded[present, slot], adjustment)
    return recorded


def _adjust(scenario: Scenario, rows: np.ndarray, adjustment: Adjustment) -> np.ndarray:
    factor = adjustment.speed_factor
    rows[:, c.S] = rows[0, c.S] + adjustment.shift + factor * (rows[:, c.S] - rows[0, c.S])
    along, across = factor * np.cos(rows[:, c.HEADING]), np.sin(rows[:, c.HEADING])
    rows[:, c.HEADING] = np.arctan2(across, along)
    rows[:, c.SPEED] *= np.hypot(along, across)
    for row in rows:
        row[c.X], row[c.Y], row[c.YAW] = to_map(scenario.road, row[c.S], row[c.D])
    rows[:, c.YAW] = np.unwrap(rows[:, c.YAW] + rows[:, c.HEADING])
    rows[:, c.ACCELERATION] = rate(rows[:, c.SPEED], scenario.dt)
    rows[:, c.YAW_RATE] = rate(rows[:, c.YAW], scenario.dt)
    return rows
