"""CommonRoad scenarios, in lane coordinates."""

from stlams_ros.driving.scenario.load import Scenario, load_scenario

__all__ = ["Scenario", "load_scenario"]
