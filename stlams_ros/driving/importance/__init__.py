"""The paper's baselines: proposals for the perception errors, for importance sampling."""

from typing import TYPE_CHECKING

import numpy as np

from stlams_ros.driving.importance.proposals import NaiveProposal, PerceptionProposal
from stlams_ros.driving.perception.model import FixedGaussian
from stlams_ros.errors import InputError

if TYPE_CHECKING:
    from stlams_ros.config.parts import Parts


def make_proposal(parts: "Parts", generator: np.random.Generator | None) -> PerceptionProposal:
    """Return the fixed proposal, or, given a generator for its first weights, one that learns."""
    if generator is None:
        return NaiveProposal(parts)
    from stlams_ros.driving.importance.neural import NeuralProposal  # torch is optional

    return NeuralProposal(parts, generator)


def check_can_be_weighted(parts: "Parts") -> None:
    """Raise InputError if no proposal can stand in for the config's perception."""
    method, errors = parts.config.sampling.method, parts.perception.model.errors
    if parts.config.planner.kind == "external":
        raise InputError(f"The method '{method}' needs the built-in planner. Use 'ams' or 'mc'.")
    if not (parts.config.perception.misses and parts.config.perception.position_errors):
        raise InputError(
            f"The method '{method}' weighs misses and errors, so neither can be switched off. "
            "Use the method 'ams' or 'mc'."
        )
    if parts.perception.model.persistence:
        raise InputError(
            f"The method '{method}' weighs each miss and error on its own, but in the perception "
            f"model '{parts.config.perception.model}' they persist over time. Use the method 'ams' "
            "or 'mc', or a model with independent draws, such as 'heavy-tailed'."
        )
    if isinstance(errors, FixedGaussian) and not errors.sd.all():
        raise InputError(
            f"The method '{method}' weighs rollouts by the density of their perception errors, "
            f"and the model '{parts.config.perception.model}' has none, since its noise in "
            "position or yaw is zero. Use a model with noise, or the method 'ams' or 'mc'."
        )
