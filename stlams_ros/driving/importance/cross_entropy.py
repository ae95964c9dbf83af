"""The cross-entropy method (Rubinstein and Kroese 2004): stages that learn a proposal."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stlams_ros.driving.importance.rollouts import Rollouts, WeightedLoop
from stlams_ros.driving.importance.weights import Weights
from stlams_ros.sampling.repeat import PILOT_REPEAT, fresh_keys
from stlams_ros.sampling.settings import SamplingSettings

if TYPE_CHECKING:
    from stlams_ros.driving.importance.neural import NeuralProposal

STAGES = 10
_STAGE_ROLLOUTS = 250
_ELITE_SHARE = 0.1


class Stage(NamedTuple):
    """How one stage went, before the proposal learnt from it."""

    rollouts: int
    threshold: float  # the robustness of the last elite rollout, or the failure threshold
    failures: int
    log10_estimate: float  # of the probability of failure, from this stage's rollouts alone
    effective_sample_size: float  # of the elite


def learn_proposal(
    loop: WeightedLoop, proposal: "NeuralProposal", settings: SamplingSettings, repeat: int
) -> Iterator[Stage]:
    """Train `proposal` on the least robust rollouts of each stage, with noise of their own."""
    n = min(settings.n, _STAGE_ROLLOUTS)
    for stage in range(STAGES):
        keys = fresh_keys(PILOT_REPEAT + repeat, stage * n, n, loop.rollout_steps)
        rollouts = loop.run(proposal, keys, record=True)
        elite = _elite(rollouts)
        shares = np.exp(rollouts.log_weight[elite] - rollouts.log_weight[elite].max())
        shares /= shares.sum()
        effective = float(1 / np.sum(shares**2))
        if rollouts.sightings is not None:
            # The elite is as much evidence, against the network's prior, as its effective size.
            proposal.learn(rollouts.sightings, np.bincount(elite, effective * shares, n))
        weights = Weights()
        weights.add(rollouts.log_weight, rollouts.failed)
        threshold = max(float(rollouts.robustness[elite].max()), settings.threshold)
        yield Stage(n, threshold, weights.failures, weights.log10_estimate, effective)


def _elite(rollouts: Rollouts) -> np.ndarray:
    """Return the least robust tenth, or all failures once there are more of them."""
    size = max(math.ceil(_ELITE_SHARE * len(rollouts.failed)), int(rollouts.failed.sum()))
    return np.lexsort((rollouts.robustness, ~rollouts.failed))[:size]
