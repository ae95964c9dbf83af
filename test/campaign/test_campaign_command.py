"""`stlams campaign` on a scenario whose probabilities are known exactly."""

import csv
import json
import re
import shutil
from xml.etree import ElementTree

import pytest
from pytest import approx
from support.runs import stlams

from stlams_ros.cli import runner
from stlams_ros.errors import RunError

NEAR = "{name: near, parameters: {Gap: {uniform: [5, 25]}}, per_hour: 2, max_probability: 0.1}"
FAR = "{name: far, parameters: {Gap: {uniform: [20, 30]}}, per_hour: 1, max_probability: 0.1}"
GRID = "parameters: {Gap: {choice: [-1, 12, 2, 7]}, Speed: {choice: [5, 15]}}, sweep: true"


def campaign(folder, *cases, flags=(), out="out", head="rollouts: 600"):
    lines = ["format: 1", "config: shared.yaml", head, "cases:", *(f"  - {one}" for one in cases)]
    (folder / "campaign.yaml").write_text("\n".join(lines))
    return stlams("campaign", folder / "campaign.yaml", "--out", folder / out, "--json", *flags)


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def junit_kinds(folder):
    tests = ElementTree.parse(folder / "out" / "junit.xml").iter("testcase")
    return [test[0].tag.replace("system-out", "passed") for test in tests]


def test_all_outputs_tell_the_rate_and_the_verdicts(inputs):
    finished, out = campaign(inputs, NEAR, FAR, flags=["--set=evidence.drives=2"]), inputs / "out"
    found = finished.json
    assert (finished.status, found) == (1, json.loads((out / "campaign.json").read_text()))
    (near, far), rate = found["cases"], found["per_hour"]["no_collision"]
    assert (near["status"], near["share"], far["status"]) == ("exceeded", 1, "met")
    assert rate["rate"] == approx(0.5, abs=2 * 4 * (0.25 * 0.75 / 200) ** 0.5)
    assert rate["interval"][1] == approx(2 * near["interval"][1] + far["interval"][1])
    assert far["rollouts"] < near["rollouts"] and 595 < found["rollouts"] <= 600
    assert junit_kinds(inputs) == ["failure", "passed"]
    assert [float(row["high"]) for row in rows_of(out / "cases.csv")] == [
        case["interval"][1] for case in (near, far)
    ]
    page = (out / "index.html").read_text()
    links = set(re.findall(r'href="([^"#]+)', page))
    assert links == {near["report"], far["report"]}
    assert all((out / link).is_file() for link in links)
    assert "listed scenarios only" in page and "Why." in page and "Other" in near["cause"]
    seeds = {json.loads(one.read_text())["seed"] for one in out.glob("*/*/run.json")}
    assert len(seeds) == 4


@pytest.mark.parametrize(
    ("case", "status"),
    [
        (FAR, 0),
        (FAR.replace("0.1", "1e-4"), 1),
        ("{scenario: none/*.xosc}", 1),
        ("{rule: calm}", 0),
    ],
)
def test_the_status_is_0_only_if_every_case_has_a_result_and_meets_its_limit(inputs, case, status):
    assert campaign(inputs, case).status == status


def test_an_unreliable_result_meets_no_limit(inputs):
    text = (inputs / "scenario.xosc").read_text()
    (inputs / "off.xosc").write_text(text.replace('s="10"', 's="1990"'))  # it runs out of road
    (case,) = campaign(inputs, "{scenario: off.xosc, max_probability: 0.5}").json["cases"]
    assert (case["probability"], case["reliable"], case["status"]) == (0, False, "undecided")
    assert case["scenario"] == "off.xosc"


def test_a_case_that_is_refused_or_fails_stops_no_other_and_is_not_0(inputs, monkeypatch):
    def crash_one(engine, folder, *more, sample_on=runner.sample_on):
        if "far" in folder.path.name:
            raise RunError("The stack has died.")
        return sample_on(engine, folder, *more)

    cases = "{config: absent.yaml, per_hour: 3}", FAR, NEAR
    with monkeypatch.context() as patch:
        patch.setattr(runner, "sample_on", crash_one)
        found = campaign(inputs, *cases).json
    assert [(case["status"], case["probability"]) for case in found["cases"][:2]] == [
        ("refused", None),
        ("failed", None),
    ]
    assert junit_kinds(inputs) == ["error", "error", "failure"]
    rate = found["per_hour"]["no_collision"]
    assert (rate["rate"], rate["reliable"], rate["without_result"]) == (None, False, [1, 2])
    assert rate["interval"][1] > 4 + rate["partial_rate"] > 4
    again = campaign(inputs, *cases).json["cases"]
    assert (again[1]["status"], again[2]) == ("met", found["cases"][2])


