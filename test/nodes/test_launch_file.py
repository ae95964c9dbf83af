"""The launch file under the real `ros2 launch`, which comes only with a ROS distribution."""

import importlib.util
import json
import shutil
import signal
import subprocess

import pytest
from support.ros import STLAMS, await_nodes, needs_ros, ros_sandbox  # noqa: F401

pytestmark = [
    needs_ros,
    pytest.mark.skipif(
        not (shutil.which("ros2") and importlib.util.find_spec("launch_ros")),
        reason="ros2 launch is not on PyPI: source a ROS 2 distribution to test the launch file",
    ),
]

ENDLESS = "sampling: {method: mc, n: 1000000}\nros: {timeout: 5}\n"


@pytest.fixture
def launch(ros_sandbox, tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "log"))
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    monkeypatch.chdir(tmp_path)

    def start(config, *arguments):
        (tmp_path / "my config.yaml").write_text(config)
        words = ["ros2", "launch", "stlams_ros", "ams.launch.py", "config:=my config.yaml"]
        return ros_sandbox.start(*words, *arguments, stderr=subprocess.STDOUT)

    return start


def test_the_launch_gives_the_local_result_and_ends(launch, ros_sandbox, tmp_path):
    config = "spec: always[1.5,4] (acceleration > -0.5)\nsampling: {score: robustness}\n"
    run = launch(config, "n:=20", "k:=5", "seed:=4", "out:=my run", "record:=true")
    output = run.communicate(timeout=400)[0]
    assert run.returncode == 0, output
    assert "ERROR" not in output
    assert not ros_sandbox.processes()
    assert (tmp_path / "my run" / "bags").is_dir()
    found = json.loads((tmp_path / "my run" / "result.json").read_text())
    local = ["estimate", "my config.yaml", "-n", "20", "-k", "5", "--seed", "4", "--json"]
    expected = json.loads(ros_sandbox.start(*STLAMS, *local).communicate()[0])
    for key in ("probability", "interval", "steps", "seed"):
        assert found[key] == expected[key]


def test_a_bad_argument_gives_one_message_and_starts_no_node(launch):
    run = launch("", "n:=-3")
    output = run.communicate(timeout=120)[0]
    assert run.returncode == 1
    assert output.count("n:=") == 1
    assert "process started" not in output
    assert "Traceback" not in output


@pytest.mark.parametrize(
    ("word", "blow", "message"),
    [
        ("tracker", signal.SIGKILL, "The tracker node"),
        ("planner", signal.SIGSTOP, "The planner node hangs"),
        ("estimate", signal.SIGSTOP, "The orchestrator node hangs"),
    ],
)
def test_a_dead_or_hung_node_fails_the_launch(launch, ros_sandbox, word, blow, message):
    run = launch(ENDLESS)
    await_nodes(run.stdout)
    ros_sandbox.process(word).send_signal(blow)
    output = run.communicate(timeout=120)[0]
    assert run.returncode == 1
    assert message in output
    assert "Traceback" not in output


def test_no_node_outlives_a_killed_launch(launch, ros_sandbox):
    run = launch(ENDLESS)
    await_nodes(run.stdout)
    run.kill()
    run.communicate()
    ros_sandbox.assert_no_process_is_left()
