"""`stlams compare` on a scenario whose probabilities are known exactly."""

import json

import pytest
from support.runs import stlams


def compare(folder, speed_a, speed_b, *flags):
    for name, speed in (("a", speed_a), ("b", speed_b)):
        parameters = f"parameters: {{Gap: {{uniform: [8, 48]}}, Speed: {speed}}}"
        (folder / f"{name}.yaml").write_text((folder / "shared.yaml").read_text() + parameters)
    configs = folder / "a.yaml", folder / "b.yaml"
    return stlams("compare", *configs, "--rollouts=600", "--out", folder / "out", *flags)


@pytest.mark.parametrize("method", ["mc", "subset"])
def test_a_worse_config_shows_the_failures_that_it_alone_has(inputs, method):
    flags = "--json", f"--set=sampling.method={method}", "--set=evidence.drives=2"
    finished = compare(inputs, 8, 0, *flags, "--rollouts=1000")
    found = finished.json
    assert (finished.status, found["verdict"]) == (0, "worse")
    assert found == json.loads((inputs / "out" / "compare.json").read_text())
    assert found["interval"][0] < 3 < found["interval"][1]
    assert (found["pairs"] is None) == (method == "subset")
    kept = json.loads((inputs / "out" / "b" / "failures.json").read_text())["failures"]
    new = [one["number"] for one in kept if one["parameters"]["Gap"] > 12]
    assert [one["number"] for one in found["only_b"]] == new != []
    assert f"Failure {new[0]}" in (inputs / "out" / "index.html").read_text()
    assert "not asked the same: they differ in parameters.Speed" in found["warnings"][0]


def test_no_failure_in_b_is_better_if_a_has_enough(inputs):
    assert "B is better: it fails at most" in compare(inputs, 8, 15).out


def test_equal_configs_differ_in_no_pair(inputs):
    found = compare(inputs, 8, 8, "--json").json
    assert (found["ratio"], found["verdict"], found["only_b"]) == (1, "undecided", [])
    assert found["pairs"]["both"] == round(300 * found["a"]["probability"]) > 0


def test_a_bad_second_config_is_refused_before_the_first_runs(inputs):
    refused = compare(inputs, 8, "fast")
    assert (refused.status, refused.out) == (2, "")
    assert "b.yaml" in refused.err
    assert not (inputs / "out").exists()
