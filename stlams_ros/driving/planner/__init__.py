"""The built-in planners: a model predictive one with two solvers, and a cruise control."""

from stlams_ros.driving.planner.mpc import Planner
from stlams_ros.driving.planner.settings import PlannerSettings

__all__ = ["Planner", "PlannerSettings"]
