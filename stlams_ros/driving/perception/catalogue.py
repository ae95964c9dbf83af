"""Finds the model that a name or a path stands for."""

import os
from dataclasses import replace
from pathlib import Path

from stlams_ros.driving.perception.model import Model, plain_model
from stlams_ros.driving.perception.model_file import read_model
from stlams_ros.driving.perception.persistence import from_data_sheet
from stlams_ros.driving.perception.settings import FITTED_KINDS, MODEL_NAMES, PerceptionSettings
from stlams_ros.errors import InputError, did_you_mean

SHIPPED = Path(__file__).parent / "shipped"


def load_model(settings: PerceptionSettings) -> Model:
    """Return the model that `settings.model` names. A name wins over a file of that name."""
    name = settings.model
    if name == "perfect":
        return plain_model(0.0, 0.0, 0.0)
    if name == "simple":
        model = plain_model(settings.miss_rate, settings.position_sd, settings.yaw_sd)
        times = settings.mean_dropout, settings.error_time_constant
        if not any(times):
            return model
        return replace(model, persistence=from_data_sheet(settings.miss_rate, *times))
    if name in FITTED_KINDS:
        return read_model(SHIPPED / f"{name}.npz")
    if not os.path.isfile(name):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        raise InputError(
            f"The perception model '{name}' is neither a file nor one of "
            f"{', '.join(MODEL_NAMES)}.{did_you_mean(name, MODEL_NAMES)}"
        )
    return read_model(Path(name))
