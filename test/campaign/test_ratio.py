"""The ratio of two probabilities, and the way to it."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support.campaigns import run_comparison, walk

from stlams_ros.campaign.pairing import Comparison
from stlams_ros.campaign.ratio import Pairs, independent_ratio, paired_ratio
from stlams_ros.sampling.result import Result


def result(probability, low, high, reliable=True):
    return Result(probability, (low, high), [probability], 0, 0, 0.0, 0, reliable=reliable)


@pytest.mark.parametrize("both", [0, 30])
def test_the_paired_verdict_is_mcnemars(both):
    for only_a in range(25):
        for only_b in range(8):
            differing = only_a + only_b
            exact = stats.binom.cdf(only_b, differing, 0.5)
            if not 0.02 < exact < 0.03:  # so near the edge, the two tests may part
                verdict = paired_ratio(Pairs(both, only_a, only_b)).verdict
                assert (verdict == "better") == (exact < 0.025), (only_a, only_b)


@pytest.mark.parametrize("means", [(20, 0.1, 2), (0, 8, 4), (5, 20, 0.2), (300, 30, 10)])
def test_the_paired_interval_covers(means):
    truth = (means[0] + means[2]) / (means[0] + means[1])
    counts = np.random.default_rng(1).poisson(means, (400, 3)).tolist()
    intervals = [paired_ratio(Pairs(*one)).interval for one in counts]
    assert np.mean([low <= truth <= high for low, high in intervals]) > 0.93


def test_with_no_shared_failure_it_is_near_the_exact_conditional_interval():
    share = stats.binomtest(40, 140).proportion_ci()
    assert paired_ratio(Pairs(0, 100, 40)).interval == approx(
        [p / (1 - p) for p in share], rel=0.02
    )


def test_no_failure_in_either_is_no_verdict():
    nothing = result(0, 0, 1e-3)
    for ratio in (paired_ratio(Pairs(0, 0, 0)), independent_ratio(nothing, nothing)):
        assert math.isnan(ratio.ratio)
        assert (ratio.interval, ratio.verdict) == ((0, math.inf), "undecided")


def test_independent_errors_add_in_squares():
    a, b = (
        result(1e-5, 1e-5 / math.e**0.3, 1e-5 * math.e**0.3),
        result(1e-6, 1e-6 / math.e**0.4, 1e-6 * math.e**0.4),
    )
    assert independent_ratio(a, b) == (approx(0.1), approx((0.1 / math.e**0.5, 0.1 * math.e**0.5)))


def test_no_failure_is_better_only_if_its_bound_is_low_enough():
    a = result(0.01, 0.008, 0.012)
    assert independent_ratio(a, result(0, 0, 0.001)) == (0, (0, 0.125))
    assert independent_ratio(a, result(0, 0, 0.009)).verdict == "undecided"
    assert independent_ratio(result(0, 0, 0.001), a).verdict == "worse"


def test_an_unreliable_estimate_gives_no_verdict():
    a, b = result(0.01, 0.008, 0.012), result(1e-6, 1e-7, 1e-5, reliable=False)
    assert Comparison(independent_ratio(a, b), a, b, 0).verdict == "undecided"


def test_common_draws_tell_a_small_change_that_the_intervals_alone_do_not():
    found = run_comparison(walk(1.9, 1), walk(2.0, 1), 8000, seed=0)
    assert (found.verdict, found.pairs.only_b, found.rollouts) == ("better", 0, 8000)
    assert found.b.interval[1] > found.a.interval[0]


def test_rare_failures_are_estimated_apart():
    a, b = walk(4.2, 1), walk(5, 1)
    found = run_comparison(a, b, 20_000, seed=0, method="subset")
    assert (found.pairs, found.verdict) == (None, "better")
    assert found.a.seed != found.b.seed
    assert found.ratio.interval[0] < b.probability / a.probability < found.ratio.interval[1]
