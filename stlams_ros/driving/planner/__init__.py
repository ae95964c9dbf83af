"""The model predictive planner: one problem, two solvers."""

from stlams_ros.driving.planner.mpc import Planner
from stlams_ros.driving.planner.settings import PlannerSettings

__all__ = ["Planner", "PlannerSettings"]
