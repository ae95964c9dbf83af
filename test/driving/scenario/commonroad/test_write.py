"""A drive written as CommonRoad is read back, by commonroad-io and by us."""

from dataclasses import replace

import numpy as np
import pytest
from commonroad.common.file_reader import CommonRoadFileReader
from commonroad.common.file_writer import CommonRoadFileWriter
from support.scenarios import LANE_CHANGE, car, lanes, recording, saved

from stlams_ros.driving import columns as c
from stlams_ros.driving.scenario import load_scenario
from stlams_ros.driving.scenario.commonroad.files import read_recording
from stlams_ros.driving.scenario.commonroad.write import write_scenario

KEPT = [c.PRESENT, c.X, c.Y, c.YAW, c.SPEED, c.ACCELERATION, c.LENGTH, c.WIDTH]


def a_drive(scenario):
    vehicles = scenario.recorded.copy()
    vehicles[:, c.EGO, c.X] += 2.0 * np.arange(len(vehicles))
    return vehicles


def test_the_shipped_file_and_a_drive_fit_commonroad_s_schema(tmp_path, capsys):
    scenario = load_scenario(LANE_CHANGE)
    for _ in range(2):
        ego = write_scenario(scenario, a_drive(scenario), tmp_path / "drive.xml")
    assert capsys.readouterr().out == ""
    for path in (LANE_CHANGE, tmp_path / "drive.xml"):
        assert CommonRoadFileWriter.check_validity_of_commonroad_file(path.read_bytes())
    theirs, _ = CommonRoadFileReader(tmp_path / "drive.xml").open()
    assert theirs.obstacle_by_id(ego).state_at_time(40).position.tolist() == [95.0, 1.75]
    assert theirs.lanelet_network.find_lanelet_by_id(2).adj_left == 3


@pytest.mark.parametrize("samples", [1, 8, 21])
def test_late_vehicles_and_limits_survive(samples, tmp_path):
    tracks = [car(11, 80, 0, 20, steps=5, first_step=7), car(12, 50, 3.5, 20, kind="truck")]
    scenario = load_scenario(saved(recording(tracks, lanes(limit=25), car(10, 9, 0, 20)), tmp_path))
    drive = a_drive(scenario)[:samples]
    write_scenario(scenario, drive, tmp_path / "drive.xml")
    back = read_recording(tmp_path / "drive.xml")
    assert len(back.tracks) == drive[:, :, c.PRESENT].any(axis=0).sum()
    for track in back.tracks:
        slot = scenario.vehicle_ids.index(track.id)
        expected = drive[track.first_step : track.last_step + 1, slot]
        np.testing.assert_allclose(track.rows[:, KEPT], expected[:, KEPT], atol=1e-7)
        assert track.type == scenario.vehicle_types[slot]
    assert [one.speed_limit for one in back.lanelets] == [25, 25]


def test_ids_that_clash_are_set_apart(tmp_path):
    scenario = replace(load_scenario(LANE_CHANGE), vehicle_ids=(2, 1, 2, 3))
    assert write_scenario(scenario, a_drive(scenario), tmp_path / "drive.xml") == 4
    theirs, _ = CommonRoadFileReader(tmp_path / "drive.xml").open()
    assert (len(theirs.obstacles), len(theirs.lanelet_network.lanelets)) == (4, 3)
