"""`stack-check --suggest` on running stacks. What it prints must load, and fit them."""

import contextlib
import sys
from pathlib import Path

import pytest
from support.bridge import ODD_STACK, checked, running
from support.ros import needs_ros

from stlams_ros.cli.main import main
from stlams_ros.config.file import load_config

pytestmark = needs_ros


@pytest.fixture
def suggested(box, tmp_path, capsys):
    """Start a stack, and return the suggestion as text and as settings."""
    with contextlib.ExitStack() as processes:

        def suggest(*words):
            process = box.start(sys.executable, *words)
            processes.callback(process.communicate)
            processes.callback(process.terminate)
            for _ in range(20):  # on a busy machine it may take longer to start than is waited
                if main(["stack-check", "--suggest"]) == 0:
                    break
            (path := tmp_path / "mine.yaml").write_text(capsys.readouterr().out)
            return path.read_text(), load_config(path).stack

        yield suggest


def test_the_suggestion_drives_a_stack_with_names_of_its_own(suggested, box):
    names = ["odometry:=/ego/odom", "objects:=/seen", "command:=/cmd_vel"]
    _, stack = suggested(ODD_STACK, "--ros-args", *(w for name in names for w in ("-r", name)))
    assert (stack.topics.odometry, stack.topics.answer) == ("/ego/odom", "/cmd_vel")
    assert (stack.restore, stack.trigger, stack.domain) == ("snapshot", "objects", box.domain)
    with running(**{"command": [], **stack.model_dump(exclude_unset=True)}) as stacks:
        assert checked(stacks)["mismatch"] is None


def test_the_controller_answers_and_the_planner_is_awaited(suggested):
    program = Path(ODD_STACK).with_name("timer_stack.py")
    _, stack = suggested(program, "--ros-args", "-p", "use_sim_time:=true")
    assert (stack.trigger, stack.topics.answer, stack.wait_for) == ("clock", "/command", ["/plan"])


def test_an_empty_domain_is_named(box, capsys):
    assert main(["stack-check", "--suggest", "--set=stack.startup_timeout=0.2"]) == 3
    assert f"domain {box.domain}" in capsys.readouterr().err


def test_what_the_bridge_cannot_know_or_supply_is_said(tmp_path):
    from stlams_ros.nodes.bridge.suggest import Graph, Topic, draft
    from stlams_ros.nodes.bridge.wiring import Peer

    planner, filter_ = ([Peer(name, "", False, False)] for name in ("/planner", "/ekf"))
    topics = [
        Topic("/odom", "nav_msgs/msg/Odometry", planner, filter_),
        Topic("/raw", "autoware_perception_msgs/msg/DetectedObjects", planner, []),
        Topic("/scan", "sensor_msgs/msg/LaserScan", filter_, []),
        Topic("/path", "nav_msgs/msg/Path", [], planner),
    ]
    text = draft(Graph(topics, {"/planner/reset_odometer": "my/srv/Reset"}), 3)
    (tmp_path / "mine.yaml").write_text(text)
    stack = load_config(tmp_path / "mine.yaml").stack
    assert (stack.profile, stack.objects, stack.reset) == ("autoware", "detections", "restart")
    assert (stack.topics.answer, stack.topics.route) == ("/path", None)
    assert "FILL IN" in text
    assert "/ekf publishes that too" in text
    assert "Nothing will publish /scan" in text
