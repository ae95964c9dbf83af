"""The ego against closed forms, and each source of chance against its stated size."""

import numpy as np
import pytest
from support.scenarios import LANE_CHANGE, bent, car, mapped, parked, recording, saved

from stlams_ros.driving import columns as c
from stlams_ros.driving.scenario import load_scenario
from stlams_ros.driving.scenario.commonroad.files import read_recording
from stlams_ros.driving.simulator import Simulator, SimulatorSettings
from stlams_ros.errors import InputError, RunError
from stlams_ros.sampling.noise import Noise

ALL_CHANCE = {name: 0.1 for name in SimulatorSettings.model_fields if name.endswith("_sd")}


@pytest.fixture(scope="module")
def lane_change():
    return load_scenario(LANE_CHANGE)


def drive(scenario, acceleration=0.0, yaw_rate=0.0, keys=(0,), steps=None, **settings):
    """The worlds, (samples, rollouts, slots, width), under a constant command."""
    simulator = Simulator(scenario, SimulatorSettings(**settings))
    keys = np.array(keys, dtype=np.uint64)
    commands = np.zeros((len(keys), c.COMMAND_WIDTH))
    commands[:, :2] = acceleration, yaw_rate
    states = [simulator.reset(len(keys), Noise(1, keys, 0))]
    for t in range(steps or simulator.steps):
        kept = {name: array.copy() for name, array in states[-1].items()}
        states.append(simulator.step(states[-1], t, commands, Noise(1, keys, t + 1)))
        assert all(np.array_equal(states[-2][name], kept[name]) for name in kept)
    return np.array([state["vehicles"] for state in states])


def test_constant_acceleration_and_replayed_traffic(lane_change):
    worlds = drive(lane_change, acceleration=2.0)[:, 0]
    assert worlds[-1, c.EGO, [c.X, c.S, c.SPEED]] == pytest.approx([111.0, 111.0, 28.0])
    np.testing.assert_array_equal(worlds[:, 1:], lane_change.recorded[:, 1:])


def test_the_rear_axle_runs_on_a_circle(lane_change):
    ego = drive(lane_change, yaw_rate=0.2, wheelbase=3.0)[:, 0, c.EGO]
    axle = ego[:, c.X] + 1j * ego[:, c.Y] - 1.5 * np.exp(1j * ego[:, c.YAW])
    np.testing.assert_allclose(abs(axle - (13.5 + 101.75j)), 100.0)
    assert ego[-1, c.HEADING] == pytest.approx(0.8)


def test_the_applied_inputs_are_the_clipped_ones(lane_change):
    ego = drive(lane_change, acceleration=99.0, yaw_rate=-9.0)[:, 0, c.EGO]
    assert ego[1, [c.ACCELERATION, c.YAW_RATE]].tolist() == [11.5, -0.5]
    assert ego[-1, [c.SPEED, c.ACCELERATION]] == pytest.approx([36.6, 0.0])
    np.testing.assert_allclose(ego[1:, c.ACCELERATION], np.diff(ego[:, c.SPEED]) / 0.1, atol=1e-9)


def test_a_stopped_car_neither_reverses_nor_turns(lane_change):
    ego = drive(lane_change, acceleration=-99.0, yaw_rate=0.3)[:, 0, c.EGO]
    assert ego[-1, [c.SPEED, c.ACCELERATION, c.YAW_RATE]].tolist() == [0.0, 0.0, 0.0]
    np.testing.assert_allclose(ego[-1], ego[20])


def test_the_ego_keeps_its_lane_coordinates_on_a_bend(tmp_path):
    scenario = load_scenario(saved(mapped(read_recording(LANE_CHANGE), bent(200.0)), tmp_path))
    ego = drive(scenario, yaw_rate=0.1, wheelbase=0.5)[-1, 0, c.EGO]
    assert ego[[c.S, c.D]] == pytest.approx([95.0, 0.0], abs=0.15)


def test_a_command_that_is_no_number_stops_the_run(lane_change):
    with pytest.raises(RunError, match="step 0"):
        drive(lane_change, acceleration=np.nan)


