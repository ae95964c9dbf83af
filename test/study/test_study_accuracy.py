import itertools
import math

import numpy as np
import pytest

from stlams_ros.sampling.intervals import binomial_interval
from stlams_ros.study.accuracy import Truth, assess, error_of_mean

TRUTH = Truth(failures=10_000, rollouts=1_000_000, rollout_steps=40)


def runs_of(estimates, steps=4000):
    return [
        {
            "estimate": value,
            "interval": [value / 1.2, value * 1.2],
            "steps": steps,
            "pilot_steps": 0,
        }
        for value in estimates
    ]


def test_a_row_that_can_be_checked_on_paper():
    row = assess(runs_of([0.0, 0.01, 0.01, 0.02] * 3), TRUTH)
    variance = 6e-4 / 11
    assert row["mean"] == pytest.approx(0.01)
    assert row["relative_sd"] == pytest.approx(math.sqrt(variance) / 0.01)
    assert (row["zero_share"], row["coverage"]) == (0.25, 0.5)
    # 4,000 steps buy 100 plain rollouts.
    assert row["gain"] == pytest.approx(0.01 * 0.99 / 100 / variance)


def test_z_allows_for_the_error_of_the_truth():
    row = assess(runs_of([0.011, 0.013]), Truth(100, 10_000, 40))
    assert row["z"] == pytest.approx(0.002 / math.sqrt(1e-6 + 0.01 * 0.99 / 10_000))


def test_plain_sampling_is_measured_to_gain_nothing():
    counts = np.random.default_rng(1).binomial(1000, 0.01, 800)
    runs = runs_of(counts / 1000, steps=40_000)
    for run, count in zip(runs, counts, strict=True):
        run["interval"] = binomial_interval(count, 1000)
    row = assess(runs, TRUTH)
    standard_error = math.sqrt(2.1 / 800)  # of a variance, for a Poisson count of 10
    low, high = row["gain_interval"]
    assert row["gain"] == pytest.approx(1, abs=4 * standard_error)
    assert high - low == pytest.approx(2 * 1.96 * standard_error, rel=0.3)
    assert row["coverage"] >= 0.95


@pytest.mark.parametrize("truth", [TRUTH, Truth(3, 10_000, 40)])
def test_runs_that_all_miss_the_truth_alike_get_no_gain(truth):
    row = assess(runs_of([1e-20, 2e-20, 1e-25] * 4), truth)
    assert row["gain"] is None
    assert error_of_mean(row, truth.probability, 12_000) == pytest.approx(1)


def test_two_runs_give_a_deviation_however_small_but_no_gain():
    assert assess(runs_of([1e-200, 3e-200]), TRUTH)["sd"] / 1e-200 == pytest.approx(math.sqrt(2))
    assert assess(runs_of([0.0099, 0.0101]), TRUTH)["gain"] is None


def test_nothing_is_judged_against_a_truth_without_failures():
    row = assess(runs_of([1e-5, 2e-5]), Truth(0, 1000, 40))
    assert row["mean"] == pytest.approx(1.5e-5)
    assert {row[key] for key in ("z", "relative_sd", "coverage", "gain")} == {None}
    assert error_of_mean(row, 0.0, 4000) is None


@pytest.mark.parametrize("count", range(1, 7))
def test_the_error_at_a_budget_is_that_of_all_subsets_of_the_runs(count):
    estimates = [0.0, 0.004, 0.009, 0.012, 0.013, 0.05]
    means = np.mean(list(itertools.combinations(estimates, count)), axis=1)
    expected = math.sqrt(np.mean((means - 0.01) ** 2)) / 0.01
    row = assess(runs_of(estimates), TRUTH)
    assert error_of_mean(row, 0.01, 4000 * count) == pytest.approx(expected)


@pytest.mark.parametrize("steps", [3999, 8001])
def test_no_error_is_made_up_for_a_budget_that_was_not_run(steps):
    assert error_of_mean(assess(runs_of([0.01, 0.02]), TRUTH), 0.01, steps) is None
