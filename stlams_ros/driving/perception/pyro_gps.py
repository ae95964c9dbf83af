"""Fits the two sparse variational GPs in Pyro, and exports them as plain arrays."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyro
import pyro.contrib.gp as gp
import torch
from scipy.cluster.vq import kmeans2
from scipy.special import ndtri

from stlams_ros.driving.perception.sparse_gp import (
    INPUTS,
    YAW_INPUTS,
    GPDetector,
    SparseGP,
    kernel_inputs,
    log_range,
)

INDUCING_POINTS = 100
_JITTER = 1e-4
_CLASSIFIER_BATCH = 1024
_REGRESSION_BATCH = 4096
# In standard deviations of each kernel input. Position matters most.
_FIRST_LENGTHSCALE = np.array([1.0, 1.0, 6.0, 6.0, 3.0, 2.0, 6.0, 6.0, 6.0, 4.0])
_SMALLEST_SPREAD = 0.1  # or a feature that hardly varies in the log would swamp the kernel
_UNREAD = 1e9  # the length scale of an input that a kernel does not read
_SMALLEST_ERROR = 1e-3  # m or rad: a log without errors still needs a density

Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class PyroGP:
    """A Pyro model of (target - offset) / scale, on kernel inputs scaled by centre and spread."""

    module: gp.models.GPModel
    centre: np.ndarray
    spread: np.ndarray
    offset: np.ndarray
    scale: np.ndarray

    def standardise(self, features: np.ndarray) -> torch.Tensor:
        """Return the inputs of `module`."""
        return torch.from_numpy((kernel_inputs(features) - self.centre) / self.spread)


@contextlib.contextmanager
def isolated(seed: int) -> Iterator[None]:
    """Keep a fit apart from the global parameter store and random state of Pyro and torch."""
    with pyro.get_param_store().scope(), torch.random.fork_rng([]), pyro.validation_enabled(False):
        torch.manual_seed(seed)
        yield


class _RangeTrend(torch.nn.Module):
    """A GP's mean function: a learnt multiple of `log_range`."""

    def __init__(self, centre: np.ndarray, spread: np.ndarray) -> None:
        super().__init__()
        self._centre, self._spread = centre, spread
        self.slope = torch.nn.Parameter(torch.tensor(-1.0, dtype=torch.float64))

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        unscaled = inputs.numpy() * self._spread + self._centre
        return self.slope * torch.from_numpy(log_range(unscaled))


