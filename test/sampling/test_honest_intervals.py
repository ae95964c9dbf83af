import numpy as np
import pytest
from scipy import stats
from support.walks import EXACT, Walk, assert_unbiased, crossing_probability

from stlams_ros import estimate
from stlams_ros.sampling.intervals import binomial_interval
from stlams_ros.sampling.wording import describe

SHORT = Walk(steps=8)
FORMULA, CHANCE = "always (x < 7)", crossing_probability(7, steps=8)


def assert_covers(results, exact):
    covered = sum(result.interval[0] <= exact <= result.interval[1] for result in results)
    assert covered >= stats.binom.ppf(1e-3, len(results), 0.95)


@pytest.mark.parametrize(("failures", "trials"), [(0, 250), (1, 10**6), (30, 100), (7, 7)])
def test_the_binomial_interval_is_the_exact_one(failures, trials):
    expected = stats.binomtest(failures, trials).proportion_ci()
    assert binomial_interval(failures, trials) == pytest.approx(tuple(expected), rel=1e-5)


def test_plain_sampling_reports_it():
    result = estimate(SHORT, FORMULA, method="mc", n=30_000, repeats=2)
    assert result.interval == binomial_interval(round(result.probability * 60_000), 60_000)
    assert_covers([result], CHANCE)
    assert abs(result.probability - CHANCE) < 4 * np.sqrt(CHANCE / 60_000)


@pytest.mark.parametrize(("score", "repeats"), [("auto", 1), ("robustness", 1), ("robustness", 3)])
def test_intervals_cover_and_are_not_needlessly_wide(score, repeats):
    results = [
        estimate(SHORT, FORMULA, score=score, n=150, k=50, seed=seed, repeats=repeats)
        for seed in range(120)
    ]
    assert_covers(results, CHANCE)
    scatter = np.std(np.log([result.probability for result in results]))
    widths = [np.log(result.interval[1] / result.interval[0]) for result in results]
    assert np.median(widths) < 1.5 * (2 * 1.96 * scatter)


def test_few_ancestors_widen_the_interval_and_warn():
    system, formula, _ = EXACT["deep"]
    poor = estimate(system, formula, score="robustness", n=100)
    assert not poor.reliable
    assert "too few ancestors" in describe(poor)
    assert poor.interval[1] > 50 * poor.interval[0]
    good = estimate(system, formula, n=1000, k=300)
    assert good.reliable
    assert not good.warnings


@pytest.mark.parametrize(
    "arguments", [{"score": "auto"}, {"score": "robustness"}, {"method": "mc"}]
)
@pytest.mark.parametrize("formula", ["always (y > 0)", "always (abs(x) > -1)", "true"])
def test_no_failure_is_never_called_safe(formula, arguments):
    result = estimate(SHORT, formula, n=50, **arguments)
    assert (result.probability, result.interval) == (0, binomial_interval(0, 50))
    assert result.extinctions == (0 if "method" in arguments else 1)
    text = describe(result)
    assert "does not show that the rule always holds" in text
    assert ("extinct" in text) == bool(result.extinctions)
    assert "safe" not in text.lower()


def test_a_bound_out_of_reach_ends():
    result = estimate(Walk(), "always (x < 1e6)", n=100, k=50)
    assert (result.probability, result.extinctions) == (0, 1)
    assert len(result.stages[0].levels) <= 100


@pytest.mark.parametrize("steps", [0, 40])
def test_a_rule_broken_at_the_start_costs_no_step_past_the_first_pilot_rollouts(steps):
    result = estimate(Walk(steps=steps), "always (x > 1)", method="ams")
    assert result.probability == 1
    assert result.steps == result.pilot_steps == 80 * steps
    assert result.interval == binomial_interval(250, 250)


def test_common_failures_need_no_splitting():
    assert "plain sampling (method mc) is enough" in describe(
        estimate(SHORT, "always (x < 2)", method="ams")
    )
    assert not estimate(SHORT, FORMULA, method="ams").notes


@pytest.mark.parametrize("method", ["ams", "mc"])
def test_precision_is_reached(method):
    result = estimate(SHORT, FORMULA, method=method, precision=0.1)
    low, high = np.array(result.interval) / result.probability
    assert 0.9 <= low < 1.05 < high <= 1.1
    assert not result.warnings


def test_stopping_at_a_precision_adds_no_visible_bias():
    results = [
        estimate(SHORT, FORMULA, score="robustness", n=100, k=40, seed=seed, precision=0.5)
        for seed in range(100)
    ]
    assert len({len(result.estimates) for result in results}) > 2
    assert_unbiased([result.probability for result in results], CHANCE)
    assert_covers(results, CHANCE)


@pytest.mark.parametrize("formula", [FORMULA, "always (y > 0)"])
def test_the_budget_ends_a_search_for_precision(formula):
    result = estimate(SHORT, formula, precision=0.001, budget=100_000)
    assert 80_000 < result.steps < 110_000
    assert "was not reached within the budget" in describe(result)
