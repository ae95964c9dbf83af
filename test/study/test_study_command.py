import json
import os
import shutil
import signal
import subprocess
import sys

import pytest
from matplotlib.image import imread
from support.runs import stlams
from support.workers import ROOT, has_ended, wait_for, workers_of

from stlams_ros.cli import study as command
from stlams_ros.config.file import load_config
from stlams_ros.study import plots
from stlams_ros.study.folder import open_study
from stlams_ros.study.plan import METHODS, Plan

RULE = "unnecessary_braking"
TINY = Plan(
    n=10,
    k=3,
    truth_jobs=2,
    truth_rollouts=200,
    runs={"ams-auto": 1, "ams-robustness": 2, "is-ce": 1, "is-naive": 2, "mc": 2},
    level_ks=(5,),
    rules=(RULE,),
)
STUDY = ("study", "--quick", "--set", "sampling.workers=2", "--out")


@pytest.fixture(scope="module", autouse=True)
def tiny_plan():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(command, "QUICK", TINY)
        yield


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    pytest.importorskip("torch")
    folder = tmp_path_factory.mktemp("study")
    run = stlams(*STUDY, folder, "--json")
    assert run.status == 0, run.err
    return folder, run.json


@pytest.fixture
def copy(finished, tmp_path, monkeypatch):
    """A finished study to change. Plots are slow, and tested once."""
    monkeypatch.setattr(plots, "figures", lambda summary: ())
    return shutil.copytree(finished[0], tmp_path / "copy")


def forget(folder, pattern):
    paths = list((folder / "jobs").glob(pattern))
    assert paths
    for path in paths:
        path.unlink()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_tables_and_plots_hold_what_the_jobs_found(finished):
    folder, summary = finished
    assert summary == json.loads((folder / "study.json").read_text())

    def found(pattern):
        return [json.loads(p.read_text())["findings"] for p in sorted(folder.glob(pattern))]

    failures = sum(job["failures"][RULE] for job in found("jobs/truth-*"))
    assert summary["ground_truth"][RULE]["probability"] == failures / 400
    rows = summary["methods"][RULE]
    assert {method: row["runs"] for method, row in rows.items()} == TINY.runs
    assert rows["ams-robustness"]["estimates"] == [j["estimate"] for j in found("jobs/ams-rob*")]
    assert rows["ams-auto"]["steps"] > rows["ams-auto"]["pilot_steps"] > 0
    assert len(summary["cross_entropy"][RULE][0]) == 10
    text = (folder / "study.md").read_text()
    assert all(f"`{method}`" in text for method in METHODS)
    assert f"rests on {failures} failures in 400 rollouts, too few" in text
    for name in ("estimates", "equal-steps", "levels", "cross-entropy"):
        assert f"({name}.png)" in text
        assert imread(folder / f"{name}.png").std() > 0


def test_a_killed_study_leaves_no_worker_and_goes_on_to_the_same_result(finished, copy):
    forget(copy, "[tal]*")
    kept = len(list(copy.glob("jobs/*.json")))
    script = (
        "import sys; from stlams_ros.cli import main, study; "
        f"from stlams_ros.study.plan import Plan; study.QUICK = {TINY!r}; main.main(sys.argv[1:])"
    )
    paths = os.pathsep.join([str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])])
    words = [sys.executable, "-c", script, *STUDY, copy]
    with subprocess.Popen(words, env={**os.environ, "PYTHONPATH": paths}) as process:
        try:
            wait_for(lambda: len(list(copy.glob("jobs/*.json"))) > kept)
            workers = workers_of(process.pid)
        finally:
            process.send_signal(signal.SIGKILL)
    assert len(workers) == 2
    wait_for(lambda: all(map(has_ended, workers)))
    before = {path: path.stat().st_mtime_ns for path in copy.glob("jobs/*.json")}
    assert len(before) < len(TINY.jobs())
    assert stlams("study", "--quick", "--out", copy, "--json").json == finished[1]
    assert before == {path: path.stat().st_mtime_ns for path in before}


def test_dask_gives_the_same_result(finished, copy):
    pytest.importorskip("distributed")
    forget(copy, "*-000.json")
    shutil.copy(next(finished[0].glob("jobs/is-ce-*")), copy / "jobs")  # torch is slow to import
    run = stlams(*STUDY, copy, "--engine", "dask", "--set", "sampling.workers=1", "--json")
    assert run.json == finished[1]


def test_without_torch_the_rest_is_done_and_the_gap_is_named(copy, monkeypatch):
    forget(copy, "is-ce-*")
    monkeypatch.setitem(sys.modules, "torch", None)
    run = stlams(*STUDY, copy)
    assert run.status == 0
    assert "is-ce is left out" in run.out
    assert "pip install" in run.err
    assert "`is-ce`" not in run.out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--quick", "--seed", "4"], "begun with the seed 0, not 4"),
        ([], "begun with other sizes"),
        (["--quick", "--seed", "-1"], "--seed"),
        (["--quick", "--set", "sampling.n=5"], "--set sampling.n: the study's settings are fixed"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_lost(copy, words, cause):
    before = contents(copy)
    run = stlams("study", "--out", copy, *words)
    assert (run.status, run.out) == (2, "")
    assert cause in run.err
    assert contents(copy) == before


def test_a_study_of_another_calibration_is_refused(tmp_path):
    config = load_config()
    other = config.rule_parameters.model_copy(update={"reaction_time": 1.25})
    with open_study(tmp_path, TINY, config.model_copy(update={"rule_parameters": other})):
        pass
    run = stlams(*STUDY, tmp_path)
    assert run.status == 2
    assert "begun with another config" in run.err


def test_a_folder_that_holds_something_else_is_left_alone(tmp_path):
    (tmp_path / "run.json").write_text("{}")
    assert "is not empty, and holds no study" in stlams(*STUDY, tmp_path).err
    assert "is not a folder" in stlams(*STUDY, tmp_path / "run.json").err
    assert contents(tmp_path) == {tmp_path / "run.json": b"{}"}


def test_a_folder_in_use_is_refused(copy, monkeypatch):
    monkeypatch.setattr("stlams_ros.results.folder._LOCK_PATIENCE", 0)
    with open_study(copy, TINY, load_config()):
        assert "in use by another stlams process" in stlams(*STUDY, copy).err


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text, other: text[:40], "is damaged"),
        (lambda text, other: text.replace('"steps": 8000', '"steps": 9000'), "checksum"),
        (lambda text, other: other, "checksum"),
        (lambda text, other: text.replace('"format": 1', '"format": 2'), "newer release"),
    ],
)
def test_a_damaged_job_is_refused_by_name(copy, damage, cause):
    first, second = sorted(copy.glob("jobs/truth-*"))
    first.write_text(damage(first.read_text(), second.read_text()))
    run = stlams(*STUDY, copy)
    assert run.status == 2
    assert first.name in run.err
    assert cause in run.err
