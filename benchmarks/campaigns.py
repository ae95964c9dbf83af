"""Campaigns and comparisons on walks, whose probabilities are known exactly."""

import sys
from pathlib import Path

import numpy as np
from table import Row

from stlams_ros.campaign.allocation import Goal

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from support.campaigns import Exact, rate_of, run_campaign, run_comparison, walk
from support.walks import Walk

# name: the method, the steps, each case's bound and exposure, and the rollouts a case
CAMPAIGNS = {
    "12 cases, one of them most of the risk": (
        "mc", 2, [2.6, 4.0, 4.4, *[4.8] * 3, *[6.0] * 6], [5, 2, 3, *[1, 0.3, 0.1] * 3], 2000,
    ),
    "8 rare cases, one of them most of the risk": (
        "auto", 4, [6, 7.4, 7.8, 8, 8, 8.4, 8.6, 9], [5, 2, 3, 1, 0.3, 1, 0.1, 1], 16_000,
    ),
    "30 equal cases with about one failure each": ("mc", 2, [4.0] * 30, [1] * 30, 400),
}  # fmt: skip


def measure(quick: bool) -> list[Row]:
    seeds = range(20 if quick else 200)
    rows = [row for name in CAMPAIGNS for row in campaign_rows(name, seeds)]
    rows += limit_rows(seeds)
    return rows + [row for name in comparisons() for row in comparison_rows(name, seeds)]


def campaign_rows(name: str, seeds: range) -> list[Row]:
    method, steps, bounds, exposures, each = CAMPAIGNS[name]
    cases, goals = [walk(bound, steps) for bound in bounds], [Goal("", one) for one in exposures]
    exact = sum(goal.per_hour * case.probability for goal, case in zip(goals, cases, strict=True))

    def rates(seeds: range, budget: int, evenly: bool) -> np.ndarray:
        runs = (run_campaign(cases, goals, budget, seed, method, evenly) for seed in seeds)
        figures = [(*rate_of(results, goals), spent) for results, spent in runs]
        return np.array([(rate, *interval, spent) for rate, interval, spent in figures]).T

    rate, low, high, spent = rates(seeds, each * len(cases), evenly=False)
    _, even_low, even_high, even_spent = rates(seeds[:50], 2 * each * len(cases), evenly=True)
    name = f"{name}, {len(seeds)} seeds"
    return [
        Row(f"{name}: error of the mean rate", 100 * (rate.mean() / exact - 1), "%"),
        Row(f"{name}: 3 standard errors", 300 * rate.std(ddof=1) / exact / len(seeds) ** 0.5, "%"),
        Row(f"{name}: intervals that cover", 100 * np.mean((low <= exact) & (exact <= high)), "%"),
        Row(f"{name}: rollouts of the even split", even_spent.mean() / spent.mean(), "x"),
        Row(
            f"{name}: its interval's width",
            np.mean(even_high - even_low) / np.mean(high - low),
            "x",
        ),
    ]


def limit_rows(seeds: range) -> list[Row]:
    """Each limit is the truth itself, so every "met" is false, and hard to avoid."""
    cases = [walk(bound, 2) for bound in (2.6, 3.0, 3.5, 4.0, 4.4)]
    goals = [Goal(limit=case.probability) for case in cases]
    met = [
        result.reliable and result.interval[1] < goal.limit
        for seed in seeds
        for result, goal in zip(
            run_campaign(cases, goals, 20_000, seed, "mc")[0], goals, strict=True
        )
    ]
    return [Row(f"{len(met):,} limits that equal the truth: met", 100 * np.mean(met), "%")]


def other_noise(x: np.ndarray, noise: object) -> np.ndarray:
    return x + 0.8 * noise.normal() + 0.6 * noise.normal()


def comparisons() -> dict[str, tuple[Exact, Exact]]:
    common, rare = walk(3.5, 2), walk(12, 8)
    return {
        "equal and common, failing on other draws": (
            common,
            common._replace(system=Walk(other_noise, 2)),
        ),
        "equal and rare": (rare, rare),
        "common, B a little better": (common, walk(3.7, 2)),
        "rare, B better": (rare, walk(13, 8)),
        "A common, B next to never": (common, walk(8, 2)),
    }


def comparison_rows(name: str, seeds: range) -> list[Row]:
    a, b = comparisons()[name]
    found = [run_comparison(a, b, 8000, seed) for seed in seeds]
    exact, verdicts = b.probability / a.probability, [one.verdict for one in found]
    covered = [one.ratio.interval[0] <= exact <= one.ratio.interval[1] for one in found]
    name = f"{name} (ratio {exact:.2g}), {len(seeds)} seeds"
    return [
        Row(f"{name}: intervals that cover", 100 * np.mean(covered), "%"),
        Row(f"{name}: better", 100 * verdicts.count("better") / len(seeds), "%"),
        Row(f"{name}: worse", 100 * verdicts.count("worse") / len(seeds), "%"),
    ]
