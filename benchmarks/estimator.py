"""The estimator on cases with exact answers. Each run is independent and pays for its own pilot."""

import sys
import time
from pathlib import Path

import numpy as np
from table import Row

import stlams_ros

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from support.walks import EXACT


def measure(quick: bool) -> list[Row]:
    runs = 20 if quick else 200
    rows = [row for case in EXACT for row in _accuracy(case, runs)]
    return [*rows, _robustness_gain("deep", 3 * runs), *_score_cost()]


def _gain(case: str, estimates: list[float], steps: float) -> float:
    """Plain sampling's variance over the mean squared error, at equal simulated steps."""
    system, _, exact = EXACT[case]
    plain_variance = exact * (1 - exact) / (steps / system.steps)
    return plain_variance / float(np.mean((np.array(estimates) - exact) ** 2))


def _accuracy(case: str, runs: int) -> list[Row]:
    system, formula, exact = EXACT[case]
    results = [stlams_ros.estimate(system, formula, seed=seed, workers=1) for seed in range(runs)]
    estimates = [result.probability for result in results]
    scatter = float(np.std(estimates, ddof=1)) / exact
    bias, allowed = 100 * (float(np.mean(estimates)) / exact - 1), 300 * scatter / runs**0.5
    extinct = 100 * sum(result.extinctions for result in results) / runs
    covered = 100 * sum(r.interval[0] <= exact <= r.interval[1] for r in results) / runs
    gain = _gain(case, estimates, float(np.mean([result.steps for result in results])))
    name = f"`{formula}`, {runs} runs"
    return [
        Row(f"{name}: error of the mean", bias, "%"),
        Row(f"{name}: 3 standard errors", allowed, "%"),
        Row(f"{name}: relative SD", scatter, ""),
        Row(f"{name}: extinct", extinct, "%"),
        Row(f"{name}: intervals that cover", covered, "%"),
        Row(f"{name}: gain", gain, "x"),
    ]


def _robustness_gain(case: str, runs: int) -> Row:
    system, formula, _ = EXACT[case]
    result = stlams_ros.estimate(system, formula, score="robustness", repeats=runs, workers=1)
    gain = _gain(case, result.estimates, result.steps / runs)
    return Row(f"`{formula}`, {runs} runs: gain with the robustness as score", gain, "x")


def _score_cost() -> list[Row]:
    system, formula, _ = EXACT["plain"]
    seconds = {}
    for score in ("auto", "robustness"):
        began = time.process_time()
        steps = stlams_ros.estimate(system, formula, score=score, repeats=20, workers=1).steps
        seconds[score] = (time.process_time() - began) / steps
    return [
        Row("a step of splitting on a walk, automatic score", 1e6 * seconds["auto"], "µs"),
        Row("the same, over the robustness score's", seconds["auto"] / seconds["robustness"], "x"),
    ]
