"""The failures that are kept stand for all, whatever the method."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from support.draws import Drawn
from support.walks import Walk

from stlams_ros.sampling.api import monitor_for
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.repeat import Failure
from stlams_ros.sampling.settings import SamplingSettings
from stlams_ros.sampling.system import CheckedSystem
from stlams_ros.sampling.thinning import extended, from_family_weights, thinned

A = -ndtri(0.007)


def failure(weight, ancestor=0, robustness=-1.0):
    return Failure(np.zeros(1, np.uint64), ancestor, 0, robustness, 0, np.empty((1, 0)), weight)


def share(failures, belongs):
    """Return the share by weight, and its standard error if each family were all of one kind."""
    weights = np.array([each.weight for each in failures])
    weights /= weights.sum()
    _, families = np.unique([each.family for each in failures], axis=0, return_inverse=True)
    found = weights @ [belongs(each) for each in failures]
    return found, np.sqrt(found * (1 - found) * np.sum(np.bincount(families, weights) ** 2))


def test_thinning_again_and_again_keeps_the_total_and_each_weight_on_average():
    weights, kept = np.array([1, 1, 2, 30, 1, 4, 1, 1, 6, 1, 2, 1.0]), np.zeros((1000, 12))
    for trial, row in enumerate(kept):
        found = [failure(weight, index, -trial) for index, weight in enumerate(weights)]
        for each in thinned(extended([], found, 3), 3):
            row[each.ancestor] = each.weight
    assert (np.count_nonzero(kept, axis=1) == 3).all()
    np.testing.assert_allclose(kept.sum(axis=1), weights.sum())
    assert (np.abs(kept.mean(axis=0) - weights) <= 4 * kept.std(axis=0) / 1000**0.5).all()


def tail_or_band(z):
    """The rarer way to fail is a narrow band, in which a chain's moves are mostly refused."""
    width = -ndtri(ndtr(-2) - 0.003) - 2
    return 1 + np.maximum(z[:, 0] - A, width / 2 - np.abs(z[:, 1] - 2 - width / 2))


@pytest.mark.parametrize(
    ("target", "options"),
    [
        (tail_or_band, {"method": "mc", "n": 20_000, "repeats": 3}),
        (tail_or_band, {"method": "subset", "n": 300, "repeats": 30}),
        (tail_or_band, {"method": "guided", "n": 150, "repeats": 8}),
    ],
    ids=["mc", "subset", "guided"],
)
def test_two_ways_to_fail_get_their_shares(target, options):
    result = estimate(Drawn(target, 2, steps=1), "always (x < 1)", **options)
    found, error = share(result.failures, lambda each: each.features[0, 1] > A)
    assert found == pytest.approx(0.007 / (1 - 0.993 * 0.997), abs=3 * error)
    assert error < 0.04
    assert result.interval[0] < 1 - 0.993 * 0.997 < result.interval[1]


def test_splitting_gives_early_and_late_failures_their_shares():
    def early(each):
        return each.last <= 7

    options = {"score": "robustness", "n": 60, "repeats": 60}
    found, error = share(estimate(Walk(steps=10), "always (x < 7)", **options).failures, early)
    crossed = np.random.default_rng(0).normal(size=(500_000, 10)).cumsum(axis=1) >= 7
    exact = crossed[:, :7].any(axis=1).sum() / crossed.any(axis=1).sum()
    assert found == pytest.approx(exact, abs=3 * error)
    assert error < 0.04


def test_the_weight_of_an_old_family_is_shared_among_its_members():
    old = [failure(0.6, ancestor=1), failure(0.2, ancestor=2), failure(0.6, ancestor=1)]
    assert [each.weight for each in from_family_weights(old, 8)] == pytest.approx([3, 2, 3])


def estimate(system, formula, **options):
    monitor = monitor_for(system, formula)
    settings = SamplingSettings(max_failures=400, **options)
    parameters = CheckedSystem(system).parameters
    estimation = Estimation(LocalEngine(system, monitor), monitor, settings, parameters=parameters)
    assert list(estimation)
    result = estimation.result()
    assert len(result.failures) == 400
    assert sum(each.weight for each in result.failures) == pytest.approx(sum(result.estimates))
    return result
