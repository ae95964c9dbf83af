"""Estimates and single rollouts of a logical scenario, as the commands give them."""

import csv
import json
import shutil

import pytest
from pytest import approx
from scipy import stats
from support import xosc as x
from support.ros import ros_sandbox  # noqa: F401
from support.runs import STLAMS, evidence_in, findings, stlams
from support.xosc import after, at, el, event, speed, story, teleport

# The ego gains 60.5 m on Other before the end, so it hits Other if the gap is less than that.
CONFIG = """
scenario: files/scenario.xosc
rule: no_collision
parameters:
  Gap: {observed: gaps.csv, bandwidth: 10}
planner: {kind: scripted}
sampling: {method: mc, n: 2000, seed: 2, max_failures: 4, workers: 1}
"""
EXACT = (stats.norm.cdf(60.5, 75, 10) + stats.norm.cdf(60.5, 90, 10)) / 2
NAME = "</script><b>=1"


def write_inputs(folder, *stories, **options):
    (folder / "files").mkdir()
    x.write_scenario(
        folder / "files",
        story("Other", event("Brake", speed(5), after(2))),
        *stories,
        parameters=[x.parameter("Gap", 70, greaterThan=0), x.parameter("Note", NAME, "string")],
        init={"Other": [teleport(at("${14 + $Gap}")), speed(10)]},
        **{"stop": 4.7} | options,
    )
    (folder / "gaps.csv").write_text("Gap\n75\n90\n")
    (folder / "config.yaml").write_text(CONFIG)
    return folder / "config.yaml"


