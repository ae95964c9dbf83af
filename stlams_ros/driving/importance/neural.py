"""The cross-entropy method's proposal: a small network that tilts the perception model."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch

from stlams_ros.driving.importance.proposals import (
    Draw,
    PerceptionProposal,
    Sightings,
    detection_log_chance,
)

if TYPE_CHECKING:
    from stlams_ros.config.parts import Parts

# Typical values and spreads of x, y, yaw, length, width, height and visibility on a highway.
_CENTRE = np.array([0.0, 0.0, 0.0, 4.5, 1.8, 1.6, 4.0])
_SPREAD = np.array([15.0, 3.0, 0.3, 4.0, 2.0, 2.0, 3.0])
_HIDDEN = 32
# Below 1 / sqrt(2) of the model's standard deviation, the weights' variance would be infinite.
_LARGEST_LOG_SD = math.log(1.35)
_PRIOR_SD = 0.8  # of the output layer's weights; at 0.1, ten stages barely move the proposal
_EPOCHS = 60


class NeuralProposal(PerceptionProposal):
    """Shifts the probit of detection, and shifts and scales the normals behind the errors.

    A model turns standard normal numbers z into errors. Drawing z from N(mean, sd^2) instead has
    the ratio N(z; 0, 1) / N(z; mean, sd^2), exactly and for any model, bounded ones too. The output
    layer starts at zero, so the first proposal is the model itself.
    """

    def __init__(self, parts: "Parts", generator: np.random.Generator) -> None:
        super().__init__(parts)
        self._draws = self._model.errors.draws
        inputs, outputs = len(_CENTRE) + 1, 1 + 2 * self._draws
        self._first_hidden = torch.from_numpy(generator.normal(0, 0.7, (inputs, _HIDDEN)))
        self._hidden = self._first_hidden.clone().requires_grad_()
        self._output = torch.zeros((_HIDDEN + 1, outputs), dtype=torch.float64, requires_grad=True)
        layers = {"hidden": self._hidden, "output": self._output}
        self.parameters = {name: layer.detach().numpy() for name, layer in layers.items()}

    def draw(self, features: np.ndarray, normals: np.ndarray) -> Draw:
        with torch.no_grad():
            shift, mean, log_sd = (part.numpy() for part in self._tilt(features))
        probit = self._model.detector.probit(features)
        seen = normals[:, 0] < probit + shift
        latent = mean + np.exp(log_sd) * normals[:, 1:]
        log_ratio = detection_log_chance(probit, seen) - detection_log_chance(probit + shift, seen)
        log_ratio += seen * (log_sd + (normals[:, 1:] ** 2 - latent**2) / 2).sum(axis=1)
        return Draw(seen, self._model.errors.sample(features, latent), log_ratio, latent)

    def learn(self, draws: Sequence[tuple[np.ndarray, Sightings]], weights: np.ndarray) -> None:
        """Raise the likelihood of each rollout's sightings, counted `weights[rollout]` times.

        That lowers the cross-entropy to the model's distribution given that a rollout is elite.
        A Gaussian prior keeps the network from learning the noise of a few rollouts.
        """
        steps = [step._replace(rows=running[step.rows]) for running, step in draws]
        every = Sightings(*map(np.concatenate, zip(*steps, strict=True)))
        rows, features, seen, latent = (part[weights[every.rows] > 0] for part in every)
        # A detection that is certain, or impossible, is so under any shift.
        probit = torch.from_numpy(np.clip(self._model.detector.probit(features), -30, 30))
        counts, hit, z = (torch.from_numpy(part) for part in (weights[rows], seen, latent))
        optimiser = torch.optim.Adam([self._hidden, self._output], lr=0.01)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _EPOCHS)
        for _ in range(_EPOCHS):
            shift, mean, log_sd = self._tilt(features)
            detection = torch.special.log_ndtr(torch.where(hit, probit + shift, -probit - shift))
            errors = -(log_sd + ((z - mean) / log_sd.exp()) ** 2 / 2).sum(dim=1)
            moved = (self._output / _PRIOR_SD).square().sum()
            moved = moved + (self._hidden - self._first_hidden).square().sum()
            optimiser.zero_grad()
            (moved / 2 - (counts * (detection + hit * errors)).sum()).backward()
            optimiser.step()
            schedule.step()

    def _tilt(self, features: np.ndarray) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        inputs = torch.from_numpy((features - _CENTRE) / _SPREAD)
        hidden = torch.tanh(inputs @ self._hidden[1:] + self._hidden[0])
        outputs = hidden @ self._output[1:] / math.sqrt(_HIDDEN) + self._output[0]
        shift, mean, log_sd = outputs.split([1, self._draws, self._draws], dim=1)
        return shift[:, 0], mean, _LARGEST_LOG_SD * torch.tanh(log_sd)
