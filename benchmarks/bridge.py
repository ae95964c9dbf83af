"""What the bridge adds to a step of the example planner, in another process.

The baseline sends that planner ready-made odometry and objects, and waits for its answer. The
bridge also builds the messages, holds the barrier, turns the answer into a command and, under
`snapshot`, fetches the planner's state. The two take turns, so that load affects both alike.
"""

import os
import statistics
import time
from collections.abc import Callable
from typing import Any

from table import Row

from stlams_ros.config.file import load_config, parse_override
from stlams_ros.config.parts import Parts
from stlams_ros.driving.features import expectations
from stlams_ros.driving.tracker import Tracks
from stlams_ros.nodes.bridge.copies import StackCopies
from stlams_ros.nodes.bridge.memory import Memory
from stlams_ros.nodes.bridge.observation import Observation, paths_on_map
from stlams_ros.nodes.bridge.stack_copy import StackCopy
from stlams_ros.nodes.discovery import keep_discovery_local
from stlams_ros.shipped import config_folder


def bridged_step(copy: StackCopy, parts: Parts, tracks: Tracks) -> None:
    paths = paths_on_map(parts.scenario.road, tracks.predictions, parts.scenario.dt)
    copy.drive(Observation(tracks.vehicles[0], paths[0]))
    expectations(*tracks)


def bare_step(copy: StackCopy, t: int) -> None:
    exchange, inbox = copy.exchange, copy.exchange.inboxes[0]
    now = copy.timeline.advance_to(t)
    exchange._inputs.set_time(now)
    inbox.prepare(now, now, is_wanted=True)
    inbox.open()
    exchange._publish(["odometry", "objects"])
    exchange._wait(lambda: inbox.answer is not None)


def milliseconds(step: Callable[..., None], *arguments: Any) -> float:
    began = time.perf_counter()
    step(*arguments)
    return 1e3 * (time.perf_counter() - began)


def step_times(restore: str, rollouts: int) -> tuple[float, float]:
    """Return the median milliseconds of a step: bare, and through the bridge."""
    changes = [f"stack.restore={restore}", "stack.objects=tracks"]
    parts = Parts(load_config(config_folder() / "own_stack.yaml", map(parse_override, changes)))
    _, tracks = parts.tracker.step(parts.tracker.reset(1), 0, parts.scenario.recorded[:1].copy())
    steps, stacks = parts.scenario.steps, StackCopies(parts)
    bare, bridged = [], []
    try:
        stacks.start("/benchmark", lambda: None)
        [copy] = stacks.copies
        for _ in range(rollouts):
            copy.restore(Memory())
            bare += [milliseconds(bare_step, copy, t) for t in range(steps)]
            copy.restore(Memory())
            bridged += [milliseconds(bridged_step, copy, parts, tracks) for _ in range(steps)]
    finally:
        stacks.close()
    return statistics.median(bare), statistics.median(bridged)


def measure(quick: bool) -> list[Row]:
    keep_discovery_local(os.environ)
    rows = []
    for restore in ("replay", "snapshot"):
        bare, bridged = step_times(restore, 10 if quick else 60)
        added = bridged - bare
        rows += [
            Row(f"{restore}: the planner's bare round trip", bare, "ms"),
            Row(f"{restore}: the bridge adds", added, "ms a step"),
            Row(f"{restore}: bridged over bare", bridged / bare, "x"),
        ]
    return rows
