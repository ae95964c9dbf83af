"""The time of a rollout of the lane change, by component, and the planner's two solvers."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from table import Row

from stlams_ros.config.file import Override, load_config
from stlams_ros.config.parts import Parts
from stlams_ros.sampling.engine import Batch
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.repeat import fresh_keys

AUTHORS_MS = 2600  # a rollout of the paper's code, measured elsewhere


def measure(quick: bool) -> list[Row]:
    return [*_rollouts(500 if quick else 5000), *_solvers(1 if quick else 4)]


def timed(function: Callable, name: str, spent: Counter) -> Callable:
    def wrapper(*arguments: Any) -> Any:
        began = time.process_time()
        result = function(*arguments)
        spent[name] += time.process_time() - began
        return result

    return wrapper


def _milliseconds(engine: LocalEngine, rollouts: int, together: int) -> float:
    began = time.process_time()
    for first in range(0, rollouts, together):
        engine.run(Batch.fresh(0, fresh_keys(0, first, together, engine.steps), stop_early=False))
    return 1e3 * (time.process_time() - began) / rollouts


def _rollouts(count: int) -> list[Row]:
    parts, spent = Parts(load_config()), Counter()
    engine = LocalEngine(parts.loop(), parts.monitor)
    _milliseconds(engine, 25, 25)
    large, small = (_milliseconds(engine, count, together) for together in (250, 25))
    for name in ("simulator", "perception", "tracker", "planner"):
        component = getattr(parts, name)
        component.step = timed(component.step, name, spent)
    parts.signals = timed(parts.signals, "rule's signals", spent)
    parts.monitor.update = timed(parts.monitor.update, "monitor", spent)
    whole = _milliseconds(LocalEngine(parts.loop(), parts.monitor), count, 250)
    shares = {name: 1e5 * seconds / count / whole for name, seconds in spent.most_common()}
    shares["the rest"] = 100 - sum(shares.values())
    return [
        Row("a 40-step rollout on one core, 250 at once", large, "ms"),
        *(Row(f"… of which {name}", share, "%") for name, share in shares.items()),
        Row("the same, 25 at once, as in a stage of splitting", small, "ms"),
        Row(f"the authors' {AUTHORS_MS:,} ms a rollout over ours", AUTHORS_MS / large, "x"),
    ]


def _solvers(rollouts: int) -> list[Row]:
    parts = Parts(load_config())
    gurobi = Parts(load_config(None, [Override("planner.solver", "gurobi", "")])).planner.solver
    loop, keys = parts.loop(), np.arange(rollouts, dtype=np.uint64)
    state, spent, ratios = loop.reset(rollouts, Noise(0, keys, 0)), Counter(), []
    for t in range(loop.steps):
        guesses = state["planner.guess"]
        state, _, tracks = loop.observed_step(state, t, Noise(0, keys, t + 1))
        problems = parts.planner.pose(tracks)
        _, ours = timed(parts.planner.solver.solve, "compiled", spent)(problems, guesses, t)
        _, theirs = timed(gurobi.solve, "gurobi", spent)(problems, guesses, t)
        ratios += list(ours / theirs)
    faster, excess = spent["gurobi"] / spent["compiled"], 100 * (np.array(ratios) - 1)
    mean = float(excess.mean())
    return [
        Row("time of the `gurobi` solver over `compiled`", faster, "x"),
        Row("cost of `compiled` above `gurobi`, mean over the states", mean, "%"),
        Row("… at the worst state", float(excess.max()), "%"),
    ]
