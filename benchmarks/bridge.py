"""What the bridge adds to a step or a tick of a stack in another process, and what copies gain.

The baseline sends the stack ready-made inputs, and waits for its answer. The bridge also builds
the messages, holds the barriers, moves the vehicle and, under `snapshot`, fetches the stack's
state. The two take turns, so that load affects both alike.
"""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from table import Row

from stlams_ros.config.file import Override, load_config
from stlams_ros.config.parts import Parts
from stlams_ros.driving.features import expectations
from stlams_ros.driving.tracker import Tracks
from stlams_ros.nodes.bridge.copies import StackCopies
from stlams_ros.nodes.bridge.memory import Memory
from stlams_ros.nodes.bridge.observation import Observation, paths_on_map
from stlams_ros.nodes.bridge.stack_copy import StackCopy
from stlams_ros.nodes.discovery import keep_discovery_local
from stlams_ros.nodes.start import ros_engine
from stlams_ros.sampling.engine import Batch
from stlams_ros.shipped import config_folder

_SUPPORT = Path(__file__).resolve().parents[1] / "test" / "support"
_WAIT = 0.03  # s a step, of the stack that waits more than it computes


def parts_with(**stack: Any) -> Parts:
    stack = {"objects": "tracks", "restore": "replay", **stack}
    changes = [Override(f"stack.{key}", value, "benchmark") for key, value in stack.items()]
    return Parts(load_config(config_folder() / "own_stack.yaml", changes))


def command(script: str, *words: str) -> list[str]:
    return ["{python}", str(_SUPPORT / script), *words, "{ros_args}"]


def bridged_step(copy: StackCopy, parts: Parts, tracks: Tracks) -> None:
    paths = paths_on_map(parts.scenario.road, tracks.predictions, parts.scenario.dt)
    copy.drive(Observation(tracks.vehicles[0], paths[0]))
    expectations(*tracks)


def bare_step(copy: StackCopy, t: int) -> None:
    exchange, inbox = copy.exchange, copy.exchange.inboxes[0]
    for tick in range(copy.timeline.ticks):
        now = copy.timeline.advance_to(t, tick)
        exchange._inputs.set_time(now)
        inbox.prepare(now, now, is_wanted=True)
        inbox.open()
        exchange._publish(["odometry", *["objects"] * (tick == 0), "first_clock", "clock"])
        exchange._wait(lambda: inbox.answer is not None)


def milliseconds(step: Callable[..., None], *arguments: Any) -> tuple[float, float]:
    """Return the wall time, and this process's CPU time."""
    began, used = time.perf_counter(), time.process_time()
    step(*arguments)
    return 1e3 * (time.perf_counter() - began), 1e3 * (time.process_time() - used)


def tick_rows(name: str, parts: Parts, rollouts: int) -> list[Row]:
    _, tracks = parts.tracker.step(parts.tracker.reset(1), 0, parts.scenario.recorded[:1].copy())
    steps, stacks = parts.scenario.steps, StackCopies(parts)
    bare_times, bridged_times = [], []
    try:
        stacks.start("/benchmark", lambda: None)
        [copy] = stacks.copies
        for _ in range(rollouts):
            copy.restore(Memory())
            bridged_times += [milliseconds(bridged_step, copy, parts, tracks) for _ in range(steps)]
            copy.end_rollout()
            bare_times += [milliseconds(bare_step, copy, t) for t in range(steps, 2 * steps)]
    finally:
        stacks.close()
    bare, bridged = (
        np.median(one, axis=0) / stacks.pace.ticks for one in (bare_times, bridged_times)
    )
    return [
        Row(f"{name}: the bare round trip", bare[0], "ms"),
        Row(f"{name}: the bridge adds", bridged[0] - bare[0], "ms a tick"),
        Row(f"{name}: of that, its own CPU time", bridged[1] - bare[1], "ms a tick"),
    ]


def rollouts_a_second(copies: int, rollouts: int) -> float:
    parts = parts_with(command=command("odd_stack.py", f"slow={_WAIT}"), copies=copies)
    keys = np.arange(rollouts)[:, None].repeat(parts.scenario.steps + 1, axis=1)
    with ros_engine(parts) as engine:
        began = time.perf_counter()
        engine.run(Batch.fresh(0, keys, stop_early=False))
        return rollouts / (time.perf_counter() - began)


def measure(quick: bool) -> list[Row]:
    keep_discovery_local(os.environ)
    stacks = {
        "the example planner, replay": parts_with(),
        "the example planner, snapshot": parts_with(restore="snapshot"),
        "one node at 50 Hz": parts_with(
            command=command("odd_stack.py", "timer=0.02"), trigger="clock"
        ),
        "two processes at 10 and 50 Hz": parts_with(
            command=command("timer_stack.py", "apart"), trigger="clock", reset="restart"
        ),
    }
    rows = [row for one in stacks.items() for row in tick_rows(*one, 4 if quick else 20)]
    one, two = (rollouts_a_second(copies, 6 if quick else 20) for copies in (1, 2))
    return [
        *rows,
        Row(f"two copies over one, of a stack that waits {_WAIT} s a step", two / one, "x"),
    ]
