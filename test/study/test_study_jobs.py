import dataclasses
import math

import numpy as np
import pytest
from support.runs import stlams

from stlams_ros.config.file import load_config, parse_override
from stlams_ros.config.parts import Parts
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.settings import SamplingSettings
from stlams_ros.study import jobs
from stlams_ros.study.plan import FULL, JUDGED, RULES, TRUTH, Job


def estimate(config, rule, **settings):
    parts = Parts(config.model_copy(update={"rule": rule}))
    engine = LocalEngine(parts.loop(), parts.monitor)
    estimation = Estimation(engine, parts.monitor, SamplingSettings(**settings))
    list(estimation)
    return estimation.result()


def test_no_two_jobs_share_a_file_or_a_seed():
    both = FULL.jobs() + dataclasses.replace(FULL, seed=1).jobs()
    assert len({job.name for job in FULL.jobs()}) == len(FULL.jobs())
    assert len({job.seed for job in both}) == len(both)


def test_one_set_of_rollouts_gives_each_rule_what_its_own_plain_run_finds(monkeypatch):
    monkeypatch.setattr(jobs, "_BATCH_ROWS", 50)
    config = load_config(None, [parse_override("simulator.acceleration_sd=2")])
    job = Job(TRUTH, None, 80, None, 0, 0)
    failures = jobs.run_job(config, job)[0]["failures"]
    for rule in JUDGED:
        alone = estimate(config, rule, method="mc", n=job.n, seed=job.seed)
        assert failures[rule] == round(alone.probability * job.n)
    assert sum(0 < count < job.n for count in failures.values()) >= 2


def test_a_tie_is_counted_and_fails_by_its_boolean_verdict(monkeypatch):
    rules = {"open": "always (speed < speed)", "shut": "always (speed <= speed)"}
    monkeypatch.setattr(jobs, "JUDGED", (*rules, "no_collision"))
    config = load_config().model_copy(update={"rules": rules})
    findings, _ = jobs.run_job(config, Job(TRUTH, None, 3, None, 0, 0))
    assert findings["ties"] == {"open": 3, "shut": 3, "no_collision": 0}
    assert findings["failures"] == {"open": 3, "shut": 0, "no_collision": 0}


def test_stlams_estimate_repeats_a_job_from_its_seed(tmp_path):
    job = Job("ams-auto", "unnecessary_braking", 20, 5, 0, 0)
    findings, _ = jobs.run_job(load_config(), job)
    result = stlams(
        *("estimate", "--rule", job.rule, "-n", job.n, "-k", job.k, "--seed", job.seed, "--json"),
        *("--set", "sampling.workers=1", "--set", "evidence.drives=0", "--out", tmp_path / "run"),
    ).json
    assert findings["estimate"] == result["probability"] > 0
    assert findings["steps"] == result["steps"] > findings["pilot_steps"] > 0


@pytest.mark.slow
def test_the_mean_of_splitting_agrees_with_plain_rollouts_of_the_lane_change():
    """A small copy of the study's check, on the rule that so few rollouts resolve best."""
    config, job = load_config(), Job(TRUTH, None, 5000, None, 0, 0)
    failures = jobs.run_job(config, job)[0]["failures"]
    rule = max(RULES, key=failures.get)
    estimates = estimate(config, rule, n=40, k=10, repeats=25).estimates
    plain = failures[rule] / job.n
    standard_error = math.sqrt(np.var(estimates, ddof=1) / len(estimates) + plain / job.n)
    assert standard_error < 0.25 * plain
    assert np.mean(estimates) == pytest.approx(plain, abs=3.5 * standard_error)
