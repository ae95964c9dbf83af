"""Finds the model that a name or a path stands for."""

from stlams_ros.driving.perception.model import Model, plain_model
from stlams_ros.driving.perception.settings import PerceptionSettings


def load_model(settings: PerceptionSettings) -> Model:
    """Return the model that `settings.model` names."""
    if settings.model == "perfect":
        return plain_model(0.0, 0.0, 0.0)
    return plain_model(settings.miss_rate, settings.position_sd, settings.yaw_sd)