def test_a_stopped_campaign_goes_on_to_the_same_result_on_any_engine(inputs, monkeypatch):
    pytest.importorskip("distributed")
    whole = campaign(inputs, NEAR, FAR, out="whole").json

    def stop_in_the_last(engine, folder, *more, sample_on=runner.sample_on):
        if folder.path.parent.name == "cases" and "far" in folder.path.name:
            raise KeyboardInterrupt
        return sample_on(engine, folder, *more)

    with monkeypatch.context() as patch:
        patch.setattr(runner, "sample_on", stop_in_the_last)
        assert campaign(inputs, NEAR, FAR).status == 130
    assert not (inputs / "out" / "campaign.json").exists()
    shutil.copytree(inputs / "out", inputs / "copy")
    assert stlams("resume", inputs / "out", "--json").json == whole
    assert campaign(inputs, NEAR, FAR, out="copy", flags=["--engine=dask"]).json == whole


def test_results_of_other_inputs_are_never_reused(inputs):
    assert campaign(inputs, FAR).status == 0
    assert "seed 0, not 1" in campaign(inputs, FAR, flags=["--seed=1"]).err
    scenario = inputs / "scenario.xosc"
    scenario.write_text(scenario.read_text().replace('value="20"', 'value="40"'))
    refused = campaign(inputs, FAR)
    assert (refused.status, refused.out) == (2, "")
    assert "other inputs for case 1" in refused.err


def test_a_received_campaign_reaches_no_scheduler_unasked(inputs, monkeypatch):
    assert campaign(inputs, FAR, flags=["--set=dask.scheduler=127.0.0.1:1"]).status == 0
    assert stlams("resume", inputs / "out").status == 0
    monkeypatch.setenv("XDG_STATE_HOME", str(inputs / "another user"))
    assert "add --trust" in stlams("resume", inputs / "out").err
    assert stlams("resume", inputs / "out", "--trust").status == 0


def test_a_sweep_runs_each_allowed_combination(inputs):
    cases = f"{{{GRID}, max_probability: 0}}", f"{{{GRID}, max_probability: 0, rule: calm}}"
    cases += ("{parameters: {Gap: {uniform: [1, 2]}}, sweep: true}",)
    failing, passing, endless = campaign(inputs, *cases, flags=["--set=sampling.repeats=2"]).json[
        "cases"
    ]
    assert (failing["status"], failing["probability"], failing["rollouts"]) == (
        "exceeded",
        4 / 6,
        12,
    )
    assert passing["status"] == "met"
    assert "Gap is uniform from 1 to 2" in endless["reason"]
    page = inputs / "out" / failing["map"]
    table = {
        (int(r["Gap"]), int(r["Speed"])): r["failures"]
        for r in rows_of(page.with_name("sweep.csv"))
    }
    assert table == {(g, v): "2" if g < 20 - v else "0" for g in (2, 7, 12) for v in (5, 15)}
    cells = re.findall(r"<td[^>]*>([^<]*)", page.read_text())
    assert cells[:8] == ["", "", "2/2", "2/2", "2/2", "0/2", "2/2", "0/2"]  # Gap down, in order
    replayed = stlams("replay", page.parent, "--json").json
    assert replayed["identical"] == replayed["replayed"] == 6


def test_users_text_stays_text(inputs):
    name, note = "=cmd()<script>alert(1)</script>]]>&\x01", "@<img src=x>"
    case = {"name": name, "sweep": True, "parameters": {"Gap": 5, "Note": {"choice": [note, "a"]}}}
    found = campaign(inputs, json.dumps(case), json.dumps({"name": name, "rule": "<b>;=1"})).json
    out, legible = inputs / "out", name.replace("\x01", "\\x01")
    assert found["cases"][0]["name"] == name
    assert [row["name"] for row in rows_of(out / "cases.csv")] == [f"'{legible}"] * 2
    assert rows_of(out / "cases.csv")[1]["rule"] == "<b>;'=1"
    assert (
        next(ElementTree.parse(out / "junit.xml").iter("testcase")).get("name") == f"1: {legible}"
    )
    sweep = out / found["cases"][0]["map"]
    assert rows_of(sweep.with_name("sweep.csv"))[0]["Note"] == f"'{note}"
    for page in (out / "index.html", sweep):
        assert "&lt;script&gt;" in page.read_text()
        assert not re.search("<script|<img|<b>;", page.read_text())
