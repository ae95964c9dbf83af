"""Rollouts that end before the last step, and long ones with a large state."""

import dataclasses

import numpy as np
import pytest
from support.walks import Walk, assert_unbiased, coin

from stlams_ros import estimate
from stlams_ros.json_text import to_json
from stlams_ros.sampling.api import monitor_for
from stlams_ros.sampling.engine import Proposal
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.settings import SamplingSettings

UP, TOP, BOTTOM = 0.3, 6, -2
FORMULA = f"always (x < {TOP - 0.5})"
# The gambler's ruin. Fewer than 1e-4 of these rollouts take over 100 steps.
ODDS = (1 - UP) / UP
EXACT = (ODDS**-BOTTOM - 1) / (ODDS ** (TOP - BOTTOM) - 1)


class Gambler(Walk):
    def __init__(self, steps=100):
        super().__init__(lambda x, noise: x + np.where(noise.uniform() < UP, 1, -1), steps)

    def terminated(self, state):
        return state["x"] <= BOTTOM


class Lucky(Proposal):
    def step(self, state, t, noise):
        up = noise.uniform() < 1 - UP
        move = np.where(up, 1, -1)
        return {**state, "x": state["x"] + move}, -move * np.log(ODDS), None


@pytest.mark.parametrize(
    "job",
    [
        {"method": "mc", "n": 1000},
        {"score": "robustness"},
        {"score": "auto"},
        {"method": "is-naive"},
        {"method": "is-ce", "n": 20},
    ],
    ids=lambda job: job.get("score") or job["method"],
)
def test_every_method_is_unbiased_where_rollouts_end_early(job):
    monitor = monitor_for(Gambler(), FORMULA)
    settings = SamplingSettings(**{"n": 100, "k": 40, "repeats": 30, **job})
    engine = LocalEngine(Gambler(), monitor)
    estimation = Estimation(engine, monitor, settings, proposals=lambda generator: Lucky())
    list(estimation)
    assert_unbiased(estimation.result().estimates, EXACT)
    # Had they gone on from the bottom, the answer would be ODDS ** -TOP: a fifth more.
    assert all(
        np.nanmin(failure.features[:, 0]) > BOTTOM for failure in estimation.result().failures
    )


@pytest.mark.parametrize("job", [{"method": "mc"}, {"score": "robustness", "k": 10}])
def test_a_far_horizon_that_no_rollout_reaches_changes_nothing(job):
    near, far = (
        estimate(Gambler(steps), FORMULA, n=30, workers=1, **job) for steps in (500, 36_000)
    )
    assert (far.estimates, far.steps) == (near.estimates, near.steps)
    assert 0 < far.steps < 30 * 100


class Laden(Walk):
    def __init__(self, numbers):
        super().__init__(coin, steps=60)
        self.numbers = numbers

    def reset(self, n, noise):
        return {**super().reset(n, noise), "load": np.zeros((n, self.numbers), np.int64)}

    def features(self, state):
        return state["x"][:, None]

    def counts(self, state):
        return {"above": state["x"] > 0}


@pytest.mark.parametrize("score", [None, lambda state, t: -state["x"] - t], ids=["auto", "falling"])
def test_a_large_state_gets_fewer_snapshots_and_the_same_result(score):
    results, snapshots = [], []
    for system in (Laden(0), Laden(8000)):
        monitor = monitor_for(system, "always (x < 20.5)")
        job = LocalEngine(system, monitor), monitor, SamplingSettings(n=20, k=10), score
        first, resumed = Estimation(*job), Estimation(*job)
        next(progress for progress in first if progress.phase == "sampling")
        snapshots.append(len(first.state()["run0.snapshots.ends"]))
        resumed.restore(first.state())
        list(resumed)
        results.append(
            to_json(dataclasses.asdict(dataclasses.replace(resumed.result(), seconds=0)))
        )
    assert results[0] == results[1]
    assert len(resumed.result().stages[0].levels) > 3
    assert snapshots[1] < 0.7 * snapshots[0]
