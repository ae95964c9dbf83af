"""The C++ example and its header, where rclcpp was there to build them."""

import json

import pytest
from support.ros import STLAMS, installed_program, needs_ros

from stlams_ros.shipped import config_folder

BUILT = installed_program("stlams_ros", "own_planner")
pytestmark = [
    needs_ros,
    pytest.mark.skipif(not BUILT, reason="the C++ example is built only where rclcpp is installed"),
]


def test_snapshot_and_replay_give_the_python_planners_estimate(box, tmp_path):
    results = []
    runs = [("own_stack", "snapshot"), ("own_stack_cpp", "snapshot"), ("own_stack_cpp", "replay")]
    for config, restore in runs:
        changes = [f"stack.restore={restore}", "sampling.threshold=1.2", "ros.timeout=120"]
        words = ["estimate", config_folder() / f"{config}.yaml", "-n10", "-k3", "--json"]
        words += ["--score=robustness", *(f"--set={change}" for change in changes)]
        process = box.start(*STLAMS, *words, cwd=tmp_path)
        out, errors = process.communicate(timeout=600)
        assert process.returncode == 0, errors
        results.append(json.loads(out))
    python, snapshot, replay = results
    assert 0 < python["probability"] == snapshot["probability"] == replay["probability"] < 1
    assert python["steps"] == snapshot["steps"] < replay["steps"]


@pytest.mark.parametrize(
    ("state", "cause"), [(b"", "newer release"), (b"B2", "newer release"), (b"B1x", "not a Leader")]
)
def test_an_exception_in_loading_becomes_the_runs_error(box, state, cause):
    from support.bridge import running

    from stlams_ros.errors import RunError

    fails = pytest.raises(RunError, match=f"/own_planner/load_state service failed: .*{cause}")
    with running(command=[BUILT], restore="snapshot") as stacks, fails:
        stacks.copies[0].exchange.restorer.load([state], 0)
