"""Reading a campaign file."""

import pytest

from stlams_ros.campaign.file import read_campaign
from stlams_ros.config.file import parse_override
from stlams_ros.errors import InputError


def read(folder, text, *overrides):
    (folder / "c.yaml").write_text(text)
    return read_campaign(folder / "c.yaml", [parse_override(one) for one in overrides])


def test_globs_and_rules_multiply_in_a_folder_of_any_name(tmp_path):
    folder = tmp_path / "[x]*"
    (folder / "s").mkdir(parents=True)
    for name in ("b.xosc", "a.xosc", "a.xodr"):
        (folder / "s" / name).touch()
    campaign = read(folder, "cases:\n- {scenario: s/*.xosc, rules: [p, q, p]}")
    assert [(case.name, case.rule) for case in campaign.cases] == [
        (f"s/{name}.xosc", rule) for name in "ab" for rule in "pq"
    ]
    assert campaign.config_of(campaign.cases[0]).scenario == str(folder / "s" / "a.xosc")


def test_the_command_line_beats_the_entry_beats_its_config_beats_the_shared_one(tmp_path):
    (tmp_path / "shared.yaml").write_text(
        "spec: x\nplanner: {kind: acc, headway: 1}\nsampling: {n: 30, seed: 7}\n"
        "parameters: {A: {uniform: [0, 1]}, B: 1}"
    )
    (tmp_path / "own.yaml").write_text("rule: r\nplanner: {headway: 2}\nparameters: {A: 5, C: 1}")
    entry = "{config: own.yaml, parameters: {C: {observed: c.csv}}, set: {sampling.n: 40, ego: a}}"
    campaign = read(tmp_path, f"config: shared.yaml\ncases:\n- {entry}", "ego=b")
    config = campaign.config_of(campaign.cases[0])
    assert (config.rule, config.spec, config.ego, config.sampling.n) == ("r", None, "b", 40)
    assert (config.planner.kind, config.planner.headway, campaign.seed) == ("acc", 2, 7)
    assert [config.parameters[name].value for name in "ABC"] == ["5", "1", None]
    assert config.parameters["C"].observed == str(tmp_path / "c.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rule: x", "a campaign is a table of keys with a list of `cases`"),
        ("cases: []", "line 1: the list of cases is empty"),
        ("format: 2\nnew: 1\ncases: [{}]", "from a newer release"),
        ("cases:\n- {rule: a}\n- rule: a\n  per_hours: 1", "line 4: per_hours: unknown key. Did"),
        ("cases:\n- {rule: a}\n- {per_hour: -1}", "line 3: per_hour: must be a number, above 0"),
        ("cases:\n- {max_probability: 0}", "line 2: sampling cannot show"),
        ("cases:\n- max_probability:", "line 2: max_probability: give a number"),
        ("cases:\n- scenario: *.xosc", "Put quotes around"),
        ("cases: [a.xosc]", "write each case as a table"),
        ("cases:\n- {rule: a, rules: [b]}", "not both"),
        ("rollouts: 30\ncases:\n- {rules: [a, b]}", "line 1: 2 cases need at least 40 rollouts"),
        ("config: absent.yaml\ncases: [{}]", "absent.yaml"),
        (f"cases:\n- {{rules: {[f'r{i}' for i in range(10_001)]}}}", "more than 10,000 cases"),
    ],
    ids=range(13),
)
def test_a_bad_file_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
