"""Collisions that no sample shows."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.ros import needs_ros, sandbox
from support.runs import stlams
from support.scenarios import DT, car, parked, recording, saved

from stlams_ros.config.file import Override, load_config
from stlams_ros.config.parts import Parts
from stlams_ros.driving import columns as c
from stlams_ros.driving.rules import RuleSettings, compile_rule
from stlams_ros.driving.rules.boxes import first_collision, separation
from stlams_ros.driving.rules.check import Checker
from stlams_ros.nodes.start import ros_engine
from stlams_ros.sampling.engine import Batch
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.rows import pack, unpack


def margins(ego, other, every=5, **parameters):
    """The ego's separation, with only one sample in `every` kept. Cars are 4 by 2 m."""
    ego, other = (replace(one, rows=one.rows[::every]) for one in (ego, other))
    coarse, settings = replace(recording([ego, other]), dt=every * DT), RuleSettings(**parameters)
    checker = Checker(coarse, [compile_rule("no_collision", None, {}, settings)], settings)
    return checker.judge(ego)["no_collision"].robustness


def changed(track, samples, column, value):
    rows = track.rows.copy()
    rows[samples, column] = value
    return replace(track, rows=rows)


def test_driving_through_is_charged_to_the_next_sample():
    fast, standing = car(10, 50, 0, 30), car(11, 72.5, 0, 0)
    assert margins(fast, standing) == pytest.approx([18.5, 3.5, -2, 18.5, 33.5])
    assert margins(standing, fast) == pytest.approx([18.5, 3.5, -2, 18.5, 33.5])


@pytest.mark.parametrize("stated", [0, 8.3, 108, -30])
def test_wrong_speeds_hide_nothing(stated):
    fast = changed(car(10, 50, 0, 30), ..., c.SPEED, stated)
    assert margins(fast, parked(11, 72.5, 0))[2] == pytest.approx(-2)


def test_a_vehicle_that_is_out_of_range_again_was_still_hit():
    assert margins(car(10, 50, 0, 30), parked(11, 60, 0), 10, rule_range=10)[1] < 0


@pytest.mark.parametrize(("y", "expected"), [(2.02, np.hypot(3.5, 0.02)), (1.98, -0.02)])
def test_a_near_miss_stays_one(y, expected):
    assert margins(car(10, 50, 0, 30), parked(11, 72.5, y))[2] == pytest.approx(expected)


def test_an_overlap_that_a_sample_shows_is_charged_once():
    assert margins(car(10, 50, 0, 30), parked(11, 68.5, 0))[1:3] == pytest.approx([-0.5, 7.5])


def test_braking_can_come_too_late_between_two_samples():
    # The gap is 0.5 - 5 t + 5 t², which is least at t = 0.5 s.
    found = margins(car(10, 50, 0, 25, steps=10, braking=10), car(11, 54.5, 0, 20, steps=10), 10)
    assert found == pytest.approx([0.5, -0.75], abs=0.005)


@pytest.mark.parametrize(
    "other",
    [
        car(11, 42, 0, 0, first_step=1),
        car(11, 58, 0, 0, steps=0),
        changed(car(11, 70, 0, 20), slice(1, None), c.X, 30),
        changed(car(11, 50, 3.5, 20), slice(1, None), c.Y, -3.5),
        changed(car(11, 50, 2.1, 20), slice(1, None, 2), c.YAW, np.pi),
    ],
    ids=["appears", "vanishes", "teleported back", "teleported across", "yaw flips"],
)
def test_what_has_no_path_hits_nothing(other):
    assert margins(car(10, 50, 0, 20, steps=1), other, every=1).min() > 0


def on_arcs(start, times):
    """Boxes at a constant acceleration and curvature: (times, boxes, VEHICLE_WIDTH)."""
    x, y, yaw, speed, acceleration, curvature, length, width = start.T
    way = speed * times[:, None] + acceleration * times[:, None] ** 2 / 2
    rows = np.ones((*way.shape, c.VEHICLE_WIDTH))
    rows[..., c.YAW] = yaw + curvature * way
    rows[..., c.X] = x + (np.sin(rows[..., c.YAW]) - np.sin(yaw)) / curvature
    rows[..., c.Y] = y - (np.cos(rows[..., c.YAW]) - np.cos(yaw)) / curvature
    rows[..., c.SPEED] = speed + acceleration * times[:, None]
    rows[..., c.LENGTH], rows[..., c.WIDTH] = length, width
    return rows


def test_two_samples_find_what_a_thousand_do():
    random, times, hidden = np.random.default_rng(0), np.linspace(-0.25, 0.25, 1001), 0
    low, high = (0, 0, -4, 2, -8, -0.05, 0.5, 0.5), (6, 6, 4, 30, 8, 0.05, 6, 2.5)
    for _ in range(200):
        start = random.uniform(low, high, (2, 8))
        start[:, 3] *= random.choice([-1, 1], 2)
        worlds = on_arcs(start, times)
        apart = np.array([separation(*world) for world in worlds])
        found = first_collision(worlds[[0, -1]], 0.5)
        if apart.min() > 0:
            assert found is None
        elif apart.min() < -0.005:
            assert found == pytest.approx(0.0005 * np.argmax(apart <= 0), abs=0.005)
            hidden += min(apart[0], apart[-1]) > 0
    assert hidden > 30


@pytest.fixture(scope="module")
def head_on(tmp_path_factory):
    """The two close by 12 m a step, and are about 2 m apart at steps 2 and 3."""
    made_up = recording([car(11, 80, 0, -90, steps=6)], ego=car(10, 50, 0, 30, steps=6))
    return saved(made_up, tmp_path_factory.mktemp("head_on"))


@pytest.fixture(scope="module")
def parts(head_on):
    values = {"scenario": str(head_on), "rule": "no_collision"}
    return Parts(load_config(None, [Override(*pair, "test") for pair in values.items()]))


def test_an_estimate_counts_it_and_names_its_step(head_on, tmp_path):
    words = "--rule", "no_collision", "--method", "mc", "-n", "4", "--out", tmp_path, "--json"
    assert stlams("estimate", "--scenario", head_on, *words).json["probability"] == 1
    cause = json.loads((tmp_path / "failures.json").read_text())["failures"][0]["cause"]
    assert (cause["step"], cause["vehicle"]) == (3, 11)
    assert cause["conditions"][0]["margin"] < 0


@needs_ros
def test_the_ros_engine_finds_the_same(parts):
    batch = Batch.fresh(0, np.arange(3, dtype=np.uint64)[:, None].repeat(7, axis=1))
    with sandbox(), ros_engine(parts) as engine:
        found = engine.run(batch)
    assert found.failed.all()
    expected = LocalEngine(parts.loop(), parts.monitor).run(batch)
    np.testing.assert_array_equal(found.robustness, expected.robustness)


def test_a_snapshot_with_no_memory_joins_the_others(parts):
    """As one from a checkpoint that is older than the memory does."""
    world, first = parts.scenario.recorded[2:4].copy(), np.array([0])
    world[:, c.EGO, [c.X, c.LENGTH, c.WIDTH]] = (56, 4, 2), (59, 4, 2)
    old = {"world": world[1:]}
    state = unpack(pack(old, first) + pack(old | parts.signals.memory(world[:1]), first))
    assert parts.signals(state["world"], state)["separation(o)"][:, 0] == pytest.approx([2, -2])
