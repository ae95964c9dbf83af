"""Whole runs with a stack in the planner's place."""

import json
import signal

import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader
from support import braking_laws as laws
from support.bridge import ODD_STACK, TIMER_STACK, standing_car
from support.ros import STLAMS, needs_ros, wait_until

from stlams_ros.config.file import load_config, parse_override
from stlams_ros.config.parts import Parts
from stlams_ros.nodes.start import ros_engine
from stlams_ros.sampling.engine import Batch
from stlams_ros.sampling.score.simple import RobustnessScore
from stlams_ros.shipped import config_folder

pytestmark = needs_ros
CONFIG = config_folder() / "own_stack.yaml"
PATIENT = ["stack.timeout=120", "stack.startup_timeout=180", "ros.timeout=120"]


def start(box, tmp_path, command, *changes):
    sets = [f"--set={change}" for change in (*PATIENT, *changes)]
    out = [] if command == "stack-check" else ["--score=robustness", f"--out={tmp_path / 'run'}"]
    return box.start(*STLAMS, command, CONFIG, "--json", *out, *sets, cwd=tmp_path)


def finish(process):
    out, errors = process.communicate(timeout=600)
    assert "Traceback" not in errors, errors
    return process.returncode, out and json.loads(out), errors


def odd(*habits):
    return f"stack.command={json.dumps(['{python}', ODD_STACK, *habits])}"


@pytest.mark.parametrize(("restore", "copies"), [("snapshot", 2), ("replay", 1)])
def test_rollouts_and_clones_equal_the_planner_driven_directly(box, restore, copies):
    from support.own_planner import fresh_keys, plain_robustness

    changes = [*PATIENT, f"stack.restore={restore}", f"stack.copies={copies}"]
    parts = Parts(load_config(CONFIG, map(parse_override, changes)))
    keys = fresh_keys(3, parts.scenario.steps)
    options = {"score": RobustnessScore(), "stop_early": False, "threshold": -100.0}
    with ros_engine(parts) as engine:
        parents = engine.run(Batch.fresh(5, keys, level=np.full(3, np.inf), **options))
        # Each parent is cloned at its last record low, and one at the start too.
        rows = np.array([0, 1, 2, 0])
        start = np.array([np.flatnonzero(row.astype(bool))[-1] for row in parents.snapshots] + [0])
        own = np.where(np.arange(keys.shape[1]) > start[:, None], np.uint64(77), keys[rows])
        snapshots, level = parents.snapshots[rows, start], np.full(4, -np.inf)
        clones = engine.run(Batch(5, own, start, snapshots, level, **options))
    assert start[:3].min() > 10
    np.testing.assert_allclose(parents.robustness, plain_robustness(parts, 5, keys), atol=1e-9)
    np.testing.assert_allclose(clones.robustness, plain_robustness(parts, 5, own), atol=1e-9)
    replayed = start.sum() if restore == "replay" else 0
    assert clones.steps == (engine.steps - start).sum() + replayed
    assert not clones.warnings


@pytest.mark.slow
def test_the_estimate_depends_neither_on_the_restore_nor_on_the_copies(box, tmp_path):
    results = []
    for restore, copies in (("snapshot", 1), ("replay", 2)):
        (tmp_path / restore).mkdir()
        changes = [f"stack.restore={restore}", f"stack.copies={copies}", "sampling.threshold=1.2"]
        size = ["sampling.n=10", "sampling.k=3"]
        status, result, errors = finish(start(box, tmp_path / restore, "estimate", *changes, *size))
        assert status == 0, errors
        assert "repeatable  yes" in errors
        results.append(result)
    snapshot, replay = results
    assert 0 < snapshot["probability"] == replay["probability"] < 1
    assert snapshot["interval"] == replay["interval"]
    assert replay["steps"] == snapshot["steps"] + replay["counts"]["stack_replayed_steps"]


