"""Runs the driving loop step by step, and keeps what it saw."""

from typing import NamedTuple

import numpy as np

from stlams_ros.config.file import load_config, parse_override
from stlams_ros.config.parts import Parts
from stlams_ros.sampling.noise import Noise


class Drives(NamedTuple):
    worlds: np.ndarray  # (n, steps + 1, slots, VEHICLE_WIDTH)
    clearance: np.ndarray  # (n,) to the nearest vehicle, at the closest moment
    planner_inputs: list  # a step: the planner's guess and the tracks


def parts_with(*changes):
    return Parts(load_config(None, map(parse_override, ["rule=no_collision", *changes])))


def drive(parts, keys=(0,), seed=0):
    loop, keys = parts.loop(), np.array(keys, dtype=np.uint64)
    states, planner_inputs = [loop.reset(len(keys), Noise(seed, keys, 0))], []
    for t in range(loop.steps):
        state, _, tracks = loop.observed_step(states[-1], t, Noise(seed, keys, t + 1))
        planner_inputs.append((states[-1].get("planner.guess"), tracks))
        states.append(state)
    apart = [loop.signals(state)["separation(o)"].min(axis=1, initial=np.inf) for state in states]
    worlds = np.stack([loop.world(state) for state in states], axis=1)
    return Drives(worlds, np.min(apart, axis=0), planner_inputs)
