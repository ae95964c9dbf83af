"""What users stored with 0.1.0, and what they call in it, must work in every later release.

That release wrote `folders.tar.xz` and `surface.json`. Never write them again. The archive holds a
study, runs that it stopped at a checkpoint, and in `ends.json` what they came to when unbroken.
"""

import inspect
import json
import operator
import re
import tarfile
from pathlib import Path

import pytest
from support.runs import stlams

import stlams_ros
from stlams_ros.cli import study
from stlams_ros.nodes import wire
from stlams_ros.study import plots
from stlams_ros.study.plan import Plan

HERE = Path(__file__).resolve().parent
SURFACE = json.loads((HERE / "surface.json").read_text())


@pytest.fixture
def folders(tmp_path):
    with tarfile.open(HERE / "folders.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


@pytest.mark.parametrize("name", ["in_pilot", "splitting", "plain"])
def test_a_killed_run_ends_as_it_would_have_and_replays(folders, name):
    resumed = stlams("resume", folders / name, "--json")
    assert "from the last checkpoint" in resumed.err
    for key, value in json.loads((folders / "ends.json").read_text())[name].items():
        assert resumed.json[key] == pytest.approx(value, rel=1e-12), key
    replayed = stlams("replay", folders / name, "--json")
    assert (replayed.status, replayed.json["replayed"]) == (0, 2)


@pytest.mark.parametrize("release", ["0.1.0", "9.0.0"])
def test_a_study_goes_on_to_the_same_tables(folders, monkeypatch, release):
    folder = folders / "study"
    expected = json.loads((folder / "study.json").read_text())
    sizes = json.loads((folder / "plan.json").read_text())["sizes"]
    monkeypatch.setattr(study, "QUICK", Plan(**sizes))
    monkeypatch.setattr(plots, "figures", lambda summary: ())
    monkeypatch.setattr(stlams_ros, "__version__", release)
    if release == "0.1.0":
        for path in folder.glob("jobs/[ait]*"):
            path.unlink()
    summary = stlams("study", "--quick", "--out", folder, "--set=sampling.workers=1", "--json").json
    assert summary | {"warnings": []} == expected | {"warnings": []}
    assert ("begun by stlams_ros '0.1.0'" in summary["warnings"][0]) == (release != "0.1.0")


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_every_flag_is_still_there(command):
    offered = re.findall(r"(?<![\w-])--?[a-z][\w-]*", stlams(*command.split(), "--help").out)
    assert set(SURFACE["flags"][command]) <= set(offered)


def test_every_public_name_takes_its_arguments_in_their_order():
    for name, arguments in SURFACE["names"].items():
        thing = operator.attrgetter(name)(stlams_ros)
        if arguments:
            now = inspect.signature(thing).parameters
            by_place = [key for key, each in now.items() if each.kind != each.KEYWORD_ONLY]
            assert set(arguments) <= set(now), name
            assert all(a == b for a, b in zip(by_place, arguments, strict=False)), name


def test_every_topic_and_every_field_of_a_message_is_still_there():
    topics = {"setup", "progress", "world", "detections", "tracks", "commands", "verdicts"}
    assert topics <= {value for value in vars(wire).values() if isinstance(value, str)}
    for name, fields in SURFACE["messages"].items():
        lines = (HERE.parents[1] / name).read_text().splitlines()
        assert set(fields) <= {" ".join(line.split("#")[0].split()) for line in lines}, name