@pytest.mark.parametrize(
    ("setting", "sample", "slot", "column"),
    [
        ("start_position_sd", 0, 0, c.X),
        ("start_offset_sd", 0, 0, c.Y),
        ("start_heading_sd", 0, 0, c.YAW),
        ("start_speed_sd", 0, 0, c.SPEED),
        ("acceleration_sd", 1, 0, c.ACCELERATION),
        ("yaw_rate_sd", 1, 0, c.YAW_RATE),
        ("traffic_start_position_sd", 0, 3, c.X),
        ("traffic_start_speed_sd", 1, 3, c.SPEED),
        ("traffic_acceleration_sd", 1, 3, c.ACCELERATION),
    ],
)
def test_each_source_of_chance_has_its_stated_size(setting, sample, slot, column, lane_change):
    n, sd = 2000, 0.1
    worlds = drive(lane_change, keys=range(n), steps=1, **{setting: sd})
    errors = worlds[sample, :, slot, column] - drive(lane_change)[sample, 0, slot, column]
    assert abs(errors.mean()) < 4 * sd / np.sqrt(n)
    assert abs(errors.std() - sd) < 4 * sd / np.sqrt(2 * n)
    assert (worlds[:, :, 1] == lane_change.recorded[0, 1]).all()


def test_vanishing_chance_gives_the_recording(lane_change):
    worlds = drive(lane_change, traffic_acceleration_sd=1e-12)[:, 0, 1:, : c.YAW_RATE]
    np.testing.assert_allclose(worlds, lane_change.recorded[:, 1:, : c.YAW_RATE], atol=1e-6)


@pytest.mark.parametrize("traffic", ["recorded", "idm"])
def test_a_rollout_does_not_depend_on_its_batch(traffic, lane_change):
    batch = drive(lane_change, keys=range(7), traffic=traffic, **ALL_CHANCE)
    alone = drive(lane_change, keys=[4], traffic=traffic, **ALL_CHANCE)
    np.testing.assert_array_equal(batch[:, 4], alone[:, 0])


def test_idm_gives_the_published_acceleration(tmp_path):
    tracks = [car(11, 50, 0, 20), car(12, 104, 0, 15), car(13, 70, 3.5, 10)]
    scenario = load_scenario(saved(recording(tracks, ego=car(10, 5, 3.5, 10)), tmp_path))
    desired_gap = 2.0 + 20 * 1.5 + 20 * 5 / (2 * np.sqrt(1.4 * 2.0))
    expected = [-1.4 * (desired_gap / 50) ** 2, 0.0, 0.0]
    assert drive(scenario, traffic="idm")[1, 0, 1:, c.ACCELERATION] == pytest.approx(expected)


def test_idm_traffic_stops_for_the_ego_and_for_obstacles(tmp_path):
    tracks = [car(11, 20, 0, 20, steps=200), car(12, 20, 3.5, 20, steps=200), parked(13, 120, 3.5)]
    scenario = load_scenario(saved(recording(tracks, ego=car(10, 80, 0, 20, steps=200)), tmp_path))
    last = drive(scenario, acceleration=-5.0, traffic="idm")[-1, 0]
    assert last[1:3, c.SPEED] == pytest.approx([0, 0], abs=0.1)
    assert last[[0, 3], c.X] - last[1:3, c.X] - 4.0 == pytest.approx([2.0, 2.0], abs=0.4)


def test_vehicles_enter_and_leave_with_their_recording(tmp_path):
    tracks = [car(11, 50, 0, 20, steps=5, first_step=7), car(12, 300, 3.5, -20)]
    scenario = load_scenario(saved(recording(tracks, ego=car(10, 5, 0, 10)), tmp_path))
    worlds = drive(scenario, traffic="idm")[:, 0]
    assert np.flatnonzero(worlds[:, 1].any(axis=1)).tolist() == list(range(7, 13))
    assert worlds[[7, 12, 20], [1, 1, 2], c.X] == pytest.approx([50, 60, 260], abs=0.01)


def test_the_config_can_move_and_retime_a_vehicle(lane_change):
    changes = {11: {"shift": 5.0}, 12: {"shift": -2.0, "speed_factor": 0.5}}
    worlds, recorded = drive(lane_change, vehicles=changes)[:, 0], lane_change.recorded
    assert worlds[:, 1, c.X] == pytest.approx(45.0)
    np.testing.assert_allclose(worlds[:, 2, c.X], 48 + 0.5 * (recorded[:, 2, c.X] - 50))
    np.testing.assert_allclose(worlds[:, 2, c.Y], recorded[:, 2, c.Y])
    assert worlds[-1, 2, c.SPEED] == pytest.approx(0.5 * recorded[-1, 2, c.SPEED])
    with pytest.raises(InputError, match=r"id 99.*11, 12, 13"):
        drive(lane_change, vehicles={99: {}})
