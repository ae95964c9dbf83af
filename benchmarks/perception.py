"""The cost of perception a rollout, and how it grows with traffic."""

import time
from collections.abc import Callable

import numpy as np
from table import Row

from stlams_ros.driving import columns as col
from stlams_ros.driving.perception import Perception, PerceptionSettings
from stlams_ros.sampling.noise import Noise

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
    return rows
