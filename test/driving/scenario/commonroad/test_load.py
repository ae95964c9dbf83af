"""The choice of the ego, and the defaults that come from the file."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.scenarios import LANE_CHANGE, car, lanes, parked, recording, saved

from stlams_ros.driving import columns as c
from stlams_ros.driving.scenario import load_scenario
from stlams_ros.driving.scenario.commonroad import load
from stlams_ros.errors import InputError

HIGHWAYS = [
    "DEU_A9-3_1_T-1",
    "DEU_test_overtaking_right_congestion",
    "DEU_test_safe_distance",
    "DEU_test_unnecessary_braking",
    "OSC_CutIn-1_2_T-1",
    "USA_US101-3_3_T-1",
    "USA_US101-4_1_T-1",
    "ZAM-Ramp-1_1-T-1",
    "ZAM_Tutorial-1_2_T-1",
    "ZAM_Zip-1_56_T-1",
]


def test_the_shipped_lane_change_is_the_paper_s():
    scenario = load_scenario(LANE_CHANGE)
    assert (scenario.dt, scenario.steps, scenario.reference_speed) == (0.1, 40, 30.0)
    assert scenario.ego_start[[c.X, c.Y, c.SPEED]].tolist() == [15.0, 1.75, 20.0]
    assert scenario.static == (False, True, False, False)
    assert scenario.recorded[::10, 2, c.SPEED] == pytest.approx(
        [5, 14.5, 19.6, 22.3, 23.7], abs=0.2
    )
    assert scenario.recorded[-1, 2:, c.Y].tolist() == [5.25, 1.75]


def test_the_script_makes_the_shipped_file(tmp_path):
    script = LANE_CHANGE.parents[1] / "scripts" / "make-lane-change"
    subprocess.run([sys.executable, script, tmp_path / "made.xml"], check=True)
    made = load_scenario(tmp_path / "made.xml")
    np.testing.assert_allclose(made.recorded, load_scenario(LANE_CHANGE).recorded, atol=1e-7)


def test_a_scenario_can_be_sent_to_a_worker():
    scenario = load_scenario(LANE_CHANGE)
    copy = pickle.loads(pickle.dumps(scenario))  # noqa: S301
    np.testing.assert_array_equal(copy.road.left, scenario.road.left)


def test_a_recorded_ego_sets_the_window(tmp_path):
    tracks = [
        car(11, 50, 0, 25, steps=20, first_step=10),
        car(12, 80, 0, 20, steps=15),
        car(13, 10, 3.5, 20, steps=30, first_step=25),
        car(14, 10, 3.5, 20, steps=5),
        parked(15, 300, 0),
    ]
    scenario = load_scenario(saved(recording(tracks), tmp_path), ego="11")
    assert (scenario.first_step, scenario.steps, scenario.reference_speed) == (10, 20, 25.0)
    assert scenario.vehicle_ids == (11, 12, 13, 15)
    present = scenario.recorded[:, :, c.PRESENT]
    assert present.sum(axis=0).tolist() == [21, 6, 6, 21]
    assert scenario.recorded[[0, 15], [1, 2], c.X] == pytest.approx([100.0, 10.0])
    assert not scenario.recorded[present == 0].any()


def test_a_file_without_an_ego_lists_the_choices(tmp_path):
    path = saved(recording([car(11, 50, 0, 25), car(12, 80, 0, 20), parked(13, 9, 0)]), tmp_path)
    with pytest.raises(InputError, match=r"no planning problem.*--ego ID, from 11, 12\."):
        load_scenario(path)
    with pytest.raises(InputError, match=r"no recorded vehicle has the id 13.*from 11, 12\."):
        load_scenario(path, ego=13)


def test_the_ego_replaces_its_own_recording(tmp_path):
    made_up = recording([car(11, 20, 0, 20), car(12, 60, 0, 20)], ego=car(10, 20, 0, 20))
    scenario = load_scenario(saved(made_up, tmp_path), ego=10)
    assert scenario.vehicle_ids == (10, 12)
    assert "Vehicle 11" in scenario.notes[0]


@pytest.mark.parametrize(
    ("ego_speed", "traffic", "limit", "expected"),
    [(20, [], np.inf, 20), (0, [], np.inf, 30), (5, [26], np.inf, 26), (5, [26], 22, 22)],
)
def test_the_reference_speed_keeps_up_within_the_limit(
    ego_speed, traffic, limit, expected, tmp_path
):
    tracks = [car(11, 80, 0, speed) for speed in traffic]
    made_up = recording(tracks, lanes(limit=limit), ego=car(10, 20, 0, ego_speed))
    assert load_scenario(saved(made_up, tmp_path)).reference_speed == pytest.approx(expected)


def test_steps_end_with_the_traffic_unless_more_are_asked_for(tmp_path):
    path = saved(recording([car(11, 80, 0, 20, steps=12)], ego=car(10, 20, 0, 20)), tmp_path)
    assert load_scenario(path).steps == 12
    longer = load_scenario(path, steps=30)
    assert len(longer.recorded) == 31
    assert "gone after 12 of the 30 steps" in longer.notes[0]
    with pytest.raises(InputError, match="from 1 to 10,000"):
        load_scenario(path, steps=10_001)


def test_a_long_scenario_is_cut_short_and_says_so(tmp_path):
    made_up = recording([], ego=car(10, 20, 0, 20, steps=5000))
    scenario = load_scenario(saved(replace(made_up, dt=0.2), tmp_path))
    assert scenario.steps == 100
    assert "first 100 of the scenario's 5000" in scenario.notes[0]


@pytest.mark.parametrize(
    ("ego", "cause"),
    [
        (car(10, 20, -30, 20), "28 m from the nearest lane"),
        (car(10, 20, 0, -20), "against its lane's direction"),
        (car(10, 20, 0, -5, yaw=0.0), "in reverse"),
    ],
)
def test_a_hopeless_start_is_refused(ego, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        load_scenario(saved(recording([], ego=ego), tmp_path))


def test_too_many_vehicles_are_refused(monkeypatch):
    monkeypatch.setattr(load, "MAX_SIMULATED_VEHICLES", 2)
    with pytest.raises(InputError, match=r"3 vehicles share.*limit is 2"):
        load_scenario(LANE_CHANGE)


@pytest.mark.parametrize("name", HIGHWAYS)
def test_public_highways_load_with_the_ego_in_its_band(name, shared_data):
    scenario = load_scenario(shared_data / "scenarios" / f"{name}.xml")
    road, start = scenario.road, scenario.ego_start
    i = round(start[c.S] - road.s0)
    assert road.drivable_right[i] < start[c.D] < road.drivable_left[i]
    assert np.all(road.drivable_left - road.drivable_right > 2.5)
    assert abs(start[c.HEADING]) < 0.1
    assert np.abs(road.curvature).max() < 0.01
    assert np.isfinite(scenario.recorded).all()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("USA_US101-3_3_S-1", "set-based prediction"),
        ("USA_Peach-4_8_T-1", "intersection"),
        ("DEU_Starnberg-1_1_T-1", "intersection"),
    ],
)
def test_public_files_out_of_scope_are_refused(name, cause, shared_data):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        load_scenario(shared_data / "scenarios" / f"{name}.xml")
