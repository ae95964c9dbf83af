"""Runs one job on one core. What it finds is plain data, fit for JSON."""

import time
from collections import Counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.driving.loop import DrivingLoop
from stlams_ros.driving.rules import RuleSignals
from stlams_ros.sampling.engine import decide
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.repeat import rollout_keys
from stlams_ros.sampling.result import Result
from stlams_ros.sampling.settings import SamplingSettings
from stlams_ros.stl import BatchMonitor, Verdicts, signal_names
from stlams_ros.study.plan import JUDGED, SPLITTING, Job

Findings = dict[str, Any]
_BATCH_ROWS = 1000


def run_job(config: Config, job: Job) -> tuple[Findings, float]:
    """Return what the job found, and the CPU seconds that it took."""
    if job.method == "is-ce":
        import torch

        torch.set_num_threads(1)
    began = time.thread_time()
    # More threads would fight the other jobs, and could change the rounding of a fit.
    with threadpool_limits(1):
        findings = _judge_plain(config, job) if job.rule is None else _estimate(config, job)
    return findings, time.thread_time() - began


def _estimate(config: Config, job: Job) -> Findings:
    """Make the single run that `stlams estimate` makes with the job's seed."""
    method, score = job.method.split("-") if job.method in SPLITTING else (job.method, "auto")
    settings = SamplingSettings.model_validate(
        {"method": method, "score": score, "n": job.n, "k": job.k, "seed": job.seed}
    )
    parts = Parts(config.model_copy(update={"rule": job.rule, "sampling": settings}))
    if job.method not in SPLITTING:
        from stlams_ros.driving.importance import estimate_by_importance

        result = estimate_by_importance(parts)
        stages = result.details.get("cross_entropy", [[]])[0]
        return _figures(result) | {"effective": result.effective_sample_size, "stages": stages}
    engine = LocalEngine(parts.loop(), parts.monitor)
    estimation = Estimation(engine, parts.monitor, settings, keep_features=False)
    for _ in estimation:
        pass
    result = estimation.result()
    levels = {"levels": result.stages[0].levels.tolist()} if job.shows_levels else {}
    return _figures(result) | {"effective": result.effective_ancestors} | levels


def _figures(result: Result) -> Findings:
    return {
        "estimate": result.probability,
        "interval": list(result.interval),
        "steps": result.steps,
        "pilot_steps": result.pilot_steps,
    }


def _judge_plain(config: Config, job: Job) -> Findings:
    """Let every rule judge the same rollouts: those of `--method mc` with the job's seed."""
    loop, monitors = _loop_for_all_rules(config)
    failures: Counter[str] = Counter()
    ties: Counter[str] = Counter()
    for first in range(0, job.n, _BATCH_ROWS):
        keys = rollout_keys(0, first, min(_BATCH_ROWS, job.n - first))
        for rule, verdicts in _final_verdicts(loop, monitors, job.seed, keys).items():
            failures[rule] += int(decide(verdicts, 0.0, final=np.array(True))[1].sum())
            ties[rule] += int((verdicts.robustness == 0).sum())
    return {"failures": dict(failures), "ties": dict(ties), "steps": job.n * loop.steps}


def _loop_for_all_rules(config: Config) -> tuple[DrivingLoop, dict[str, BatchMonitor]]:
    parts, monitors = Parts(config), {}
    for rule in JUDGED:
        one = Parts(config.model_copy(update={"rule": rule}))
        one.scenario = parts.scenario
        monitors[rule] = one.monitor
    names = {name for monitor in monitors.values() for name in signal_names(monitor.formula)}
    parts.signals = RuleSignals(parts.scenario, config.rule_parameters, sorted(names))
    return parts.loop(), monitors


def _final_verdicts(
    loop: DrivingLoop, monitors: dict[str, BatchMonitor], seed: int, keys: np.ndarray
) -> dict[str, Verdicts]:
    memories = {rule: monitor.reset(len(keys)) for rule, monitor in monitors.items()}
    state, verdicts = loop.reset(len(keys), Noise(seed, keys, 0)), {}
    for t in range(loop.steps + 1):
        if t > 0:
            state = loop.step(state, t - 1, Noise(seed, keys, t))
        signals = loop.signals(state)
        for rule, monitor in monitors.items():
            memories[rule], verdicts[rule] = monitor.update(memories[rule], t, signals)
    return verdicts
