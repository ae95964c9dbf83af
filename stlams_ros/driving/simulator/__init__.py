"""Moves the ego and the traffic through a scenario."""

from stlams_ros.driving.simulator.settings import SimulatorSettings
from stlams_ros.driving.simulator.world import Simulator

__all__ = ["Simulator", "SimulatorSettings"]
