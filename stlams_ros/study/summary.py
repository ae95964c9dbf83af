"""Gathers the jobs' findings into the content of `study.json`, which tables and plots read."""

import math
from collections.abc import Mapping
from typing import Any

from stlams_ros.results.storage import FORMAT
from stlams_ros.sampling.intervals import binomial_interval
from stlams_ros.study.accuracy import Truth, assess, error_of_mean
from stlams_ros.study.jobs import Findings
from stlams_ros.study.plan import JUDGED, METHODS, TRUTH, Job, Plan

Summary = dict[str, Any]


def summarise(plan: Plan, found: Mapping[Job, Findings]) -> Summary:
    """The order in which jobs ended, and their durations, leave no trace in it."""
    done = [(job, found[job]) for job in plan.jobs() if job in found]
    plain = [findings for job, findings in done if job.method == TRUTH]
    truths = {rule: _truth(plan, plain, rule) for rule in JUDGED}
    methods = {rule: _rows(done, rule, truths[rule]) for rule in plan.rules}
    return {
        "format": FORMAT,
        "seed": plan.seed,
        "n": plan.n,
        "k": plan.k,
        "rollout_steps": truths[JUDGED[0]].rollout_steps,
        "ground_truth": {
            rule: {
                "probability": truth.probability,
                "interval": list(truth.interval),
                "failures": truth.failures,
                "ties": sum(findings["ties"][rule] for findings in plain),
                "rollouts": truth.rollouts,
            }
            for rule, truth in truths.items()
        },
        "methods": methods,
        "equal_steps": {rule: _equal_steps(methods[rule], truths[rule]) for rule in plan.rules},
        "levels": [
            {"rule": job.rule, "method": job.method, "k": job.k, **findings}
            for job, findings in done
            if job.shows_levels
        ],
        "cross_entropy": {
            rule: [run["stages"] for run in _runs(done, "is-ce", rule)] for rule in plan.rules
        },
    }


def _truth(plan: Plan, plain: list[Findings], rule: str) -> Truth:
    failures = sum(findings["failures"][rule] for findings in plain)
    steps = plain[0]["steps"] // plan.truth_rollouts
    return Truth(failures, len(plain) * plan.truth_rollouts, steps)


def _rows(done: list[tuple[Job, Findings]], rule: str, truth: Truth) -> dict[str, Any]:
    runs = {method: _runs(done, method, rule) for method in METHODS}
    return {method: assess(own, truth, method == "mc") for method, own in runs.items() if own}


def _runs(done: list[tuple[Job, Findings]], method: str, rule: str) -> list[Findings]:
    return [
        findings if job.rule else _plain_run(job, findings, rule)
        for job, findings in done
        if job.method == method and job.rule in (rule, None) and not job.shows_levels
    ]


def _plain_run(job: Job, findings: Findings, rule: str) -> Findings:
    failures = findings["failures"][rule]
    return {
        "estimate": failures / job.n,
        "interval": binomial_interval(failures, job.n),
        "steps": findings["steps"],
        "pilot_steps": 0,
    }


def _equal_steps(rows: dict[str, Any], truth: Truth) -> dict[str, Any]:
    """Compare at the cost of the dearest method's run, the least that suits every method."""
    steps, p = max(row["steps"] for row in rows.values()), truth.probability
    errors = {method: error_of_mean(row, p, steps) for method, row in rows.items()}
    errors["mc"] = math.sqrt(truth.plain_variance(steps)) / p if p else None  # known exactly
    return {"steps": steps, "relative_error": errors}
