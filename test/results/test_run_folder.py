import csv
import dataclasses
import json
import math
import shutil
import time

import pytest
from support.runs import estimate, evidence_in, findings, stlams, write_config

from stlams_ros.driving.perception.catalogue import SHIPPED
from stlams_ros.results import folder as folders
from stlams_ros.results.evidence import write_evidence
from stlams_ros.results.folder import open_folder
from stlams_ros.results.report.headline import headline
from stlams_ros.shipped import config_folder

QUICK = ("--method", "mc", "-n", "2")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_json_is_the_result_file_and_names_the_question(tmp_path):
    printed = stlams("estimate", write_config(tmp_path), "--out", tmp_path / "run", "--json").json
    assert printed == json.loads((tmp_path / "run" / "result.json").read_text())
    assert printed["format"] == 1
    assert printed["seed"] == 3
    assert (printed["rule"], printed["formula"]) == ("gentle", "always (acceleration < 10.5)")
    assert (printed["scenario"], printed["engine"]) == ("lane_change.xml", "local")
    assert printed["folder"] == str((tmp_path / "run").resolve())


def test_the_stages_multiply_to_the_estimate(jolt_run):
    result = json.loads((jolt_run / "result.json").read_text())
    stages = list(csv.DictReader((jolt_run / "stages.csv").read_text().splitlines()))
    levels = [float(stage["level"]) for stage in stages]
    assert len(stages) > 5
    assert levels == sorted(levels, reverse=True)
    weight = math.prod(1 - int(stage["discards"]) / result["n"] for stage in stages)
    failed = result["probability"] / weight * result["n"]
    assert failed == pytest.approx(round(failed))
    assert result["n"] - result["k"] < round(failed) <= result["n"]


def test_a_moved_folder_needs_nothing_outside_it(tmp_path):
    (tmp_path / "theirs").mkdir()
    scenario = shutil.copy(config_folder() / "lane_change.xml", tmp_path / "theirs")
    model = shutil.copy(SHIPPED / "heavy-tailed.npz", tmp_path / "theirs")
    run = estimate(tmp_path, "--scenario", scenario, "--set", f"perception.model={model}")
    expected, moved = findings(run), run.rename(tmp_path / "elsewhere")
    shutil.rmtree(tmp_path / "theirs")
    (tmp_path / "study.yaml").unlink()
    for name in ("evidence.npz", "result.json", "stages.csv", "failures.json"):
        (moved / name).unlink()
    assert stlams("resume", moved).status == 0
    assert findings(moved) == expected


def test_a_shipped_model_is_copied_too(jolt_run):
    assert (jolt_run / "inputs/model.npz").read_bytes() == (SHIPPED / "gaussian.npz").read_bytes()
    assert "inputs/model.npz" in (jolt_run / "config.yaml").read_text()


def test_an_earlier_run_is_never_overwritten(moved_run, tmp_path):
    before = contents(moved_run)
    refused = stlams("estimate", write_config(tmp_path), "--out", moved_run)
    assert refused.status == 2
    assert "already holds a run" in refused.err
    assert contents(moved_run) == before


def test_an_empty_folder_is_used_and_any_other_place_is_refused(tmp_path, monkeypatch):
    config = write_config(tmp_path)
    for place, cause in [(tmp_path, "not empty"), (config, "not a folder"), (config / "x", "made")]:
        refused = stlams("estimate", config, "--out", place)
        assert refused.status == 2
        assert cause in refused.err
    assert list(tmp_path.iterdir()) == [config]
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    assert stlams("estimate", config, *QUICK, "--out", ".").status == 0
    assert (tmp_path / "here" / "result.json").exists()


def test_runs_in_the_same_second_get_a_folder_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(time, "strftime", lambda *_: "noon")
    for _ in range(2):
        assert stlams("estimate", write_config(tmp_path), *QUICK).status == 0
    assert sorted(path.name for path in (tmp_path / "runs").iterdir()) == ["noon", "noon_2"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--rule", "gentel"], "gentle"),
        (["--scenario", "absent.xml"], "absent.xml"),
        (["--set", "perception.model=absent.npz"], "absent.npz"),
        (["--set", "evidence.graph=true"], "--engine ros"),
        (["--method", "is-naive", "--engine", "ros"], "local"),
        (["--max-probability", "nan"], "above 0"),
        (["--max-probability", "2"], "at most 1"),
        (["--spec", "always (sqrt(-speed) > 0)"], "no value"),  # shows only once it is sampled
    ],
)
def test_bad_input_leaves_nothing_behind(tmp_path, flags, cause):
    config = write_config(tmp_path)
    refused = stlams("estimate", config, *flags, "--out", tmp_path / "a" / "b")
    assert (refused.status, refused.out) == (2, "")
    assert cause in refused.err
    assert list(tmp_path.iterdir()) == [config]


