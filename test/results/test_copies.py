"""A run folder holds every file that the run read."""

import dataclasses
import shutil

import pytest
from support.runs import stlams
from support.scenarios import USUAL_NAMES, three_files

from stlams_ros.config import file as config_file
from stlams_ros.config.file import load_config
from stlams_ros.config.parts import Parts
from stlams_ros.results.copies import copies_of, named_files, outside_warnings


@pytest.mark.parametrize(("names", "named"), [(USUAL_NAMES, 3), (("m.pb", "t.pb", "p.pb"), 2)])
def test_a_run_on_three_protobuf_files_needs_none_of_them_again(names, named, tmp_path):
    (source := tmp_path / "source").mkdir()
    scenario = three_files(source, names)[named]
    flags = "--spec", "always (speed < 1)", "--method", "mc", "-n", 4, "--set", "simulator.steps=3"
    first = stlams("estimate", "--scenario", scenario, *flags, "--out", tmp_path / "run", "--json")
    shutil.rmtree(source)
    run = (tmp_path / "run").rename(tmp_path / "moved")
    assert stlams("replay", run, "--json").json["identical"] == 4
    for name in ("evidence.npz", "result.json"):
        (run / name).unlink()
    assert stlams("resume", run, "--json").json["estimates"] == first.json["estimates"]
    (run / "inputs" / "scenario" / names[0]).write_bytes(b"")
    assert "has changed" in stlams("replay", run).err


def with_files(main, names):
    parts = Parts(load_config())
    others = tuple(main.parent / name for name in names)
    for path in (main, *others):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(path.name)
    parts.scenario = dataclasses.replace(parts.scenario, path=main, other_files=others)
    return parts


@pytest.mark.parametrize(
    "names",
    [
        ("../roads/x.xodr", "../catalogs/vehicles/v.xosc"),
        ("x.xodr",),
        ("../../suite/cases/x",),
    ],
)
@pytest.mark.parametrize("linked", [False, True])
def test_files_are_found_in_the_copy_by_the_names_that_the_scenario_gives(names, linked, tmp_path):
    (tmp_path / "suite").mkdir()
    if linked:
        (tmp_path / "far/away/cases").mkdir(parents=True)
        (tmp_path / "suite/cases").symlink_to(tmp_path / "far/away/cases")
    parts = with_files(tmp_path / "suite/cases/main.xosc", names)
    run = tmp_path / "run"
    for name, content in copies_of(parts).items():
        (run / name).parent.mkdir(parents=True, exist_ok=True)
        (run / name).write_bytes(content)
    main = run / load_config(run / "config.yaml").scenario
    assert main.read_text() == "main.xosc"
    for name in names:
        copy = (main.parent / name).resolve()
        assert copy.is_relative_to(run / "inputs")
        assert copy.read_text() == copy.name
    assert not outside_warnings(parts.scenario)


def test_a_file_named_by_an_absolute_path_is_warned_of(tmp_path):
    parts = with_files(tmp_path / "cases/main.xosc", [tmp_path / "roads/x.xodr"])
    (warning,) = outside_warnings(parts.scenario)
    assert str(tmp_path / "roads/x.xodr") in warning


def test_a_path_key_may_stand_in_every_entry_of_a_table(monkeypatch):
    monkeypatch.setattr(config_file, "PATH_KEYS", [("tables", "*", "file")])
    values = {"tables": {"a": {"file": "a.csv"}, "b": 3, "c": {"file": None}}}
    found = [(key, str(path)) for key, _, path in named_files(values)]
    assert found == [(("tables", "a", "file"), "a.csv")]
