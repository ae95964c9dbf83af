"""Scenario files, in lane coordinates."""

from stlams_ros.driving.scenario.commonroad.load import load_scenario
from stlams_ros.driving.scenario.model import Scenario

__all__ = ["Scenario", "load_scenario"]