def estimate(config, out, *flags):
    finished = stlams("estimate", config, "--out", out, "--json", *flags)
    assert finished.status == 0, finished.err
    return finished.json


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A finished run that has been moved, and whose inputs are gone."""
    inputs, parent = tmp_path_factory.mktemp("inputs"), tmp_path_factory.mktemp("runs")
    estimate(write_inputs(inputs), inputs / "run", "--record")
    shutil.move(inputs / "run", parent)
    shutil.rmtree(inputs)
    return parent / "run"


def test_the_probability_is_the_exact_one_and_says_what_it_refers_to(run):
    result = json.loads((run / "result.json").read_text())
    assert result["probability"] == approx(EXACT, abs=4 * (EXACT / 2000) ** 0.5)
    assert (result["reliable"], result["model"]) == (True, "persistent")
    assert "2 rows of gaps.csv" in result["details"]["distributions"]["the config"]["Gap"]
    assert result["details"]["not_allowed"] == 0


def test_each_failure_has_its_parameters_and_a_file_that_plays_it(run):
    failures = json.loads((run / "failures.json").read_text())["failures"]
    assert len(failures) == 4
    for failure in failures:
        gap = failure["parameters"]["Gap"]
        assert failure["cause"]["vehicle"] == "Other"
        concrete = run / "scenarios" / f"failure_{failure['number']:02d}.xosc"
        played = stlams(
            "simulate", "--scenario", concrete, "--set", "planner.kind=scripted", "--json"
        ).json
        assert played["parameters"] == {"Gap": gap, "Note": NAME}
        assert played["first_collision"] == approx(2 + (gap - 20) / 15, abs=0.01)
    assert f"{failures[0]['parameters']['Gap']:.5g}" in (run / "report.html").read_text()
    assert NAME not in (run / "report.html").read_text()


def test_the_folder_holds_all_that_replay_and_resume_need(run, tmp_path):
    replayed = stlams("replay", run, "--json")
    assert replayed.status == 0, replayed.err
    copy = shutil.copytree(run, tmp_path / "copy")
    for name in ("result.json", "evidence.npz", "failures.json"):
        (copy / name).unlink()
    assert stlams("resume", copy).status == 0
    assert findings(copy) == findings(run)


def test_an_event_that_never_fires_is_named_and_passes_no_gate(tmp_path):
    never = story("Ego", event("CutIn", x.lane_change(-1), after(-1, edge="rising")))
    flags = "--param", "Gap=200", "--max-probability", 0.5, "-n", 50
    finished = stlams("estimate", write_inputs(tmp_path, never), "--out", tmp_path / "run", *flags)
    assert "fired in no rollout: CutIn." in finished.out
    assert finished.status == 1


@pytest.mark.parametrize(
    ("flags", "reliable"), [((), False), (("--set", "simulator.steps=50"), True)]
)
def test_rollouts_that_are_cut_off_are_trusted_only_if_the_user_chose_the_length(
    tmp_path, flags, reliable
):
    stands = x.by_entity(el("StandStillCondition", duration=1))
    result = estimate(
        write_inputs(tmp_path, stop=stands),
        tmp_path / "run",
        "--param",
        "Gap=1500",
        "-n",
        20,
        *flags,
    )
    assert "20 rollout(s) had not met a stop trigger" in result["warnings"][0]
    assert result["reliable"] == reliable


@pytest.mark.parametrize("engine", ["ros", "dask"])
def test_splitting_gives_the_same_result_on_every_engine(tmp_path, engine, ros_sandbox):
    pytest.importorskip({"ros": "rclpy", "dask": "distributed"}[engine])
    near = el(
        "RelativeDistanceCondition",
        entityRef="Other",
        relativeDistanceType="longitudinal",
        value=45,
        freespace=True,
        rule="lessThan",
    )
    config = write_inputs(tmp_path, stop=x.by_entity(near, delay=0.3))
    flags = [
        "--method",
        "ams",
        "--score",
        "robustness",
        "-n",
        20,
        "-k",
        8,
        "--spec",
        "always (forall o: gap(o) > 38)",
    ]
    flags += ["--set", "planner.kind=builtin", "--set", "simulator.acceleration_sd=3"]
    estimate(config, tmp_path / "local", *flags)
    command = *STLAMS, "estimate", config, "--out", tmp_path / engine, "--engine", engine, *flags
    process = ros_sandbox.start(*command)
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert findings(tmp_path / engine) == findings(tmp_path / "local")
    assert findings(tmp_path / engine)[1].count("\n") > 2


@pytest.mark.parametrize("method", [pytest.param("subset", marks=pytest.mark.slow), "guided"])
def test_methods_that_choose_parameters_replay_and_run_on_ros(tmp_path, method, ros_sandbox):
    pytest.importorskip("rclpy")
    config, run = write_inputs(tmp_path), tmp_path / "local"
    flags = "--method", method, "--rollouts", 150
    result = estimate(config, run, *flags)
    assert result["interval"][0] < EXACT < result["interval"][1]
    evidence = evidence_in(run)
    assert len(evidence.drives) == len(evidence.parameters) == 4
    assert all(each["Gap"] < 60.5 for each in evidence.parameters)
    assert any(each.moves.any() for each in evidence.result.failures) == (method == "subset")
    assert stlams("replay", run, "--json").json["identical"] == 4

    command = *STLAMS, "estimate", config, "--out", tmp_path / "ros", "--engine", "ros", *flags
    process = ros_sandbox.start(*command)
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert findings(tmp_path / "ros") == findings(run)


def test_simulate_tells_and_writes_one_rollout(tmp_path):
    config, out = write_inputs(tmp_path, stop=6), tmp_path / "out"
    told = stlams("simulate", config, "--param", "Gap=50", "--out", out, "--record")
    assert told.status == 0, told.err
    assert "2.00 s  Brake" in told.out
    assert "BROKEN at 4" in told.out
    drive = stlams("simulate", config, "--param", "Gap=50", "--json").json
    ego, other = drive["entities"]["Ego"], drive["entities"]["Other"]
    assert (drive["time"][-1], ego["x"][-1], other["x"][-1], other["y"][0]) == approx(
        (6, 130, 104, -5.25)
    )
    assert len(other["detected"]) == len(drive["time"])
    assert any(other["detected"])
    rows = list(csv.DictReader((out / "trace.csv").open()))
    assert [float(row["Other_speed"]) for row in rows] == other["speed"]
    for trace, formula in ((out / "trace.csv", "Ego_speed"), (out / "bag", "v")):
        signal = ("--signal", "v=/odom.twist.twist.linear.x") * (formula == "v")
        assert (
            stlams("monitor", f"always ({formula} < 25)", trace, "--json", *signal).json[
                "robustness"
            ]
            == 5
        )
    assert stlams("simulate", config, "--out", out).status == 2


def test_simulate_drives_a_commonroad_scenario_too():
    drive = stlams("simulate", "--json").json
    assert list(drive["entities"]) == ["ego", "11", "12", "13"]
    assert (len(drive["time"]), list(drive["verdicts"])) == (41, ["safe_distance"])


def test_an_ego_that_drives_off_the_map_makes_the_result_unreliable(tmp_path):
    config = write_inputs(tmp_path)
    path = tmp_path / "files" / "scenario.xosc"
    path.write_text(path.read_text().replace('laneId="-2" s="10"', 'laneId="2" s="10"'))
    result = estimate(config, tmp_path / "run", "-n", 20)
    assert "In 20 rollout(s) the ego drove past the end of the map" in result["warnings"][0]
    assert not result["reliable"]
