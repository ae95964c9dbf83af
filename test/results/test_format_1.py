"""Every release must open the run folders of all earlier ones. Never write `format_1` again."""

import json
import shutil
from pathlib import Path

from support.runs import stlams


def test_a_folder_of_format_1_still_opens(tmp_path):
    run = shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "run")
    stated = json.loads((run / "result.json").read_text())
    resumed = stlams("resume", run, "--json").json
    assert {key: resumed[key] for key in stated} == {**stated, "folder": str(run.resolve())}
    assert stlams("report", run, "--record").status == 0
    page = (run / "report.html").read_text()
    assert "Failure 1" in page
    assert "the shares are rough" in page
    assert "holds no groups" in stlams("report", run, "--reruns").err
    assert (run / "bags" / "failure_01" / "failure_01.mcap").exists()
    # With a change, since a later planner need not drive the recorded trace.
    replayed = stlams("replay", run, "--json", "--set", "perception.model=perfect").json
    assert replayed["replayed"] == 1
