"""Splitting against exact probabilities."""

import numpy as np
import pytest
from scipy import stats
from support.walks import EXACT, Walk, assert_unbiased, coin, counting, crossing_probability

from stlams_ros import estimate


def test_the_quadrature_agrees_with_the_table():
    assert crossing_probability(24) == pytest.approx(EXACT["plain"][2], rel=1e-3)


@pytest.mark.parametrize("case", ["plain", "ties", "recovering"])
def test_the_robustness_score_is_unbiased(case):
    system, formula, exact = EXACT[case]
    result = estimate(system, formula, score="robustness", n=250, k=25, seed=1, repeats=60)
    assert_unbiased(result.estimates, exact)


def test_few_rollouts_many_ties_and_extinctions_add_no_bias():
    system = Walk(counting, steps=12)
    result = estimate(system, "always (x < 6.5)", score="robustness", n=6, k=1, repeats=3000)
    assert result.extinctions == result.estimates.count(0) > 300
    assert_unbiased(result.estimates, stats.binom.sf(6, 12, 0.2))


@pytest.mark.parametrize(
    "score",
    [
        lambda state, t: np.sin(3 * state["x"] + t),
        lambda state, t: state["x"],
        lambda state, t: np.where(state["x"] > 1, -np.inf, np.inf),
    ],
    ids=["nonsense", "backwards", "infinite"],
)
def test_any_score_is_unbiased(score):
    result = estimate(Walk(steps=8), "always (x < 4)", score=score, n=30, k=10, repeats=300)
    assert_unbiased(result.estimates, crossing_probability(4, steps=8))


def test_a_good_score_function_beats_the_robustness():
    system, formula, exact = EXACT["deep"]

    def allowing_for_time(state, t):
        return (30 - state["x"]) / np.sqrt(40.5 - t)

    own = estimate(system, formula, score=allowing_for_time, repeats=15)
    assert_unbiased(own.estimates, exact)
    raw = estimate(system, formula, score="robustness", repeats=15)
    assert own.effective_ancestors > 2 * raw.effective_ancestors


@pytest.mark.parametrize("score", ["auto", "robustness"])
def test_a_random_start_is_split_on(score):
    class RandomStart(Walk):
        def reset(self, n, noise):
            return {"x": 2 * noise.normal()}

    result = estimate(RandomStart(steps=4), "always[4,4] (x < 7)", score=score, repeats=60)
    assert_unbiased(result.estimates, stats.norm.sf(7 / np.sqrt(8)))


@pytest.mark.parametrize("method", ["ams", "mc"])
@pytest.mark.parametrize(("formula", "most"), [("x < 6", 5), ("x <= 6", 6), ("not (x == 6)", 5)])
def test_a_robustness_of_zero_is_decided_by_the_comparison(method, formula, most):
    n = 200 if method == "ams" else 2000
    result = estimate(Walk(counting, 12), f"always ({formula})", method=method, n=n, repeats=40)
    assert_unbiased(result.estimates, stats.binom.sf(most, 12, 0.2))


@pytest.mark.parametrize("formula", ["always (x < 20)", "always (not (x > 20))"])
def test_a_threshold_moves_the_bound(formula):
    result = estimate(Walk(), formula, threshold=-4.0, repeats=10)
    assert_unbiased(result.estimates, EXACT["plain"][2])
    assert result.effective_ancestors > 50


def test_a_formula_whose_prefix_starts_at_minus_infinity():
    system, formula = Walk(coin, steps=10), "eventually[8,10] (x > -5.5)"
    paths = np.cumsum(2 * (np.arange(1024)[:, None] >> np.arange(10) & 1) - 1, axis=1)
    exact = np.mean(paths[:, 7:].max(axis=1) < -5.5)
    for score in ("auto", "robustness"):
        assert_unbiased(estimate(system, formula, score=score, repeats=40).estimates, exact)


def test_the_curve_gives_the_chance_at_other_thresholds():
    result = estimate(*EXACT["plain"][:2], repeats=20)
    thresholds, chances = result.curve
    assert (thresholds[0], chances[0]) == (0, pytest.approx(result.probability))
    for index in np.searchsorted(thresholds, [4, 10, 20]):
        # 20 repeats have a relative standard error of about 5 % at the deepest level.
        exact = crossing_probability(24 - thresholds[index])
        assert chances[index] == pytest.approx(exact, rel=0.2)
