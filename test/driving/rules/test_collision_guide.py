"""What leads subset simulation and guided sampling to a collision."""

import numpy as np
from pytest import approx
from support import xosc as x
from support.xosc import at, speed, teleport

from stlams_ros.sampling.engine import Batch
from stlams_ros.sampling.local_engine import LocalEngine


def outcome_of(folder, position, **config):
    """The ego passes s = 10 m at 20 m/s, and Other stands still."""
    path = x.write_scenario(folder, init={"Other": [teleport(position), speed(0)]}, stop=2)
    parts = x.parts_of(path, **{"rule": "no_collision"} | config)
    batch = Batch.fresh(1, np.zeros((1, parts.scenario.steps + 1)))
    return LocalEngine(parts.loop(), parts.monitor).run(batch)


def test_a_car_in_the_way_is_nearer_failure_than_one_that_is_passed_closely(tmp_path):
    ahead, beside = outcome_of(tmp_path, at(84)), outcome_of(tmp_path, at(30, lane=-1))
    assert ahead.robustness == approx(30)
    assert ahead.guide == approx(30 / 20)
    assert beside.robustness < 2
    assert beside.guide > 60


def test_a_collision_counts_by_its_depth(tmp_path):
    hit = outcome_of(tmp_path, at(31))
    assert hit.failed
    assert hit.guide == hit.robustness < 0


def test_another_rule_goes_by_its_robustness(tmp_path):
    near = outcome_of(tmp_path, at(84), rule=None, spec="always (forall o: separation(o) > 5)")
    assert near.guide == approx(25)
