"""Fits the persistence in Pyro, given the law of each frame.

The likelihood of a whole track is an integral of as many dimensions as it has frames. That of two
frames is cheap, and the product over pairs gives a consistent estimate (a pairwise likelihood).
The fit is the mode of the posterior under it.
"""

import math

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.infer.autoguide import AutoDelta, init_to_mean
from scipy.special import ndtri

from stlams_ros.driving.perception.heavy_tailed import HeavyTailedErrors
from stlams_ros.driving.perception.log import DetectorLog
from stlams_ros.driving.perception.persistence import Persistence
from stlams_ros.driving.perception.pyro_gps import Progress
from stlams_ros.driving.perception.tracks import LogTracks

_NUMBERS = 1 + HeavyTailedErrors.draws
_DETECTION, _AXES, _COMPONENT, _FLIP = 0, slice(1, 4), 4, 5
_LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128)  # in frames
_STEPS, _DETECTION_BATCH, _ERROR_BATCH = 400, 8192, 1024
_FAR = 6.0  # standard deviations that stand for infinity
_NODES, _WEIGHTS = (torch.from_numpy(array) for array in np.polynomial.legendre.leggauss(16))


def fit_persistence(
    log: DetectorLog, probit: np.ndarray, errors: HeavyTailedErrors, progress: Progress
) -> Persistence:
    """Fit to a log with tracks, each of whose rows is detected with chance Phi(`probit`)."""
    assert log.tracks is not None
    first, second = _pairs(log.tracks)
    lags = torch.from_numpy(log.tracks.time[second] - log.tracks.time[first])
    pairs = torch.from_numpy(np.stack([first, second]))
    both_seen = torch.from_numpy(np.flatnonzero(log.detected[first] & log.detected[second]))
    detected, level = torch.from_numpy(log.detected), torch.from_numpy(probit)
    weights, scores, sds, flip_chance, flipped = errors.explain(
        log.features, np.nan_to_num(log.errors)
    )
    edges = _levels(np.pad(weights.cumsum(axis=1), ((0, 0), (1, 0))))
    normals, log_sds = torch.from_numpy(scores), torch.from_numpy(np.log(sds).sum(axis=2))
    flips, flip_level = torch.from_numpy(flipped), _levels(flip_chance)
    # A log cannot show what fades within one of its frames, so there the prior decides.
    usual_times = torch.tensor([3.0, log.tracks.interval / 3]).double().log()
    spread = torch.tensor([1.0, 0.5]).double()
    # Each row is in many pairs, and would otherwise count that many times against the prior.
    weight = len(log) / (2 * len(lags))

    def model() -> None:
        with pyro.plate("numbers", _NUMBERS):
            shares = pyro.sample("shares", dist.Dirichlet(torch.full((3,), 1.1).double()))
            times = pyro.sample("times", dist.LogNormal(usual_times, spread).to_event(1))

        def correlation(chosen: torch.Tensor) -> torch.Tensor:
            fading = shares[:, 1:] * torch.exp(-lags[chosen, None, None] / times)
            return (shares[:, 0] + fading.sum(dim=2)).clamp(max=0.9999)

        chosen = torch.randint(len(lags), (_DETECTION_BATCH,))
        rows, r = pairs[:, chosen], correlation(chosen)
        each = _binary_pairs(detected[rows], level[rows], r[:, _DETECTION])
        pyro.factor("detections", weight * len(lags) * each.mean())
        if len(both_seen):
            chosen = both_seen[torch.randint(len(both_seen), (_ERROR_BATCH,))]
            rows, r = pairs[:, chosen], correlation(chosen)
            each = _mixture_pairs(edges[rows], normals[rows], log_sds[rows], r)
            each = each + _binary_pairs(flips[rows], flip_level[rows], r[:, _FLIP])
            pyro.factor("errors", weight * len(both_seen) * each.mean())

    guide = AutoDelta(model, init_loc_fn=init_to_mean)
    optimiser = pyro.optim.ClippedAdam(
        {"lr": 0.15, "lrd": 0.03 ** (1 / _STEPS), "clip_norm": math.inf}
    )
    inference = pyro.infer.SVI(model, guide, optimiser, pyro.infer.Trace_ELBO())
    for step in range(_STEPS):
        inference.step()
        progress("persistence", step + 1, _STEPS)
    mode = guide.median()
    return Persistence(mode["shares"].numpy(), mode["times"].numpy())


def _pairs(tracks: LogTracks) -> tuple[np.ndarray, np.ndarray]:
    later = np.stack([tracks.later(lag) for lag in _LAGS])
    return np.nonzero(later >= 0)[1], later[later >= 0]


def _levels(chance: np.ndarray) -> torch.Tensor:
    return torch.from_numpy(ndtri(chance.clip(0, 1)).clip(-_FAR, _FAR))


def both_below(a: torch.Tensor, b: torch.Tensor, r: torch.Tensor) -> torch.Tensor:
    """Return P(U < a, V < b) for standard normal U and V with correlation r.

    It is Phi(a) Phi(b) + the integral of exp(-(a² + b² - 2 a b sin t) / (2 cos² t)) / (2 pi) over t
    from 0 to asin r.
    """
    half = torch.asin(r)[..., None] / 2
    sin = torch.sin(half * (_NODES + 1))
    exponent = ((a * b)[..., None] * sin - ((a * a + b * b) / 2)[..., None]) / (1 - sin * sin)
    integral = (half * _WEIGHTS * exponent.exp()).sum(dim=-1)
    return torch.special.ndtr(a) * torch.special.ndtr(b) + integral / (2 * math.pi)


def _binary_pairs(below: torch.Tensor, level: torch.Tensor, r: torch.Tensor) -> torch.Tensor:
    """Return the log chance that each of two numbers is, or is not, below its level (2, pairs)."""
    sign = 2.0 * below - 1
    a, b = sign * level
    return both_below(a, b, sign[0] * sign[1] * r).clamp(min=1e-12).log()


def _mixture_pairs(
    edges: torch.Tensor, scores: torch.Tensor, log_sds: torch.Tensor, r: torch.Tensor
) -> torch.Tensor:
    """Return the log density of two errors, summed over the components that each may come from."""
    corners = both_below(edges[0, :, :, None], edges[1, :, None], r[:, _COMPONENT, None, None])
    components = corners.diff(dim=1).diff(dim=2).clamp(min=1e-12).log()
    u, v, r = scores[0, :, :, None], scores[1, :, None], r[:, None, None, _AXES]
    normal = (r * u * v - (u * u + v * v) / 2) / (1 - r * r) - torch.log1p(-r * r) / 2
    density = normal.sum(dim=3) - log_sds[0, :, :, None] - log_sds[1, :, None]
    return (components + density).logsumexp(dim=(1, 2))