def fit_classifier(
    features: np.ndarray,
    detected: np.ndarray,
    progress: Progress,
    read_yaw: bool = True,
    range_trend: bool = False,
) -> PyroGP:
    """Fit detection by stochastic variational inference (Hensman et al. 2015), probit link."""
    inputs, centre, spread = _standardised(features)
    targets = torch.from_numpy(detected.astype(float))
    offset = float(ndtri((detected.sum() + 0.5) / (len(detected) + 1)))
    module = gp.models.VariationalSparseGP(
        inputs,
        targets,
        _kernel(1.0, read_yaw),
        _first_inducing_points(inputs),
        gp.likelihoods.Binary(lambda latent: torch.special.ndtr(latent + offset)),
        mean_function=_RangeTrend(centre, spread) if range_trend else None,
        num_data=len(inputs),
        whiten=True,
        jitter=_JITTER,
    )
    steps = int(np.clip(len(inputs) // 20, 300, 2000))
    for step in _descend(module, inputs, targets, steps, _CLASSIFIER_BATCH):
        progress("detection", step, steps)
    return PyroGP(module, centre, spread, np.array([offset]), np.ones(1))


def fit_regression(features: np.ndarray, errors: np.ndarray, progress: Progress) -> PyroGP:
    """Fit the errors with the collapsed variational bound (Titsias 2009).

    The outputs share one noise level, and so one posterior covariance, which makes prediction
    three times cheaper. Each is scaled by its own residuals, so that sharing loses nothing.
    """
    inputs, centre, spread = _standardised(features)
    offset, scale = errors.mean(axis=0), np.maximum(errors.std(axis=0), _SMALLEST_ERROR)
    targets = torch.from_numpy(((errors - offset) / scale).T.copy())
    module = gp.models.SparseGPRegression(
        inputs, targets, _kernel(0.05), _first_inducing_points(inputs), approx="VFE", jitter=_JITTER
    )
    module.noise = pyro.nn.PyroParam(
        torch.tensor(1.0, dtype=torch.float64), torch.distributions.constraints.greater_than(1e-2)
    )
    steps = 150
    for step in _descend(module, inputs, targets, steps, _REGRESSION_BATCH):
        progress("errors", step, steps)
        if step % 30 == 0 and step < steps:
            with torch.no_grad():
                module.set_data(inputs, targets)
                residual = (targets - module(inputs)[0]).square().mean(dim=1).sqrt().numpy()
            scale = np.maximum(scale * residual, _SMALLEST_ERROR)
            targets.copy_(torch.from_numpy(((errors - offset) / scale).T))
    return PyroGP(module, centre, spread, offset, scale)


def export_detector(fitted: PyroGP) -> GPDetector:
    """Export a classifier, with its trend if it has one."""
    trend = fitted.module.mean_function
    return GPDetector(export(fitted), trend.slope.item() if isinstance(trend, _RangeTrend) else 0.0)


@torch.no_grad()
def export(fitted: PyroGP) -> SparseGP:
    """Do once all the linear algebra of Pyro's prediction that does not depend on the input."""
    module = fitted.module
    identity = torch.eye(len(module.Xu), dtype=torch.float64)
    factor = torch.linalg.cholesky(module.kernel(module.Xu) + module.jitter * identity)
    whitener = torch.linalg.solve_triangular(factor, identity, upper=False)
    if isinstance(module, gp.models.SparseGPRegression):
        noise = float(torch.as_tensor(module.noise))
        basis = whitener @ module.kernel(module.Xu, module.X)
        covariance = torch.linalg.inv(identity + basis @ basis.T / noise)
        mean = module.y @ basis.T @ covariance / noise
    else:
        noise = 1.0  # the probit link
        covariance = module.u_scale_tril @ module.u_scale_tril.T
        mean = module.u_loc[None]
    variance = float(module.kernel.variance)
    symmetric = (variance**2 * whitener.T @ (covariance - identity) @ whitener).numpy()
    lengthscale = np.full(INPUTS, _UNREAD)
    lengthscale[module.kernel.active_dims] = module.kernel.lengthscale.detach().numpy()
    return SparseGP(
        inducing=module.Xu.detach().numpy() * fitted.spread + fitted.centre,
        lengthscale=lengthscale * fitted.spread,
        offset=fitted.offset,
        scale=fitted.scale,
        weights=variance * (mean @ whitener).numpy() * fitted.scale[:, None],
        form=np.tril(symmetric) + np.tril(symmetric.T, -1),
        variance=variance,
        noise=noise,
    )


def _standardised(features: np.ndarray) -> tuple[torch.Tensor, np.ndarray, np.ndarray]:
    inputs = kernel_inputs(features)
    centre, spread = inputs.mean(axis=0), np.maximum(inputs.std(axis=0), _SMALLEST_SPREAD)
    return torch.from_numpy((inputs - centre) / spread), centre, spread


def _kernel(variance: float, read_yaw: bool = True) -> gp.kernels.RBF:
    read = [i for i in range(INPUTS) if read_yaw or i not in YAW_INPUTS]
    return gp.kernels.RBF(
        len(read),
        variance=torch.tensor(variance, dtype=torch.float64),
        lengthscale=torch.tensor(_FIRST_LENGTHSCALE[read]),
        active_dims=read,
    )


def _first_inducing_points(inputs: torch.Tensor) -> torch.Tensor:
    """Cluster centres, shaken so that none is a row of the log even where a cluster has one row."""
    sample = inputs[torch.randperm(len(inputs))[:10_000]].numpy() / _FIRST_LENGTHSCALE
    first = np.resize(sample, (INDUCING_POINTS, sample.shape[1]))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        centres = torch.from_numpy(kmeans2(sample, first, minit="matrix")[0] * _FIRST_LENGTHSCALE)
    return centres + 0.1 * torch.randn_like(centres)


def _descend(
    module: gp.models.GPModel, inputs: torch.Tensor, targets: torch.Tensor, steps: int, batch: int
) -> Iterator[int]:
    """Maximise the evidence lower bound with Adam on random batches, yielding after each step."""
    optimiser = torch.optim.Adam(module.parameters(), lr=0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    loss = pyro.infer.TraceMeanField_ELBO().differentiable_loss
    for step in range(steps):
        rows = torch.randint(len(inputs), (batch,)) if len(inputs) > batch else slice(None)
        module.set_data(inputs[rows], targets[..., rows])
        optimiser.zero_grad()
        loss(module.model, module.guide).backward()
        optimiser.step()
        schedule.step()
        yield step + 1
    module.set_data(inputs, targets)
