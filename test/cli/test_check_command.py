"""`stlams check`, as a user calls it."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.runs import stlams
from support.scenarios import LANE_CHANGE, car, lanelet, lanes, parked, recording, saved

from stlams_ros.cli.main import main
from stlams_ros.driving import columns
from stlams_ros.driving.rules import check, rule_names


@pytest.fixture(scope="module")
def traffic(tmp_path_factory):
    """Car 12 enters at step 5, too close behind car 11."""
    tracks = [car(11, 50, 0, 25), car(12, 55, 0, 25, steps=10, first_step=5)]
    return str(saved(recording(tracks), tmp_path_factory.mktemp("check")))


def as_json(capsys, *words):
    status = main(["check", *words, "--json"])
    return status, json.loads(capsys.readouterr().out)["vehicles"]


def test_every_vehicle_is_judged_by_every_traffic_rule(traffic, capsys):
    status, vehicles = as_json(capsys, traffic)
    assert (status, list(vehicles)) == (1, ["11", "12"])
    left_out = set(rule_names({})) - set(vehicles["11"])
    assert left_out == {"r157_following", "r157_cut_in", "rss_longitudinal"}
    assert all(entry["satisfied"] for entry in vehicles["11"].values())
    late = vehicles["12"]["R_G1"]
    assert (late["first_step"], late["satisfied"], len(late["robustness"])) == (5, False, 11)
    assert vehicles["12"]["safe_distance"] == late
    assert vehicles["11"]["no_collision"]["robustness"][4:6] == ["inf", pytest.approx(3.5)]


@pytest.mark.parametrize("rule", ["R_G1", "safe_distance"])
def test_one_vehicle_and_one_rule(rule, traffic, capsys):
    status, vehicles = as_json(capsys, traffic, "--ego", "11", "--rule", rule)
    assert (status, list(vehicles), list(vehicles["11"])) == (0, ["11"], [rule])


def test_a_misspelt_type_is_named(traffic, tmp_path, capsys):
    path = tmp_path / "lorries.xml"
    path.write_text(Path(traffic).read_text().replace("<type>car<", "<type>lorry<"))
    main(["check", str(path)])
    assert "'lorry' of dynamicObstacle 11 is not one of CommonRoad's" in capsys.readouterr().err


def test_the_text_names_each_violation(traffic, capsys):
    assert main(["check", traffic]) == 1
    out = capsys.readouterr().out
    assert (
        "vehicle 12 breaks R_G1 (safe_distance) at 11 of 11 steps, first at step 5 (0.5 s)" in out
    )
    assert "Vehicles that break a rule: 1 of 2." in out


@pytest.mark.parametrize(
    ("spec", "status"),
    [("always (speed <= 25)", 0), ("always (speed < 25)", 1), ("eventually (x < 56)", 0)],
)
def test_a_spec_is_judged_by_its_boolean_meaning(spec, status, traffic, capsys):
    found, vehicles = as_json(capsys, traffic, "--spec", spec)
    assert (found, list(vehicles["11"])) == (status, ["spec"])


def test_a_config_gives_parameters_and_own_rules(traffic, tmp_path, capsys):
    config = tmp_path / "mine.yaml"
    config.write_text("rule_parameters: {reaction_time: 0.1}\nrules: {calm: always (speed < 26)}\n")
    status, vehicles = as_json(capsys, traffic, "--config", str(config))
    assert status == 0
    assert vehicles["12"]["calm"]["robustness"] == [1.0] * 11


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--ego", "10"], "from 12, 13"),
        (["--rule", "R_G9"], "Did you mean"),
        (["--spec", "always (speed / 0 * 0 < 1)"], "vehicle 12, rule 'spec'"),
    ],
)
def test_bad_input_is_status_2(words, message, capsys):
    assert main(["check", str(LANE_CHANGE), *words]) == 2
    captured = capsys.readouterr()
    assert captured.out == ""
    assert message in captured.err


def test_no_traffic_is_not_a_pass(tmp_path, capsys):
    assert main(["check", str(saved(recording([], ego=car(10, 9, 0, 9)), tmp_path))]) == 2
    assert "no recorded vehicles" in capsys.readouterr().err


@pytest.mark.parametrize("line", ["spec: always (speed < 20)", "rule: rss_longitudinal"])
def test_the_rule_that_a_config_tests_is_judged_too(line, traffic, tmp_path):
    config = tmp_path / "mine.yaml"
    config.write_text(f"rule_parameters: {{reaction_time: 0.1}}\n{line}\n")
    assert stlams("check", traffic, "--config", config).status == 1


@pytest.mark.parametrize(("speed", "status", "satisfied"), [(20, 2, None), (45, 1, False)])
def test_a_vehicle_at_a_side_street_is_left_out_and_is_no_pass(speed, status, satisfied, tmp_path):
    turn = np.linspace(0, np.pi / 2, 20)
    corner = np.column_stack([300 + 10 * np.sin(turn), 10 * np.cos(turn) - 10])
    road = [
        lanelet(1, [(0, 0), (300, 0)]),
        lanelet(2, [(300, 0), (400, 0)]),
        lanelet(3, corner),
        lanelet(4, [(310, 10), (310, -10)]),
        lanelet(5, [(310, -10), (310, -60)]),
    ]
    path = saved(recording([car(11, 20, 0, speed), car(12, 270, 0, 20)], road), tmp_path)
    words = "check", path, "--rule", "R_G3"
    found = stlams(*words, "--json")
    assert (found.status, found.json["satisfied"]) == (status, satisfied)
    assert (list(found.json["vehicles"]), list(found.json["left_out"])) == (["11"], ["12"])
    allowed = stlams(*words, "--allow-left-out")
    assert allowed.status == status % 2
    assert "vehicle 12 is left out: it comes near an intersection, at lanelet 3" in allowed.out
    assert stlams(*words, "--ego", 12, "--allow-left-out").status == 2


def test_a_collision_far_off_the_road_is_found(tmp_path):
    tracks = [car(11, 20, 0, 20, vy=-6), parked(12, 60, -12)]
    found = stlams("check", saved(recording(tracks, lanes()), tmp_path), "--rule", "no_collision")
    assert found.status == 1
    assert "vehicle 11 is far off the road" in found.err


@pytest.mark.parametrize(("factor", "warned"), [(0, True), (-1, True), (3.6, True), (1.1, False)])
def test_speeds_that_do_not_fit_the_positions_are_warned_of(factor, warned, tmp_path):
    vehicle = car(11, 20, 0, 25)
    vehicle.rows[:, columns.SPEED] *= factor
    found = stlams("check", saved(recording([vehicle]), tmp_path), "--rule", "no_collision")
    assert ("does not fit their positions: 11" in found.err) == warned


def test_a_recording_of_first_states_is_warned_of(tmp_path):
    path = saved(recording([car(11, 20, 0, 20, steps=1)]), tmp_path)
    assert "at most 2 states a vehicle" in stlams("check", path, "--rule", "no_collision").err


def test_too_many_pairs_are_refused(traffic, monkeypatch, capsys):
    monkeypatch.setattr(check, "MAX_PAIRED_STATES", 10)
    assert main(["check", traffic]) == 2
    assert "vehicle 11 meets 1 others in 21 steps" in capsys.readouterr().err


def test_public_highways_are_judged_and_the_rest_refused(shared_data, capsys):
    files = sorted((shared_data / "scenarios").glob("*.xml"))
    refused = {path.stem for path in files if main(["check", str(path)]) == 2}
    assert refused == {"DEU_Starnberg-1_1_T-1", "USA_Peach-4_8_T-1", "USA_US101-3_3_S-1"}
    assert capsys.readouterr().out.count("Vehicles that break a rule") == len(files) - 3


def test_the_plot_shows_the_signals_the_rule_and_who_breaks_it(traffic, tmp_path):
    for spec, status in (("always (speed < 24)", 1), ("always (speed < 26)", 0)):
        assert main(["check", traffic, "--spec", spec, "--plot", str(tmp_path / "p.svg")]) == status
        drawn = (tmp_path / "p.svg").read_text()
        assert all(text in drawn for text in ("speed", "robustness of spec", "vehicle 12"))
        assert ("violation" in drawn) == bool(status)
