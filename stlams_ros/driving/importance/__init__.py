"""The paper's baselines: importance sampling of the perception errors."""

from stlams_ros.driving.importance.estimate import estimate_by_importance

__all__ = ["estimate_by_importance"]
