"""`estimate`: the whole job in one call, for any system."""

import dataclasses
import numbers
from typing import Any

import numpy as np
from pydantic import ValidationError

from stlams_ros.errors import InputError
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.parallel import open_pool
from stlams_ros.sampling.parallel.cluster import require_dask
from stlams_ros.sampling.parallel.settings import DaskSettings
from stlams_ros.sampling.progress import ProgressBar
from stlams_ros.sampling.result import Result
from stlams_ros.sampling.score.simple import ScoreFunction
from stlams_ros.sampling.settings import SamplingSettings
from stlams_ros.sampling.system import CheckedSystem, System
from stlams_ros.stl import BatchMonitor, parse, signal_names

_DEFAULTS = SamplingSettings()


def estimate(
    system: System,
    formula: str,
    *,
    method: str = _DEFAULTS.method,
    score: str | ScoreFunction | None = None,
    n: int | None = None,
    k: int | None = None,
    seed: int = _DEFAULTS.seed,
    repeats: int = _DEFAULTS.repeats,
    precision: float | None = None,
    budget: int = _DEFAULTS.budget,
    rollouts: int | None = None,
    threshold: float = _DEFAULTS.threshold,
    engine: str = "local",
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Result:
    """Estimate the probability that a rollout of `system` violates the STL `formula`.

    Args:
        method: "ams" (splitting), "subset" (subset simulation), "guided" (by a model of the
            parameters), "mc" (plain sampling), or "auto", which picks one of them by a pilot run.
            With `k` or `score`, "auto" means "ams".
        score: what splitting ranks by: "auto", "robustness", or a function `score(state, t)` that
            returns a number a rollout, lower where failure is nearer. Any score is unbiased.
        n: rollouts in one repeat: by default 250, and 1,000 a level for "subset".
        k: rollouts discarded in a stage, at least; by default n / 10.
        seed: fixes the result.
        repeats: independent runs, which are averaged.
        precision: add repeats until the 95 % interval lies within this share of the estimate,
            or `budget` simulated steps are spent.
        rollouts: a cap on the whole cost, in rollouts of the usual length. It decides `n`.
        threshold: a rollout fails if its robustness is below this.
        engine: "local" (this machine's cores) or "dask". Neither changes the result.
        workers: processes to use; by default one a core, once the work is worth it.
        scheduler: for "dask", an address or a `distributed.Client`; by default a local cluster.
        progress: draw a bar on stderr.

    Raises:
        InputError: if an argument, the formula or what the system returns is wrong.
    """
    function = score if callable(score) else None
    optional = {"score": _DEFAULTS.score if function else score, "n": n}
    settings = _settings(
        method="ams" if method == "auto" and score is not None else method,
        **{name: value for name, value in optional.items() if value is not None},
        rollouts=rollouts,
        k=k,
        seed=seed,
        repeats=repeats,
        precision=precision,
        budget=budget,
        threshold=threshold,
        workers=workers,
    )
    monitor = monitor_for(system, formula)
    dask = _dask_place(engine, scheduler)
    with open_pool(system, monitor, settings.workers, dask) as opened:
        estimation = Estimation(
            opened,
            monitor,
            settings,
            function,
            keep_features=False,
            parameters=CheckedSystem(system).parameters,
        )
        with ProgressBar(progress) as show:
            for record in estimation:
                show(record)
    result = estimation.result()
    return dataclasses.replace(result, warnings=[*result.warnings, *monitor.notes])


def monitor_for(system: System, formula: str) -> BatchMonitor:
    """Return the monitor of `formula` on whole traces of `system`."""
    checked = CheckedSystem(system)
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text, such as 'always (x < 1)', not {formula!r}.")
    tree, members = parse(formula), 0
    if indexed := [name for name in signal_names(tree) if name.endswith("(o)")]:
        signals = checked.signals(checked.reset(1, Noise(0, np.zeros(1), 0)))
        members = max(np.size(signals.get(name, 0)) for name in indexed)
    return BatchMonitor(tree, system.dt, checked.steps + 1, members)


def _dask_place(engine: str, scheduler: Any) -> Any:
    """Return the user's Dask client or settings, or None for the local engine."""
    if engine not in ("local", "dask"):
        raise InputError(f"engine should be 'local' or 'dask', not {engine!r}.")
    if engine == "local":
        if scheduler is not None:
            raise InputError("A scheduler needs engine='dask'.")
        return None
    if isinstance(scheduler, require_dask().Client):
        return scheduler
    try:
        return DaskSettings(scheduler=scheduler)
    except ValidationError:
        raise InputError(
            "scheduler should be a distributed.Client or an address such as 'tcp://head:8786', "
            f"not {scheduler!r}."
        ) from None


def _settings(**arguments: Any) -> SamplingSettings:
    for name, value in arguments.items():
        if isinstance(value, bool):
            raise InputError(f"{name} cannot be {value}.")
        if isinstance(value, numbers.Integral):
            arguments[name] = int(value)
    try:
        return SamplingSettings(**arguments)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = problem["msg"].removeprefix("Value error, ")
        if problem["loc"]:
            name = str(problem["loc"][0])
            cause = f"{name} {cause.removeprefix('Input ')}, not {arguments[name]!r}"
        raise InputError(f"{cause}.") from None
