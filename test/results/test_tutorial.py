"""Runs the tutorial's commands as they are written, but for the number of rollouts."""

import json
import re
import shlex
from pathlib import Path

from support.ros import STLAMS, needs_ros, ros_sandbox  # noqa: F401
from support.runs import stlams

ROOT = Path(__file__).resolve().parents[2]


@needs_ros
def test_the_tutorial_ends_in_a_gate_that_too_few_rollouts_do_not_pass(tmp_path, ros_sandbox):
    text = (ROOT / "docs" / "tutorial.md").read_text()
    script = "".join(re.findall(r"^```sh\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    script, shortened = re.subn(r"--rollouts \d+", "--rollouts 20", script)
    assert shortened == 1
    for name in ("config", "examples"):
        (tmp_path / name).symlink_to(ROOT / name)
    command = f'stlams() {{ {shlex.join(STLAMS)} "$@"; }}\n{script}'
    process = ros_sandbox.start("bash", "-ec", command, cwd=tmp_path)
    out, errors = process.communicate()
    assert (process.returncode, "is NOT met" in out) == (1, True), errors
    mine = tmp_path / "runs" / "mine"
    assert (mine / "look" / "drive.html").exists()
    result = json.loads((mine / "first" / "result.json").read_text())
    assert (result["engine"], result["reliable"], result["rollouts"]) == ("ros", True, 20)
    assert stlams("resume", mine / "first", "--max-probability", 0.9).status == 0
