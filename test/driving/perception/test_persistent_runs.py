"""Persistence and latency in whole estimates."""

import pytest
from support.ros import needs_ros, ros_sandbox  # noqa: F401
from support.runs import STLAMS, findings, stlams

from stlams_ros.errors import RunError
from stlams_ros.results.checkpoints import Checkpoints

# Only perception is random, and about one drive in 100 brakes so hard.
BRAKING = (
    *("estimate", "--spec", "always (acceleration > -3.5)", "--score", "robustness"),
    *("-n", "40", "--seed", "3", "--set", "simulator.steps=12", "--set", "sampling.workers=1"),
    *("--set", "perception.model=persistent", "--set", "perception.latency=0.1"),
    *("--set", "evidence.drives=2", "--set", "evidence.checkpoint_interval=0"),
)
SHORT = ("--set", "simulator.steps=6", "-n", 20, "--seed", 1, "--json")


def settings(*pairs):
    return [word for pair in pairs for word in ("--set", f"perception.{pair}")]


@pytest.mark.parametrize("method", ["is-naive", "is-ce"])
@pytest.mark.parametrize("model", [["model=persistent"], ["model=simple", "mean_dropout=1"]])
def test_importance_sampling_refuses_what_it_cannot_weigh(method, model, tmp_path):
    run = stlams("estimate", *SHORT, "--method", method, *settings(*model), "--out", tmp_path / "r")
    assert run.status == 2
    assert "persist" in run.err


@pytest.mark.parametrize(("model", "noted"), [("gaussian", True), ("persistent", False)])
def test_a_result_says_if_it_rests_on_independent_errors(model, noted, tmp_path):
    words = "--method", "mc", *settings(f"model={model}"), "--out", tmp_path / "run"
    notes = stlams("estimate", *SHORT, *words).json["notes"]
    assert any("independently" in note for note in notes) == noted
    assert ("independently" in (tmp_path / "run" / "report.html").read_text()) == noted


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken") / "run"
    assert stlams(*BRAKING, "--out", folder).status == 0
    found = findings(folder)
    assert 0 < found[0]["probability"] < 0.2
    return found


def test_a_run_resumes_to_the_same_end(unbroken, tmp_path, monkeypatch):
    offer, offers = Checkpoints.offer, []

    def failing(*arguments):
        offers.append(offer(*arguments))
        if len(offers) == 4:
            raise RunError("The power failed.")

    monkeypatch.setattr(Checkpoints, "offer", failing)
    folder = tmp_path / "run"
    assert stlams(*BRAKING, "--out", folder).status == 3
    assert "from the last checkpoint" in stlams("resume", folder).err
    assert findings(folder) == unbroken


@needs_ros
@pytest.mark.slow
def test_the_perception_node_splits_to_the_same_end(unbroken, ros_sandbox, tmp_path):
    folder = tmp_path / "run"
    process = ros_sandbox.start(*STLAMS, *BRAKING, "--engine", "ros", "--out", folder)
    _, err = process.communicate()
    assert process.returncode == 0, err
    assert findings(folder) == unbroken
