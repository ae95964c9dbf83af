import subprocess
import sys
from pathlib import Path

import pytest

from stlams_ros.config.file import Override, dump_config, load_config, parse_override
from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError
from stlams_ros.shipped import config_folder

ROOT = Path(__file__).resolve().parents[2]


def load(folder, text, *changes):
    path = folder / "mine.yaml"
    path.write_text(text)
    return load_config(path, map(parse_override, changes))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "rule: R_G1\nplaner:\n  solver: gurobi",
            "line 2: planer: unknown key. Did you mean 'planner'",
        ),
        ("planner:\n  weights:\n    jerks: 1", "line 3: planner.weights.jerks: .* mean 'jerk'"),
        ("seed: 3", "line 1: seed: unknown key. Did you mean 'sampling.seed'"),
        ("tracker:\n\n  persistence: 2", "line 3: .* at least 0.5 and at most 0.9999, not 2"),
        ("planner: {solver: gurobbi}", "`compiled` or `gurobi`, not 'gurobbi'. Did you mean"),
        ("planner:\n  headway: 0,4", "line 2: .* not '0,4'. Write a decimal point"),
        ("planner:\n  headway: .nan", "line 2: planner.headway: must be a number"),
        ("sampling:\n  n: true", "line 2: sampling.n: must be a whole number"),
        ("sampling:\n  n: 20\n  k: 20", "line 1: sampling: k must be between 1 and n - 1"),
        ("simulator:\n  vehicles:\n    12: {shiftt: 1}", "line 3: .* Did you mean 'shift'"),
        ("simulator:\n  vehicles:\n    12: {shift: far}", "line 3: .*12.shift: must be a number"),
        ("planner: external", "line 1: planner: must be a table of keys"),
        ("format: 2\nnovelty: 1", "line 1: format: 2 is from a newer release"),
        ("rule: R_G1\nspec: speed > 0", "`rule` or `spec`, not both"),
        ("- a list", "a config is a table of keys"),
    ],
)
def test_a_mistake_is_named_with_its_file_line_and_remedy(tmp_path, text, message):
    with pytest.raises(InputError, match=f"mine.yaml.*{message}"):
        load(tmp_path, text)


def test_a_mistake_on_the_command_line_is_not_blamed_on_the_file(tmp_path):
    with pytest.raises(InputError, match=r"^-n: sampling\.n: must be"):
        load_config(None, [Override("sampling.n", 0, "-n")])
    with pytest.raises(InputError, match=r"mine\.yaml, line 2: sampling\.n"):
        load(tmp_path, "sampling:\n  n: 0", "sampling.seed=1")
    with pytest.raises(InputError, match="write KEY=VALUE"):
        parse_override("sampling.n")


def test_overrides_change_single_keys_and_keep_text_as_text(tmp_path):
    text = "rule: R_G2\nsampling: {n: 1e3, seed: 4}\ntracker:\n"
    config = load(tmp_path, text, "sampling.threshold=1e-4", "spec=forall o: gap(o) > 0")
    assert (config.sampling.n, config.sampling.seed, config.sampling.threshold) == (1000, 4, 1e-4)
    assert (config.rule, config.spec) == (None, "forall o: gap(o) > 0")


def test_paths_are_relative_to_where_they_were_written(tmp_path):
    config = load(tmp_path, "scenario: a.xml\nperception: {model: b.npz}")
    assert (config.scenario, config.perception.model) == (f"{tmp_path}/a.xml", f"{tmp_path}/b.npz")
    config = load(tmp_path, "perception: {model: perfect}", "scenario=c.xml")
    assert (config.scenario, config.perception.model) == (f"{Path.cwd()}/c.xml", "perfect")


def test_the_calibration_applies_to_the_lane_change_alone():
    assert load_config().rule_parameters != Config().rule_parameters
    assert load_config(None, [parse_override("scenario=/a.xml")]) == Config(scenario="/a.xml")


def test_a_written_config_reads_back_the_same(tmp_path):
    awkward = ["rules.null=1e5", "rules.ü=a: 'b' # \"c\"", "rule=true", "sampling.threshold=1e-30"]
    config = load_config(None, map(parse_override, awkward))
    assert load(tmp_path, dump_config(config)) == config


def test_the_reference_page_lists_the_keys_as_they_are():
    made = subprocess.run(
        [sys.executable, ROOT / "scripts" / "make-config-tables"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert made.stdout == (ROOT / "docs" / "config.md").read_text()


def test_naming_the_lane_change_keeps_its_calibration(tmp_path):
    def planner_for(path):
        return load_config(None, [parse_override(f"scenario={path}")]).planner

    shipped, copy = config_folder() / "lane_change.xml", tmp_path / "copy.xml"
    copy.write_bytes(shipped.read_bytes().replace(b"\n", b"\r\n"))
    assert planner_for(shipped) == planner_for(copy) == load_config().planner != Config().planner
    copy.write_text(shipped.read_text().replace("<x>15.0", "<x>16.0"))
    assert planner_for(copy) == Config().planner
