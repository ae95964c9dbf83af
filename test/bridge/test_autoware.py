"""Against Autoware's messages and its own controller, where they are installed."""

import importlib.util
import json
from pathlib import Path

import numpy as np
import pytest
from support.bridge import ODD_STACK, drive, running
from support.ros import STLAMS, installed_program, needs_ros

from stlams_ros.errors import RunError
from stlams_ros.shipped import config_folder

MESSAGES = [f"autoware_{part}_msgs" for part in ("adapi_v1", "control", "system", "vehicle")]
needs_messages = pytest.mark.skipif(
    not all(map(importlib.util.find_spec, MESSAGES)),
    reason="autoware_msgs and autoware_adapi_msgs are not installed",
)
pytestmark = [needs_ros, pytest.mark.usefixtures("box")]


def gated(*words, **settings):
    command = ["{python}", str(Path(ODD_STACK).with_name("gated_stack.py")), *words, "{ros_args}"]
    topics = {"answer": "/control/command/control_cmd"}
    return running(command=command, profile="autoware", topics=topics, **settings)


@needs_messages
@pytest.mark.parametrize("words", [[], ["own_mode"]])
def test_no_rollout_starts_before_the_stack_is_engaged(words):
    with gated(*words) as stacks:
        np.testing.assert_allclose(drive(stacks.copies[0])[:, 0], 1.0)


@needs_messages
def test_a_refused_mode_ends_the_run_with_the_stacks_reason():
    refused = pytest.raises(RunError, match=r"never got engaged.*not AUTONOMOUS.*'not ready'")
    with refused, gated("own_mode", "stuck", timeout=3) as stacks:
        drive(stacks.copies[0])


@pytest.mark.skipif(
    not installed_program("autoware_path_generator", "path_generator_node"),
    reason="autoware_core is not installed",
)
@pytest.mark.parametrize(
    ("config", "races"), [("autoware.yaml", False), ("autoware_path.yaml", True)]
)
def test_autowares_nodes_drive(box, tmp_path, config, races):
    words = ["stack-check", config_folder() / config, "--json", "--set=simulator.steps=30"]
    process = box.start(*STLAMS, *words, "--set=ros.timeout=120", cwd=tmp_path)
    out, errors = process.communicate(timeout=600)
    assert process.returncode in (0, races), errors  # 1 says that it is not repeatable
    findings = json.loads(out)
    assert findings["metres_driven"] > 50
    assert findings["answer"]["nodes"] == ["/simple_pure_pursuit"]
    assert (findings["tick"], findings["period"]) == pytest.approx((0.01, 0.03))
