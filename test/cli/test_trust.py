"""A received run folder starts no program unless the user says so."""

import json
import shutil

import pytest
from support.runs import estimate, stlams

from stlams_ros.cli import replay, resume
from stlams_ros.errors import RunError
from stlams_ros.results.manifest import checksum

CONFIG = """
spec: always (speed < 1)
simulator: {steps: 2}
sampling: {method: mc, n: 2}
stack: {command: [my_planner, "two words"], environment: {MODE: fast}}
dask: {scheduler: "127.0.0.1:8786"}
"""
EXTERNAL = "--set", "planner.kind=external"
WENT_ON = 3


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return estimate(tmp_path_factory.mktemp("made"), config=CONFIG)


@pytest.fixture
def run(made, tmp_path, monkeypatch):
    """A copy of the folder. A command that gets past the guard ends before it starts anything."""

    def stop(*_):
        raise RunError("went on")

    for module in (replay, resume):
        monkeypatch.setattr(module, "checked_parts", stop)
    return shutil.copytree(made, tmp_path / "run")


def edit_config(run, old, new):
    config, manifest = run / "config.yaml", json.loads((run / "run.json").read_text())
    assert old in config.read_text()
    config.write_text(config.read_text().replace(old, new))
    manifest["checksums"]["config.yaml"] = checksum(config.read_bytes())
    (run / "run.json").write_text(json.dumps(manifest))


def test_the_user_s_own_folder_needs_no_trust_wherever_it_is_moved(run):
    assert stlams("replay", run, *EXTERNAL).status == WENT_ON
    assert stlams("replay", run, "--engine", "dask").status == WENT_ON


@pytest.mark.parametrize(
    ("flags", "shown"),
    [(EXTERNAL, "MODE=fast my_planner 'two words'"), (("--engine", "dask"), "127.0.0.1:8786")],
)
def test_another_user_is_shown_what_would_run(flags, shown, run, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "another user"))
    refused = stlams("replay", run, *flags)
    assert refused.status == 2
    assert shown in refused.err
    assert "--trust" in refused.err
    assert stlams("replay", run, *flags, "--trust").status == WENT_ON
    assert stlams("replay", run).status == WENT_ON
    assert stlams("resume", run).status == stlams("report", run).status == 0


def test_an_edited_config_is_not_the_user_s_own(run):
    edit_config(run, "kind: builtin", "kind: external")
    (run / "evidence.npz").unlink()
    (run / "result.json").unlink()
    refused = stlams("resume", run)
    assert (refused.status, "my_planner" in refused.err) == (2, True)
    assert stlams("resume", run, "--trust").status == WENT_ON


def test_a_run_goes_on_where_no_key_can_be_kept(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "file"))
    run = estimate(tmp_path, config=CONFIG)
    assert json.loads((run / "run.json").read_text())["signature"] is None
    assert stlams("replay", run, *EXTERNAL).status == 2
