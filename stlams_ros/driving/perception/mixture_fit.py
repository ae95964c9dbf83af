"""Fits the heavy-tailed errors by penalised maximum likelihood, in torch."""

import math

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from stlams_ros.driving.perception.heavy_tailed import (
    BASIS_WIDTH,
    COMPONENTS,
    FLIP,
    LOG_SD,
    LOG_WEIGHT,
    MEAN,
    PARAMETERS,
    SMALLEST_SD,
    HeavyTailedErrors,
    basis,
    in_box_frame,
    unbound,
)

_HEADROOM = 1.25
# Prior standard deviations, about the first guess. They keep a small log from being overfitted.
_CONSTANT_PRIOR, _SLOPE_PRIOR = 3.0, 0.3
_ITERATIONS = 200


def error_bound(features: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return limits a little beyond the largest errors, rounded up to half a metre."""
    largest = np.abs(in_box_frame(features, errors)[0][:, :2]).max(axis=0)
    return np.append((np.floor(2 * _HEADROOM * largest) + 1) / 2, math.pi / 2)


def fit_mixture(features: np.ndarray, errors: np.ndarray, bound: np.ndarray) -> HeavyTailedErrors:
    """Fit the mixture to the errors of detected vehicles. Nothing in this is random."""
    bounded, flipped = in_box_frame(features, errors)
    free = unbound(bounded, bound)[0]
    guess, unit = (torch.from_numpy(array) for array in _first_guess(free))
    data = [torch.from_numpy(array) for array in (basis(features), free, flipped.astype(float))]
    precision = torch.full((BASIS_WIDTH, 1), _SLOPE_PRIOR**-2)
    precision[0] = _CONSTANT_PRIOR**-2
    change = torch.zeros_like(guess, requires_grad=True)
    optimiser = torch.optim.LBFGS([change], max_iter=_ITERATIONS, line_search_fn="strong_wolfe")

    def loss() -> torch.Tensor:
        optimiser.zero_grad()
        penalty = (precision * change**2).sum() / 2
        value = (penalty - _log_likelihood(guess + unit * change, *data)) / len(features)
        value.backward()
        return value

    optimiser.step(loss)
    return HeavyTailedErrors((guess + unit * change).detach().numpy(), bound)


def _first_guess(free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return coefficients of ever wider and rarer components, and each parameter's natural unit."""
    centre = np.median(free, axis=0)
    typical = np.median(np.abs(free - centre), axis=0) + SMALLEST_SD
    guess, unit = np.zeros((BASIS_WIDTH, PARAMETERS)), np.ones(PARAMETERS)
    guess[0, MEAN:FLIP], unit[MEAN:FLIP] = centre, typical
    guess[0, FLIP] = -3.0
    guess[0, LOG_WEIGHT:LOG_SD] = -0.5 * np.arange(COMPONENTS)
    guess[0, LOG_SD:] = np.log(np.outer(np.geomspace(0.7, 12, COMPONENTS), typical)).ravel()
    return guess, unit


def _log_likelihood(
    coefficients: torch.Tensor, values: torch.Tensor, free: torch.Tensor, flipped: torch.Tensor
) -> torch.Tensor:
    """Up to terms that no coefficient changes."""
    theta = values @ coefficients
    sd = SMALLEST_SD + theta[:, LOG_SD:].clamp(max=20).exp().reshape(-1, COMPONENTS, 3)
    each = -0.5 * ((free - theta[:, MEAN:FLIP])[:, None] / sd) ** 2 - sd.log()
    mixture = (theta[:, LOG_WEIGHT:LOG_SD].log_softmax(dim=1) + each.sum(dim=2)).logsumexp(dim=1)
    flips = binary_cross_entropy_with_logits(theta[:, FLIP], flipped, reduction="sum")
    return mixture.sum() - flips
