"""Drives real stack processes through the bridge, without the other nodes."""

import contextlib
import functools
from pathlib import Path

import numpy as np
from support import braking_laws as laws
from support import xosc as x

from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.driving import columns as col
from stlams_ros.nodes.bridge.memory import Memory
from stlams_ros.nodes.bridge.observation import Observation
from stlams_ros.sampling.noise import Noise

ODD_STACK = str(Path(__file__).with_name("odd_stack.py"))
TIMER_STACK = str(Path(__file__).with_name("timer_stack.py"))
STEPS = 8


@functools.cache
def scenario():
    return Parts(Config()).scenario


def observations(steps=STEPS):
    """Both the ego and the first other vehicle move, so that an old input changes the answer."""
    result = []
    for t in range(steps):
        vehicles = scenario().recorded[0].copy()
        vehicles[col.EGO, [col.X, col.SPEED]] = 10 + 2 * t, 20
        vehicles[1, col.X] = 50 + 7 * t
        result.append(Observation(vehicles, np.ones((len(vehicles) - 1, 4, 2))))
    return result


def expected_accelerations(every=1):
    """What the odd stack answers to `observations`, if it answers at every `every`th step."""
    total, result = 0.0, []
    for t in range(STEPS):
        if t % every == 0:
            total += 1e-3 * (40 + 5 * t) + (0.1 * every if t else 0)
        result.append(-total)
    return result


@contextlib.contextmanager
def running(*habits, keys=None, **settings):
    """Yield started copies of an odd stack. `keys` are those of the config, beside `stack`."""
    from stlams_ros.nodes.bridge.copies import StackCopies

    settings.setdefault("command", ["{python}", ODD_STACK, *habits])
    parts = Parts(Config(stack={"startup_timeout": 180, "timeout": 30, **settings}, **keys or {}))
    if keys is None:
        parts.scenario = scenario()
    with contextlib.closing(StackCopies(parts)) as stacks:
        stacks.start("/test", lambda: None)
        yield stacks


def drive(copy, shown=None):
    """Return the (steps, 3) commands of one rollout from the start."""
    copy.restore(Memory())
    return np.array([copy.drive(observation) for observation in shown or observations()])


def checked(stacks):
    """Drive one rollout, and return the check's findings."""
    from stlams_ros.nodes.bridge.check import check_stack

    drive(stacks.copies[0])
    return check_stack(stacks)[0]


def standing_car(folder):
    """Return the config keys of the scenario that `braking_laws` drives."""
    init = {
        "Ego": [x.teleport(x.at(10)), x.speed(laws.SPEED)],
        "Other": [x.teleport(x.at(14 + laws.GAP)), x.speed(0)],
    }
    return {
        "scenario": str(x.write_scenario(folder, init=init, stop=laws.SECONDS)),
        "planner": {"kind": "external"},
        "perception": {"model": "perfect"},
    }


def closed_loop(copy, parts, steps=None):
    """Return the worlds of a rollout in the real simulator, with the true vehicles shown."""
    copy.restore(Memory())
    noise = Noise(0, [0], 0)
    states = [parts.simulator.reset(1, noise)]
    for t in range(steps or round(laws.SECONDS / parts.scenario.dt)):
        [world] = states[-1]["vehicles"]
        command = copy.drive(Observation(world, np.zeros((len(world) - 1, 0, 2))))
        commands = np.array([[*command, *copy.ticker.shift]])
        states.append(parts.simulator.step(states[-1], t, commands, noise))
    return np.array([state["vehicles"][0] for state in states])
