"""Persistence and latency in whole estimates."""

import pytest
from support.runs import stlams

SHORT = ("--set", "simulator.steps=6", "-n", 20, "--seed", 1, "--json")


def settings(*pairs):
    return [word for pair in pairs for word in ("--set", f"perception.{pair}")]


@pytest.mark.parametrize("method", ["is-naive", "is-ce"])
@pytest.mark.parametrize("model", [["model=persistent"], ["model=simple", "mean_dropout=1"]])
def test_importance_sampling_refuses_what_it_cannot_weigh(method, model, tmp_path):
    run = stlams("estimate", *SHORT, "--method", method, *settings(*model), "--out", tmp_path / "r")
    assert run.status == 2
    assert "persist" in run.err


@pytest.mark.parametrize(("model", "noted"), [("gaussian", True), ("persistent", False)])
def test_a_result_says_if_it_rests_on_independent_errors(model, noted, tmp_path):
    words = "--method", "mc", *settings(f"model={model}"), "--out", tmp_path / "run"
    notes = stlams("estimate", *SHORT, *words).json["notes"]
    assert any("independently" in note for note in notes) == noted
    assert ("independently" in (tmp_path / "run" / "report.html").read_text()) == noted
