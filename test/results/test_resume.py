"""Runs are really killed here, and must end as an unbroken one does."""

import json
import random
import resource
import shutil
import signal
import time

import pytest
from support.ros import needs_ros, ros_sandbox, wait_until  # noqa: F401
from support.runs import (
    STLAMS,
    assert_shows_no_probability,
    estimate,
    findings,
    saved_steps,
    stlams,
    write_config,
)

import stlams_ros
from stlams_ros.driving.rules.library import built_in
from stlams_ros.errors import RunError
from stlams_ros.results.checkpoints import Checkpoints
from stlams_ros.shipped import config_folder

EVERY_BATCH = ("--set", "evidence.checkpoint_interval=0")
# About 150 batches, the pilot's among them.
LONG = ("--score", "auto", "-k", "1", "--set", "sampling.workers=1", *EVERY_BATCH)


@pytest.fixture
def box(ros_sandbox):
    return ros_sandbox


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    found = findings(estimate(tmp_path_factory.mktemp("unbroken"), *LONG))
    assert found[0]["probability"] > 0
    return found


def await_progress(process, folder):
    """Return once the process has written a checkpoint of its own."""
    before = saved_steps(folder)
    wait_until(lambda: process.poll() is not None or saved_steps(folder) > before, "a checkpoint")
    assert process.poll() is None, process.communicate()


def kill_at_random(box, first_command, folder, kills, seed):
    moments, command, saved = random.Random(seed), first_command, []
    for _ in range(kills):
        process = box.start(*STLAMS, *command)
        await_progress(process, folder)
        time.sleep(moments.uniform(0, 0.03))
        process.kill()
        assert process.communicate()[0] == ""
        box.assert_no_process_is_left()
        assert_shows_no_probability(folder)
        saved.append(saved_steps(folder))
        command = ["resume", folder]
    assert saved == sorted(set(saved))


def finish(box, folder):
    process = box.start(*STLAMS, "resume", folder)
    _, err = process.communicate()
    assert process.returncode == 0, err
    assert "from the last checkpoint" in err
    assert not (folder / "checkpoint.npz").exists()
    return findings(folder)


def test_a_run_killed_at_random_moments_ends_the_same(box, tmp_path, unbroken):
    folder = tmp_path / "run"
    command = ["estimate", write_config(tmp_path), *LONG, "--out", folder]
    kill_at_random(box, command, folder, kills=4, seed=1)
    assert finish(box, folder.rename(tmp_path / "moved")) == unbroken


@needs_ros
def test_a_ros_run_ends_the_same_after_a_kill_and_a_dead_node(box, tmp_path, unbroken):
    folder = tmp_path / "run"
    command = ["estimate", write_config(tmp_path), *LONG, "--engine", "ros", "--out", folder]
    kill_at_random(box, command, folder, kills=1, seed=2)
    process = box.start(*STLAMS, "resume", folder)
    await_progress(process, folder)
    box.process("tracker").kill()
    _, err = process.communicate()
    assert process.returncode == 3
    assert "tracker" in err
    assert f"stlams resume {folder}" in err
    assert finish(box, folder) == unbroken


@needs_ros
@pytest.mark.slow
def test_an_external_stack_ends_the_same_after_a_kill_and_replays(box, tmp_path):
    # The example planner remembers, and is restored by feeding it its inputs again.
    spec, short = "always (acceleration < 3.5)", "simulator={steps: 8, acceleration_sd: 1.0}"
    flags = ["--spec", spec, "--set", short, "--set", "stack.restore=replay", *EVERY_BATCH]
    flags += ["--score", "robustness", "-n", "10", "-k", "1", "--record"]
    command = ["estimate", config_folder() / "own_stack.yaml", *flags, "--out"]
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    _, err = box.start(*STLAMS, *command, whole).communicate()
    assert (whole / "bags").exists(), err
    assert findings(whole)[0]["counts"]["stack_replayed_steps"] > 0
    kill_at_random(box, [*command, broken], broken, kills=1, seed=3)
    assert finish(box, broken) == findings(whole)
    out, err = box.start(*STLAMS, "replay", broken, "--json").communicate()
    assert json.loads(out)["identical"] == json.loads(out)["replayed"] > 0, err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_says_how_to_resume(box, tmp_path, unbroken, number):
    folder = tmp_path / "my run"
    process = box.start(
        *STLAMS,
        *("estimate", write_config(tmp_path), *LONG, "--out", folder),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # ignored in a shell's `&`
    )
    await_progress(process, folder)
    process.send_signal(number)
    out, err = process.communicate()
    assert (process.returncode, out) == (128 + number, "")
    assert f"stlams resume '{folder}'" in err
    assert "Traceback" not in err
    assert stlams("resume", folder).status == 0
    assert findings(folder) == unbroken


