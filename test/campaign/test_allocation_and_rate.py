"""How a budget is shared, and how probabilities become failures an hour."""

import numpy as np
import pytest
from pytest import approx
from support.campaigns import rate_of, run_campaign, walk
from support.walks import assert_unbiased

from stlams_ros.campaign.allocation import Goal, Pilot, Share, allocate, pilot_shares
from stlams_ros.campaign.rate import Term, hourly_rate
from stlams_ros.sampling.intervals import binomial_interval


def plain(failures, n):
    return Pilot(failures / n, binomial_interval(failures, n), n)


def test_with_many_failures_the_shares_are_neymans():
    goals, pilots = [Goal("r", 1.0), Goal("r", 3.0)], [plain(4000, 100_000), plain(1000, 100_000)]
    first, second = allocate(goals, pilots, 2_000_000)
    assert first.rollouts + second.rollouts == approx(1_800_000, abs=2)
    assert second.rollouts / first.rollouts == approx(3 * (0.0099 / 0.0384) ** 0.5, rel=0.03)


def test_a_rule_that_is_seldom_broken_is_not_starved_by_another():
    goals = [Goal("often", 100.0), Goal("seldom", 0.01)]
    first, second = allocate(goals, [plain(50, 500)] * 2, 8000)
    assert first.rollouts == approx(second.rollouts, abs=1)


def test_rollouts_go_to_the_limit_that_is_undecided():
    goals = [Goal(limit=0.01)] * 3
    clear, close, clean = allocate(goals, [plain(100, 500), plain(4, 500), plain(0, 500)], 12_000)
    assert close.rollouts > 10 * clear.rollouts
    assert clean.plain
    assert binomial_interval(0, clean.rollouts)[1] < 0.01


def test_a_rare_case_keeps_what_its_method_needs_unless_a_bound_will_do():
    rare = Pilot(1e-8, (1e-9, 1e-7), 2000)
    goals = [Goal("r", 1.0)] * 2
    assert allocate(goals, [Pilot(1e-4, (5e-5, 2e-4), 2000), rare], 32_000)[1] == Share(4000, False)
    assert allocate(goals, [plain(400, 2000), rare], 32_000)[1].plain


@pytest.mark.parametrize("seed", range(5))
def test_any_pilots_keep_to_the_budget(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        count = rng.integers(1, 12)
        budget = int(count * 20 * 10 ** rng.uniform(0, 4))
        hours, limits = [None, 1e-6, 1.0, 1e6], [None, 1e-300, 1e-3, 0.5, 1.0]
        goals = [
            Goal(rng.choice(["a", "b"]), rng.choice(hours), rng.choice(limits))
            for _ in range(count)
        ]
        pilots = [
            share
            and plain(int(rng.choice([0, 1, share.rollouts // 2, share.rollouts])), share.rollouts)
            for share in pilot_shares(goals, budget)
        ]
        sizes = [share.rollouts for share in allocate(goals, pilots, budget)]
        assert min(sizes) >= 20
        assert budget - 2 * count <= sum(sizes) + sum(p.rollouts for p in pilots if p) <= budget


def test_the_allocation_leaves_the_rate_unbiased():
    """Pilots of 20 rollouts are so rough that counting them in would show."""
    cases, goals = [walk(2.0, 1), walk(2.2, 1), walk(2.4, 1)], [Goal("r", 1.0)] * 3
    rates = [rate_of(run_campaign(cases, goals, 480, seed, "mc")[0], goals) for seed in range(80)]
    exact = sum(case.probability for case in cases)
    assert_unbiased([rate for rate, _ in rates], exact)
    assert np.mean([low <= exact <= high for _, (low, high) in rates]) > 0.9


def test_one_case_has_its_own_interval_and_bounds_add_in_full():
    found = Term(2.0, 0.01, (0.005, 0.02))
    assert hourly_rate([found]) == (0.02, approx((0.01, 0.04)))
    nothing, no_result = Term(10.0, 0.0, (0.0, 0.003)), Term(0.5)
    assert hourly_rate([found, nothing, nothing, no_result]) == (0.02, approx((0.01, 0.6)))


def test_the_lower_end_holds_for_many_cases_with_few_failures():
    intervals, rng = [binomial_interval(k, 1000) for k in range(20)], np.random.default_rng(0)
    lows = [
        hourly_rate(Term(1.0, k / 1000, intervals[k]) for k in rng.binomial(1000, 3e-4, 100))[1][0]
        for _ in range(500)
    ]
    assert np.mean(np.array(lows) > 0.03) < 0.025
