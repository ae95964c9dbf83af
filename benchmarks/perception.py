"""The cost of perception a rollout, and how it grows with traffic."""

import time
from collections.abc import Callable

import numpy as np
from table import Row

from stlams_ros.config.file import Override, load_config
from stlams_ros.config.parts import Parts
from stlams_ros.driving import columns as col
from stlams_ros.driving.perception import Perception, PerceptionSettings
from stlams_ros.sampling.engine import Batch
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.repeat import fresh_keys

STEPS = 40


def _seconds_a_call(job: Callable[[], object], calls: int) -> float:
    job()
    start = time.process_time()
    for _ in range(calls):
        job()
    return (time.process_time() - start) / calls


def _traffic(rows: int, vehicles: int, road: float) -> np.ndarray:
    """Return worlds with cars spread evenly over four lanes of a road, the ego in its middle."""
    world = np.zeros((rows, vehicles + 1, col.VEHICLE_WIDTH))
    world[..., [col.PRESENT, col.LENGTH, col.WIDTH, col.HEIGHT]] = 1, 4.3, 1.7, 1.6
    world[:, 1:, col.X] = np.linspace(-road / 2, road / 2, vehicles)
    world[:, 1:, col.Y] = np.resize([-7, -3.5, 3.5, 7], vehicles)
    return world


def _rollout_ms(model: str, world: np.ndarray, calls: int) -> float:
    perception, keys = Perception(PerceptionSettings(model=model)), np.arange(len(world))
    seconds = _seconds_a_call(lambda: perception.step({}, 1, world, Noise(0, keys, 2)), calls)
    return 1e3 * STEPS * seconds / len(world)


def _slowdowns(together: int, turns: int) -> list[Row]:
    """Time whole rollouts of the lane change. Models take turns: the machine's pace varies."""
    engines, spent = {}, dict.fromkeys(("persistent", "gaussian", "heavy-tailed"), 0.0)
    for model in spent:
        parts = Parts(load_config(None, [Override("perception.model", model, "")]))
        engines[model] = LocalEngine(parts.loop(), parts.monitor)
    for turn in range(1 + turns):
        batch = Batch.fresh(0, fresh_keys(turn, 0, together, STEPS), stop_early=False)
        for model, engine in engines.items():
            start = time.process_time()
            engine.run(batch)
            spent[model] += time.process_time() - start if turn else 0.0
    persistent = spent.pop("persistent")
    return [
        Row(f"a rollout, persistent over {model}, {together} at once", ratio, "x time")
        for model, seconds in spent.items()
        for ratio in [persistent / seconds]
    ]


def _dropouts(dt: float, rollouts: int) -> list[Row]:
    """Watch a car 40 m ahead for 30 s."""
    world, keys = _traffic(rollouts, 1, 0), np.arange(rollouts)
    world[:, 1, [col.X, col.Y]] = 40.0, 0.0
    perception = Perception(PerceptionSettings(model="persistent"), dt)
    state, lasted, ended = perception.reset(rollouts), np.zeros(rollouts), []
    for t in range(round(30 / dt)):
        state, detections = perception.step(state, t, world, Noise(round(1 / dt), keys, t + 1))
        missed = detections[:, 1, col.PRESENT] == 0
        ended.append(lasted[~missed & (lasted > 0)])
        lasted = missed * (lasted + dt)
    lengths, what = np.concatenate(ended), f"persistent, a car at 40 m, steps of {dt:g} s"
    return [
        Row(f"{what}: mean dropout", lengths.mean(), "s"),
        Row("… dropouts of 1 s or more", 2 * np.sum(lengths > 0.99) / rollouts, "a minute"),
    ]


def measure(quick: bool) -> list[Row]:
    calls = 20 if quick else 200
    rows = [
        Row(
            f"perception, {model}: {STEPS} steps of 3 vehicles, in batches of {batch}",
            _rollout_ms(model, _traffic(batch, 3, 60), calls),
            "ms",
        )
        for model, batch in [("gaussian", 25), ("gaussian", 250), ("heavy-tailed", 25)]
    ]
    for what, fewer, more in [
        ("all in range (8 to 80)", _traffic(25, 8, 120), _traffic(25, 80, 120)),
        ("on ten times the road (50 to 500)", _traffic(25, 50, 500), _traffic(25, 500, 5000)),
    ]:
        ratio = _rollout_ms("gaussian", more, calls) / _rollout_ms("gaussian", fewer, calls)
        rows.append(Row(f"perception, ten times the vehicles, {what}", ratio, "x time"))
    for together, turns in ((250, calls // 3), (25, calls)):
        rows += _slowdowns(together, turns)
    return rows + _dropouts(0.1, 100 * calls) + _dropouts(0.05, 100 * calls)
