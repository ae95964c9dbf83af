import math

import numpy as np
import pytest
from scipy.special import ndtr
from support.detector import car_features

from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.driving.importance.proposals import NaiveProposal, Sightings
from stlams_ros.sampling.intervals import Weights

N = 100_000
FEATURES = car_features(30.0, 3.0, 0.03, n=N)


def normals(model, seed):
    return np.random.default_rng(seed).normal(size=(N, 1 + model.errors.draws))


def learnt_proposal(parts):
    """Return a network that was taught to miss, and to place what it sees too far ahead."""
    pytest.importorskip("torch")
    from stlams_ros.driving.importance.neural import NeuralProposal

    proposal, rows = NeuralProposal(parts, np.random.default_rng(0)), np.arange(2000)
    draw = proposal.draw(FEATURES[rows], normals(parts.perception.model, 0)[rows])
    assert not draw.log_ratio.any()
    wanted = ~draw.seen | (draw.latent[:, 0] > 0.5)
    proposal.learn(
        [(rows, Sightings(rows, FEATURES[rows], draw.seen, draw.latent))], wanted.astype(float)
    )
    return proposal


@pytest.mark.parametrize("make", [NaiveProposal, learnt_proposal])
@pytest.mark.parametrize("name", ["gaussian", "heavy-tailed", "simple"])
def test_weighted_draws_have_the_models_distribution(name, make):
    parts = Parts(Config.model_validate({"perception": {"model": name}}))
    model = parts.perception.model
    draw = make(parts).draw(FEATURES, normals(model, 1))
    chance = ndtr(model.detector.probit(FEATURES[:1]))[0]
    ahead = chance * (model.errors.sample(FEATURES, normals(model, 2)[:, 1:])[:, 0] > 0.2)
    for event, truth in [
        (~draw.seen, np.full(N, 1 - chance)),
        (draw.seen, np.full(N, chance)),
        (draw.seen & (draw.errors[:, 0] > 0.2), ahead),
    ]:
        weighted = event * np.exp(draw.log_ratio)
        error = math.sqrt((weighted.var() + truth.var()) / N)
        assert weighted.mean() == pytest.approx(truth.mean(), abs=4 * error)
    assert (~draw.seen).mean() > 1 - chance + 0.02


def weights_of(log_weight, failed):
    logs = np.array(log_weight, dtype=float)[np.array(failed, dtype=bool)]
    return Weights().plus(logs, len(failed))


def test_the_estimate_and_effective_size_by_hand():
    weights = weights_of(np.log([0.1, 0.3, 5.0]), [1, 1, 0])
    weights = weights.plus(np.empty(0), 1)
    assert (weights.estimate, weights.effective_failures) == pytest.approx((0.1, 1.6))
    assert weights.interval(ceiling=0.7) == pytest.approx((0.0025, 0.7))


def test_tiny_weights_do_not_read_as_no_failure():
    weights = weights_of([-2000, -2000], [1, 1])
    assert weights.estimate > 0
    assert weights.log10_estimate == pytest.approx(-2000 / math.log(10))
    assert weights.effective_failures == pytest.approx(2)


@pytest.mark.parametrize("shift", [0.0, 2.0, 3.0, 4.0, 8.0])
def test_the_interval_covers_a_gaussian_tail_under_good_and_bad_proposals(shift):
    runs, covered = 400, 0
    for x in np.random.default_rng(0).normal(shift, 1, (runs, 250)):
        low, high = weights_of(shift**2 / 2 - shift * x, x > 3).interval(ceiling=1.0)
        covered += low <= ndtr(-3) <= high
        assert shift != 3 or high < 2 * low
    assert covered / runs >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / runs)