@pytest.mark.parametrize("reliable", [True, False])
def test_the_limit_must_lie_above_the_whole_of_a_reliable_interval(reliable, moved_run):
    evidence = evidence_in(moved_run)
    with open_folder(moved_run, to_write=True) as folder:
        stated = dataclasses.replace(evidence.result, reliable=reliable)
        write_evidence(folder, dataclasses.replace(evidence, result=stated))
    (moved_run / "result.json").unlink()
    result = stlams("resume", moved_run, "--json").json
    high = result["interval"][1]
    assert result["probability"] < high
    for limit, status in [
        (result["probability"] * 1.001, 1),
        (high, 1),
        (high * 1.001, 1 - reliable),
    ]:
        finished = stlams("resume", moved_run, "--json", "--max-probability", limit)
        assert (finished.status, finished.json) == (status, result)
    assert ("not reliable" in finished.err) != reliable
    assert ("is met" in headline(stated, limit)) == reliable


def test_no_failure_does_not_meet_a_small_limit_and_resume_remembers_it(tmp_path):
    flags = ["--spec", "always (speed < 1000)", "--max-probability", "1e-3", *QUICK]
    finished = stlams("estimate", write_config(tmp_path), *flags, "--out", tmp_path / "run")
    assert finished.status == 1
    assert "NOT met" in finished.out
    assert stlams("resume", tmp_path / "run").status == 1


def test_an_empty_config_passes_no_gate(tmp_path):
    (empty := tmp_path / "mine.yaml").touch()
    refused = stlams("estimate", empty, "--max-probability", 1, "--out", tmp_path / "run")
    assert (refused.status, "mine.yaml: the file is empty" in refused.err) == (2, True)
    (tmp_path / "campaign.yaml").write_text("config: mine.yaml\ncases: [{rule: R_G1}]")
    assert stlams("campaign", tmp_path / "campaign.yaml", "--out", tmp_path / "all").status == 2


def test_a_limit_that_is_met_by_lenient_settings_says_so(tmp_path):
    lenient = "--set=sampling.threshold=-100", "--set=simulator.steps=1", "--max-probability=0.5"
    words = "estimate", "--spec", "always (speed < 1)", "--method", "mc", "-n", 20, *lenient
    finished = stlams(*words, "--out", tmp_path / "run")
    assert "sampling.threshold is -100" in finished.out
    assert "after 0.1 s" in finished.out


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def halve(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


@pytest.mark.parametrize("command", ["resume", "replay", "report"])
@pytest.mark.parametrize(
    ("name", "harm", "cause"),
    [
        ("run.json", lambda path: edit(path, '"format": 1', '"format": 2'), "newer release"),
        ("run.json", lambda path: edit(path, '"seed": 3', '"seed": "3"'), "seed"),
        ("run.json", lambda path: edit(path, '"seed": 3', '"seed": 4'), "another run"),
        ("run.json", lambda path: edit(path, "< 10.5", "< 9"), "another run"),
        ("run.json", lambda path: path.write_text("[]"), "no format version"),
        ("run.json", lambda path: path.unlink(), "not a run folder"),
        ("run.json", halve, "damaged"),
        ("result.json", lambda path: edit(path, '"format": 1', '"format": 2'), "newer release"),
        ("result.json", lambda path: edit(path, '"seed": 3', '"seed": 4'), "'seed'"),
        ("result.json", halve, "damaged"),
        ("config.yaml", lambda path: edit(path, "10.5)", "11)"), "changed"),
        ("inputs/scenario.xml", halve, "changed"),
        ("inputs/model.npz", lambda path: path.unlink(), "cannot be read"),
        ("evidence.npz", halve, "damaged"),
        ("evidence.npz", lambda path: path.unlink(), "missing"),
    ],
)
def test_a_damaged_or_newer_folder_is_refused_untouched(moved_run, command, name, harm, cause):
    harm(moved_run / name)
    before = contents(moved_run)
    refused = stlams(command, moved_run)
    assert (refused.status, refused.out) == (2, "")
    assert name in refused.err
    assert cause in refused.err
    assert contents(moved_run) == before


def test_windows_line_ends_are_no_damage(moved_run):
    for name in ("run.json", "result.json", "config.yaml", "inputs/scenario.xml"):
        (moved_run / name).write_bytes((moved_run / name).read_bytes().replace(b"\n", b"\r\n"))
    assert stlams("replay", moved_run, "--json").json["identical"] == 8


def test_the_folders_config_repeats_the_run(jolt_run, tmp_path):
    again = stlams("estimate", jolt_run / "config.yaml", "--out", tmp_path / "again", "--json")
    assert again.json["estimates"] == findings(jolt_run)[0]["estimates"]
    assert findings(tmp_path / "again")[1:] == findings(jolt_run)[1:]


def test_two_processes_cannot_write_one_folder(moved_run, monkeypatch):
    monkeypatch.setattr(folders, "_LOCK_PATIENCE", 0.0)
    with folders.open_folder(moved_run, to_write=True):
        refused = stlams("resume", moved_run)
    assert refused.status == 2
    assert "in use" in refused.err
    assert stlams("resume", moved_run).status == 0
