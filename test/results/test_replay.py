import dataclasses

import numpy as np
import pytest
from scipy.special import ndtr
from support.runs import JOLT, PASSING, estimate, evidence_in, stlams
from support.walks import Walk

from stlams_ros.config.schema import Config
from stlams_ros.results.evidence import write_evidence
from stlams_ros.results.folder import open_folder
from stlams_ros.results.replay import replay
from stlams_ros.sampling.api import monitor_for
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.repeat import Failure


def test_every_failure_replays_to_the_same_trace(jolt_run):
    failures = evidence_in(jolt_run).result.failures
    assert any(len(set(failure.keys.tolist())) > 1 for failure in failures), "none is a clone"
    replayed = stlams("replay", jolt_run, "--json").json
    assert (
        replayed["replayed"] == replayed["still_failing"] == replayed["identical"] == len(failures)
    )
    assert replayed["changed"] == []
    assert [one["robustness"] for one in replayed["failures"]] == [f.robustness for f in failures]


def test_one_failure_is_chosen_by_its_number(jolt_run):
    replayed = stlams("replay", jolt_run, "--failure", 2, "--json").json
    assert [one["number"] for one in replayed["failures"]] == [2]
    refused = stlams("replay", jolt_run, "--failure", 0)
    assert refused.status == 2
    assert "1 to 8" in refused.err


def test_each_failure_is_replayed_so_many_times(jolt_run):
    assert "failure 2: recurs in 3 of 3" in stlams("replay", jolt_run, "--times", 3).out
    assert stlams("replay", jolt_run, "--times", 0).status == 2


def test_a_failure_recurs_as_often_as_the_systems_own_chance_allows():
    own, keys, times = np.random.default_rng(0), np.arange(4, dtype=np.uint64), 400
    walk = Walk(lambda x, noise: x + noise.normal() + own.normal(size=len(x)), steps=1)
    engine = LocalEngine(walk, monitor_for(walk, "always (x < 0.5)"))
    failures = {k: Failure(np.full(2, k), 0, 0, -1.0, 1, np.zeros((2, 2))) for k in keys}
    replayed, _ = replay(engine, Config(), 0, failures, times)
    exact = ndtr(Noise(0, keys, 1).normal() - 0.5)
    shares = np.array([one.recurred for one in replayed]) / times
    assert (np.abs(shares - exact) < 4 * np.sqrt(exact * (1 - exact) / times)).all()


def test_a_fix_makes_the_failures_pass(jolt_run):
    finished = stlams("replay", jolt_run, "--set", "simulator.max_acceleration=10")
    assert finished.status == 0
    assert "Changed: simulator.max_acceleration\n" in finished.out
    assert "0 of 8 recorded failures still fail" in finished.out
    assert "new `stlams estimate`" in finished.out


def test_another_config_is_asked_the_recorded_question(jolt_run, tmp_path):
    other = tmp_path / "other.yaml"
    other.write_text(JOLT.replace("rule: gentle", "rule: R_G3").replace("seed: 3", "seed: 4"))
    replayed = stlams("replay", jolt_run, "--config", other, "--json").json
    assert (replayed["changed"], replayed["identical"]) == ([], 8)
    other.write_text(JOLT + "perception: {model: perfect}")
    replayed = stlams("replay", jolt_run, "--config", other, "--json").json
    assert (replayed["changed"], replayed["identical"]) == (["perception.model"], 0)


def test_another_config_does_not_change_the_traffic_or_the_rule_s_parameters(tmp_path):
    asked = PASSING.replace("> 12", "> 3 * reaction_time").replace(
        "{steps: 14}", "{steps: 14, vehicles: {11: {shift: -1}}, traffic_start_speed_sd: 1}"
    )
    run = estimate(tmp_path, config=asked + "rule_parameters: {reaction_time: 4}")
    other = tmp_path / "other.yaml"
    stack = "perception: {model: simple, miss_rate: 0.4}\n"
    other.write_text(stack)
    silent = stlams("replay", run, "--config", other, "--json")
    assert (silent.json["changed"], silent.json["identical"], silent.err) == ([], 6, "")
    other.write_text(stack + "simulator: {vehicles: {12: {shift: 9}}, max_speed: 30}")
    warned = stlams("replay", run, "--config", other, "--json")
    assert warned.json["changed"] == ["simulator.max_speed"]
    assert "kept for simulator.vehicles.12.shift," in warned.err


@pytest.mark.parametrize("change", ["simulator.steps=3", "sampling.seed=4"])
def test_a_change_that_would_make_other_noise_is_refused(jolt_run, change):
    refused = stlams("replay", jolt_run, "--set", change)
    assert refused.status == 2
    assert change.partition("=")[0] in refused.err


def test_a_trace_that_cannot_be_reproduced_fails_the_command(moved_run):
    evidence = evidence_in(moved_run)
    failures = list(evidence.result.failures)
    failures[0].features[1, 0] += 0.5
    with open_folder(moved_run, to_write=True) as folder:
        result = dataclasses.replace(evidence.result, failures=failures)
        write_evidence(folder, dataclasses.replace(evidence, result=result))
    finished = stlams("replay", moved_run, "--json")
    assert (finished.status, finished.json["identical"]) == (3, 7)
    assert finished.json["failures"][0]["differs_at"] == 1
    assert finished.json["failures"][0]["difference"] == pytest.approx(0.5)


def test_a_run_without_failures_has_nothing_to_replay(tmp_path):
    run = estimate(tmp_path, "--spec", "always (speed < 1000)", "--method", "mc", "--record")
    finished = stlams("replay", run)
    assert finished.status == 0
    assert "nothing to replay" in finished.out
