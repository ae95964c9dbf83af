"""`stlams estimate --engine ros` as a process: side by side, and when things go wrong."""

import json
import signal

import pytest
from support.ros import STLAMS, await_nodes, needs_ros, ros_sandbox  # noqa: F401

pytestmark = needs_ros

ENDLESS = ["--method", "mc", "-n", "1000000"]


def estimate(sandbox, folder, *arguments, engine="ros"):
    return sandbox.start(*STLAMS, "estimate", "--engine", engine, "--out", folder, *arguments)


@pytest.mark.slow
def test_two_runs_in_one_domain_each_give_their_local_result(ros_sandbox, tmp_path):
    def start(engine, seed):
        # Nearly every rollout breaks this rule, at a step that depends on its noise.
        arguments = ["--spec", "always[1.5,4] (acceleration > -0.5)", "--method", "mc", "-n", "30"]
        folder = tmp_path / f"{engine}{seed}"
        return estimate(ros_sandbox, folder, *arguments, "--seed", seed, "--json", engine=engine)

    def finish(run):
        output, errors = run.communicate(timeout=400)
        assert run.returncode == 0, errors
        result = json.loads(output)
        return result["probability"], result["steps"]

    expected = [finish(start("local", seed)) for seed in (1, 2)]
    assert expected[0] != expected[1]
    runs = [start("ros", seed) for seed in (1, 2)]
    assert [finish(run) for run in runs] == expected
    assert not ros_sandbox.processes()


@pytest.mark.parametrize(
    ("node", "blow", "words"),
    [("tracker", signal.SIGKILL, "was ended by signal 9"), ("monitor", signal.SIGSTOP, "hangs")],
)
def test_a_dead_or_hung_node_ends_the_run_with_its_name(ros_sandbox, tmp_path, node, blow, words):
    run = estimate(ros_sandbox, tmp_path / "run", *ENDLESS, "--set", "ros.timeout=5")
    await_nodes(run.stderr)
    ros_sandbox.process(node).send_signal(blow)
    output, errors = run.communicate(timeout=120)
    assert (run.returncode, output) == (3, "")
    assert f"The {node} node {words}" in errors
    assert "Traceback" not in errors
    assert not ros_sandbox.processes()
    assert not (tmp_path / "run" / "result.json").exists()


def test_no_node_outlives_a_killed_orchestrator(ros_sandbox, tmp_path):
    run = estimate(ros_sandbox, tmp_path / "run", *ENDLESS)
    await_nodes(run.stderr)
    ros_sandbox.process("planner").send_signal(signal.SIGSTOP)
    run.kill()
    assert "Traceback" not in run.communicate(timeout=60)[1]
    ros_sandbox.assert_no_process_is_left()


def test_an_error_inside_a_node_arrives_as_one_message(ros_sandbox, tmp_path):
    run = estimate(ros_sandbox, tmp_path / "run", "--spec", "always (sqrt(-1 - speed) > 0)")
    errors = run.communicate(timeout=400)[1]
    assert run.returncode == 2
    assert errors.count("sqrt") == 1
    assert "Traceback" not in errors