def test_noise_and_nans_reach_the_result(box, tmp_path):
    changes = [odd("noise=0.5", "nan=3"), "stack.restore=replay", "simulator.steps=10"]
    size = ["spec=always (speed > 19.2)", "sampling.n=6", "sampling.k=2"]
    status, _, errors = finish(start(box, tmp_path, "estimate", *changes, *size))
    assert status == 0, errors
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert result["details"]["stack_not_repeatable"]["step"] == 0
    assert 0 < result["details"]["stack_not_repeatable"]["acceleration"] <= 0.5
    assert result["counts"]["planner_fallbacks"] >= 6
    assert any("not repeatable" in text for text in result["warnings"])
    assert not result["reliable"]
    assert any("NaN" in text and "braked" in text for text in result["warnings"])


@pytest.mark.slow
def test_a_noisy_stack_on_timers_leaves_bags_with_its_topics(box, tmp_path):
    command = ["{python}", TIMER_STACK, "noise=0.2", "{ros_args}"]
    stack = {"command": command, "trigger": "clock", "restore": "snapshot", "record": ["command"]}
    keys = {"spec": "always (speed > 7)", "stack": stack, "ros": {"timeout": 120}}
    config, run = tmp_path / "mine.yaml", tmp_path / "run"
    config.write_text(yaml.safe_dump(standing_car(tmp_path) | keys))
    arguments = "--method=mc", "-n=2", "--json", f"--out={run}"
    status, result, errors = finish(box.start(*STLAMS, "estimate", config, *arguments))
    assert (status, result["probability"]) == (0, 1), errors
    assert "ticks of 20 ms; an answer every 20 ms; a warm-up of 0.5 s" in errors
    assert any("whole rollouts only" in note for note in result["notes"])
    assert 18 <= result["counts"]["ego_metres_driven"] <= 24
    assert "m a rollout, at a mean speed of 9." in (run / "report.html").read_text()
    for bag in ("failure_01", "failure_02"):
        with AnyReader([run / "bags" / bag]) as reader:
            found = {"/command": {}, "/odom": {}}
            for connection, time, data in reader.messages():
                if connection.topic in found:
                    found[connection.topic][time] = reader.deserialize(data, connection.msgtype)
        # The bag holds the very commands that drove this failure, and no other try's.
        end, speed = max(found["/odom"]), laws.SPEED
        for time in range(0, end, 20_000_000):
            command = found["/command"][time]
            assert command.header.stamp.sec * 10**9 + command.header.stamp.nanosec == time
            speed += 0.02 * command.accel.linear.x
        assert found["/odom"][end].twist.twist.linear.x == pytest.approx(speed, abs=1e-9)
    assert len(list((run / "stack_topics").iterdir())) == 2


def test_the_check_runs_by_itself_on_a_timer_driven_stack(box, tmp_path):
    changes = [odd("timer=0.1", "{ros_args}"), "stack.trigger=clock", "simulator.steps=10"]
    status, findings, errors = finish(start(box, tmp_path, "stack-check", *changes))
    assert status == 0, errors
    assert "/clock (rosgraph_msgs/Clock) to /odd_stack" in errors
    assert findings["mismatch"] is None
    assert 0 < findings["expected_seconds"]["0.01"] < findings["expected_seconds"]["1e-06"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([odd("dies=100"), "stack.copies=2"], "exited with status 7"),
        ([odd("silent"), "stack.timeout=3"], "no answer on /command"),
    ],
    ids=["dies", "silent"],
)
@pytest.mark.slow
def test_a_lost_stack_gives_status_3_and_no_estimate(box, tmp_path, changes, message):
    status, result, errors = finish(start(box, tmp_path, "estimate", *changes))
    assert (status, result) == (3, "")
    assert message in errors
    assert not (tmp_path / "run" / "result.json").exists()


def test_no_stack_outlives_a_killed_run(box, tmp_path):
    process = start(box, tmp_path, "estimate", odd("slow=1000"), "stack.copies=2")
    wait_until(lambda: len(box.processes()) >= 11 and box.process(ODD_STACK), "both copies")
    process.send_signal(signal.SIGKILL)
    box.assert_no_process_is_left()
    process.communicate()
