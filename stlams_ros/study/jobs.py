"""Runs one job on one core. What it finds is plain data, fit for JSON."""

import time
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.driving.rules import RuleSignals
from stlams_ros.extras import require
from stlams_ros.results.run import estimation_for
from stlams_ros.sampling.engine import Batch, decide
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.repeat import fresh_keys
from stlams_ros.sampling.settings import SamplingSettings
from stlams_ros.sampling.system import State
from stlams_ros.stl import BatchMonitor, Verdicts
from stlams_ros.study.plan import JUDGED, Job

Findings = dict[str, Any]
_BATCH_ROWS = 1000


def run_job(config: Config, job: Job) -> tuple[Findings, float]:
    """Return what the job found, and the CPU seconds that it took."""
    if "torch" in job.extras:
        require("torch", job.extras["torch"]).set_num_threads(1)
    began = time.thread_time()
    # More threads would fight the other jobs, and could change the rounding of a fit.
    with threadpool_limits(1):
        findings = _judge_plain(config, job) if job.rule is None else _estimate(config, job)
    return findings, time.thread_time() - began


def _estimate(config: Config, job: Job) -> Findings:
    """Make the single run that `stlams estimate` makes with the job's seed."""
    settings = SamplingSettings.model_validate(job.sampling)
    parts = Parts(config.model_copy(update={"rule": job.rule, "sampling": settings}))
    estimation = estimation_for(parts, LocalEngine(parts.loop(), parts.monitor), False)
    for _ in estimation:
        pass
    result = estimation.result()
    findings = {
        "estimate": result.probability,
        "interval": list(result.interval),
        "steps": result.steps,
        "pilot_steps": result.pilot_steps,
    }
    if result.effective_sample_size is not None:
        stages = result.details.get("cross_entropy", [[]])[0]
        return findings | {"effective": result.effective_sample_size, "stages": stages}
    levels = {"levels": result.stages[0].levels.tolist()} if job.shows_levels else {}
    return findings | {"effective": result.effective_ancestors} | levels


def _judge_plain(config: Config, job: Job) -> Findings:
    """Let every rule judge the same rollouts: those of `--method mc` with the job's seed."""
    parts, monitors, names = Parts(config), {}, set()
    for rule in JUDGED:
        one = Parts(config.model_copy(update={"rule": rule}))
        one.scenario = parts.scenario
        monitors[rule] = one.monitor
        names.update(one.monitored_signals)
    parts.signals = RuleSignals(parts.scenario, config.rule_parameters, sorted(names))
    rules: Any = _AllRules(monitors)
    engine, failures, ties = LocalEngine(parts.loop(), rules), Counter[str](), Counter[str]()
    for first in range(0, job.n, _BATCH_ROWS):
        keys = fresh_keys(0, first, min(_BATCH_ROWS, job.n - first), engine.steps)
        engine.run(Batch.fresh(job.seed, keys, stop_early=False))
        for rule, verdicts in rules.verdicts.items():
            failures[rule] += int(decide(verdicts, 0.0, final=np.array(True))[1].sum())
            ties[rule] += int((verdicts.robustness == 0).sum())
    return {"failures": dict(failures), "ties": dict(ties), "steps": job.n * engine.steps}


class _AllRules:
    """Several monitors in the place of one, for a batch whose rollouts all run to the last step."""

    def __init__(self, monitors: dict[str, BatchMonitor]) -> None:
        self._monitors = monitors
        self.verdicts: dict[str, Verdicts] = {}

    def reset(self, n: int) -> State:
        self._states = {rule: monitor.reset(n) for rule, monitor in self._monitors.items()}
        return {}

    def update(self, _: State, t: int, signals: Mapping[str, np.ndarray]) -> tuple[State, Verdicts]:
        for rule, monitor in self._monitors.items():
            self._states[rule], self.verdicts[rule] = monitor.update(self._states[rule], t, signals)
        return {}, self.verdicts[rule]
