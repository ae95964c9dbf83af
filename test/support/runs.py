"""Small estimates for the tests of run folders. None depends on the lane change's calibration."""

import contextlib
import io
import json
import sys
from typing import NamedTuple

from stlams_ros.cli.main import main
from stlams_ros.results.evidence import read_evidence
from stlams_ros.results.folder import open_folder
from stlams_ros.results.storage import read_arrays
from stlams_ros.sampling.arrays import as_json

STLAMS = [sys.executable, "-m", "stlams_ros"]

# A jolt of the actuator breaks this rule, whatever the planner does, about once in 200 drives.
JOLT = """
rules: {gentle: always (acceleration < 10.5)}
rule: gentle
simulator: {steps: 12, acceleration_sd: 2.5}
sampling: {n: 40, seed: 3, score: robustness, max_failures: 8}
evidence: {drives: 5}
"""
# The ego starts about 20 m behind the parked car, vehicle 11, and closes in on it.
PASSING = """
rules:
  far(o): gap(o) > 12
  keep_back: "always (forall o: (in_front_of(o) and speed(o) < 0.1) -> far(o))"
rule: keep_back
simulator: {steps: 14}
perception: {model: simple, miss_rate: 0.4}
sampling: {method: mc, n: 6, seed: 1}
evidence: {drives: 3}
"""


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def stlams(*words):
    """Run a command in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
    return Finished(status, out.getvalue(), err.getvalue())


def write_config(folder, text=JOLT):
    path = folder / "study.yaml"
    path.write_text(text)
    return path


def estimate(parent, *flags, config=JOLT):
    """Run an estimate to its end, and return its folder."""
    folder = parent / "run"
    finished = stlams("estimate", write_config(parent, config), "--out", folder, *flags)
    assert finished.status == 0, finished.err
    return folder


def evidence_in(path):
    with open_folder(path, to_write=False) as folder:
        return read_evidence(folder)


def findings(folder):
    """Return all that a seed must fix."""
    result = json.loads((folder / "result.json").read_text())
    for key in ("seconds", "folder", "engine"):
        del result[key]
    files = [folder / name for name in ("stages.csv", "failures.json", "causes.json")]
    return result, *(path.read_text() for path in files if path.exists())


def saved_steps(folder):
    """Return how many simulated steps the checkpoint holds, or 0 if there is none."""
    if not (folder / "checkpoint.npz").exists():
        return 0
    _, arrays = read_arrays(folder / "checkpoint.npz")
    return as_json(arrays["header"])["account"]["steps"]


def assert_shows_no_probability(folder):
    assert not (folder / "result.json").exists()
    assert not (folder / "report.html").exists()
    for command in ("report", "replay"):
        refused = stlams(command, folder)
        assert (refused.status, refused.out) == (2, "")
        assert "unfinished" in refused.err
