"""The example planner's algorithm, driven in one process with no bridge and no ROS graph."""

import importlib.util
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from stlams_ros.driving import columns as col
from stlams_ros.sampling.noise import Noise

ROOT = Path(__file__).resolve().parents[2]
CONFIG = ROOT / "config" / "own_stack.yaml"


def _example():
    spec = importlib.util.spec_from_file_location("example", ROOT / "examples" / "own_planner.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _command(follower, t, detections):
    ego, *others = detections.tolist()
    seen = [
        SimpleNamespace(id=slot, x=row[col.X], y=row[col.Y])
        for slot, row in enumerate(others)
        if row[col.PRESENT]
    ]
    speed = follower.next_speed(t * 10**8, ego[col.X], ego[col.Y], ego[col.SPEED], seen)
    return (speed - ego[col.SPEED]) / 0.1, -math.remainder(ego[col.YAW], math.tau)


def plain_robustness(parts, seed, keys):
    """Return the final robustness of the rollouts with these (n, steps + 1) noise keys."""
    n, kind = len(keys), _example().Follower
    followers = [kind() for _ in range(n)]
    state = parts.simulator.reset(n, Noise(seed, keys[:, 0].copy(), 0).stream("simulator"))
    watched, verdicts = parts.monitor.update(
        parts.monitor.reset(n), 0, parts.signals(state["vehicles"])
    )
    for t in range(parts.scenario.steps):
        noise = Noise(seed, keys[:, t + 1].copy(), t + 1)
        _, detections = parts.perception.step({}, t, state["vehicles"], noise.stream("perception"))
        commands = np.zeros((n, col.COMMAND_WIDTH))
        commands[:, :2] = [_command(f, t, d) for f, d in zip(followers, detections, strict=True)]
        state = parts.simulator.step(state, t, commands, noise.stream("simulator"))
        watched, verdicts = parts.monitor.update(watched, t + 1, parts.signals(state["vehicles"]))
    return verdicts.robustness


def fresh_keys(n, steps):
    return np.repeat(np.arange(n, dtype=np.uint64)[:, None], steps + 1, axis=1)
