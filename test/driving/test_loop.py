import numpy as np
import pytest
from support.drives import drive, parts_with
from support.scenarios import car, recording, saved

from stlams_ros.driving import columns as c
from stlams_ros.sampling.noise import Noise


@pytest.mark.parametrize("model", ["gaussian", "heavy-tailed"])
def test_a_rollout_is_the_same_in_any_batch(model):
    parts = parts_with(f"perception.model={model}")
    together = drive(parts, keys=range(19)).worlds
    np.testing.assert_array_equal(drive(parts, keys=[17, 3]).worlds, together[[17, 3]])
    assert not np.array_equal(together[0], together[1])


def test_a_step_leaves_the_state_it_was_given_alone():
    loop, keys = parts_with().loop(), np.arange(3, dtype=np.uint64)
    state = loop.step(loop.reset(3, Noise(0, keys, 0)), 0, Noise(0, keys, 1))
    before = {name: array.copy() for name, array in state.items()}
    loop.step(state, 1, Noise(0, keys, 2))
    np.testing.assert_equal(state, before)


def test_after_the_first_step_the_tracker_knows_only_what_was_detected(tmp_path):
    blind = ("perception.model=simple", "perception.miss_rate=1", "tracker.drop_after=9")
    stopping = car(12, 70, 0, 20, steps=20, braking=8.0)
    scenario = saved(recording([stopping], ego=car(10, 20, 0, 20, 20)), tmp_path)
    drives = drive(parts_with(*blind, f"scenario={scenario}"))
    believed = drives.planner_inputs[-1][1].vehicles[0, 1, c.SPEED]
    assert drives.worlds[0, -1, 1, c.SPEED] == pytest.approx(4, abs=0.1)
    assert believed > 10


def test_a_scenario_outside_the_models_data_is_warned_of(tmp_path):
    lorry = car(12, 40, 3.5, 20, kind="truck")
    lorry.rows[:, c.LENGTH] = 18
    scenario = saved(recording([lorry], ego=car(10, 20, 0, 20)), tmp_path)
    assert any("length" in text for text in parts_with(f"scenario={scenario}").input_warnings())
    assert parts_with().input_warnings() == []