def test_a_full_disk_keeps_the_last_checkpoint(box, tmp_path, unbroken):
    folder = tmp_path / "run"
    process = box.start(*STLAMS, "estimate", write_config(tmp_path), *LONG, "--out", folder)
    await_progress(process, folder)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1000, 1000))
    out, err = process.communicate()
    assert (process.returncode, out) == (3, "")
    assert "checkpoint.npz could not be written" in err
    assert "Traceback" not in err
    assert saved_steps(folder) > 0
    assert not list(folder.glob(".*"))
    assert stlams("resume", folder).status == 0
    assert findings(folder) == unbroken


def count_batches(monkeypatch, fail_after=None):
    """Return a list that grows with each batch."""
    batches, offer = [], Checkpoints.offer

    def counting(self, estimation):
        offer(self, estimation)
        batches.append(estimation)
        if len(batches) == fail_after:
            raise RunError("The power failed.")

    monkeypatch.setattr(Checkpoints, "offer", counting)
    return batches


@pytest.fixture
def stopped(tmp_path):
    """A run that failed after its fifth batch."""
    flags = ["--spec", "always (acceleration < 10.5 or reverses)", *EVERY_BATCH]
    with pytest.MonkeyPatch.context() as patch:
        count_batches(patch, fail_after=5)
        failed = stlams("estimate", write_config(tmp_path), *flags, "--out", tmp_path / "run")
    assert failed.status == 3
    return tmp_path / "run"


def test_resume_repeats_no_saved_batch(stopped, tmp_path, monkeypatch):
    fresh = shutil.copytree(stopped, tmp_path / "fresh")
    (fresh / "checkpoint.npz").unlink()
    batches = count_batches(monkeypatch)
    assert "starts again" in stlams("resume", fresh).err
    whole = len(batches)
    assert stlams("resume", stopped).status == 0
    assert len(batches) - whole == whole - 5
    assert findings(stopped) == findings(fresh)


def test_a_damaged_or_foreign_checkpoint_is_refused(stopped, moved_run):
    for name in ("evidence.npz", "result.json"):
        (moved_run / name).unlink()
    shutil.copy(stopped / "checkpoint.npz", moved_run)
    content = bytearray((stopped / "checkpoint.npz").read_bytes())
    content[len(content) // 2] ^= 1
    (stopped / "checkpoint.npz").write_bytes(content)
    for folder, cause in [(stopped, "CRC"), (moved_run, "another run")]:
        refused = stlams("resume", folder)
        assert refused.status == 2
        assert "checkpoint.npz is damaged" in refused.err
        assert cause in refused.err


def test_a_release_that_changed_the_rule_does_not_go_on(stopped, monkeypatch):
    monkeypatch.setitem(built_in()["predicates"], "reverses", "speed < -1")
    refused = stlams("resume", stopped)
    assert refused.status == 2
    assert "defines the rule" in refused.err


def test_a_run_finished_by_another_release_says_so(stopped, monkeypatch):
    monkeypatch.setattr(stlams_ros, "__version__", "99.0")
    assert any("by 99.0" in text for text in stlams("resume", stopped, "--json").json["warnings"])


def test_only_keys_that_cannot_change_the_result_can_be_set(stopped):
    refused = stlams("resume", stopped, "--set", "perception.model=perfect")
    assert refused.status == 2
    assert "keeps its config" in refused.err
    assert stlams("resume", stopped, "--set", "sampling.workers=1").status == 0


def test_a_crash_among_the_last_files_is_completed_without_sampling(
    moved_run, jolt_run, monkeypatch
):
    (moved_run / "bags").rename(moved_run / ".bags.partial")
    shutil.rmtree(moved_run / "scenarios")
    for name in ("result.json", "report.html"):
        (moved_run / name).unlink()
    batches = count_batches(monkeypatch)
    finished = stlams("resume", moved_run)
    assert (finished.status, batches) == (0, [])
    assert "Probability of failure" in finished.out
    names = [{path.relative_to(run) for path in run.rglob("*")} for run in (moved_run, jolt_run)]
    assert names[0] == names[1]
    assert findings(moved_run) == findings(jolt_run)
    assert (moved_run / "report.html").read_text() == (jolt_run / "report.html").read_text()


def test_importance_sampling_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    def offer_once(checkpoints, estimation, offer=Checkpoints.offer):
        offer(checkpoints, estimation)
        raise RunError("The disk is full.")

    flags, run = ("--method", "is-naive", "--repeats", "3", *EVERY_BATCH), tmp_path / "broken"
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "offer", offer_once)
        assert stlams("estimate", write_config(tmp_path), "--out", run, *flags).status == 3
    assert "from the last checkpoint" in stlams("resume", run).err
    assert findings(run) == findings(estimate(tmp_path, *flags))
