"""What the six ROS nodes cost: an estimate through them and in one process."""

import time

from table import Row

from stlams_ros.config.file import load_config
from stlams_ros.config.parts import Parts
from stlams_ros.nodes.start import ros_engine
from stlams_ros.sampling.engine import Engine
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.result import Result


def measure(quick: bool) -> list[Row]:
    parts = Parts(load_config())
    local = LocalEngine(parts.loop(), parts.monitor)
    _estimate(local, parts)  # compiles what the cache lacks
    began = time.perf_counter()
    with ros_engine(parts) as ros:
        start_up = time.perf_counter() - began
        # In turns, so that both meet the same load.
        pairs = [(_estimate(local, parts), _estimate(ros, parts)) for _ in range(1 if quick else 3)]
    for (_, ours), (_, theirs) in pairs:
        if (ours.probability, ours.steps) != (theirs.probability, theirs.steps):
            raise SystemExit("The local and the ROS engine disagree.")
    local_seconds = sum(seconds for (seconds, _), _ in pairs) / len(pairs)
    ros_seconds = sum(seconds for _, (seconds, _) in pairs) / len(pairs)
    ratio = ros_seconds / local_seconds
    return [
        Row("N = 250, K = 25 estimate, `local` on one core", local_seconds, "s"),
        Row("the same through the ROS nodes", ros_seconds, "s"),
        Row("ROS over `local`", ratio, "x"),
        Row("starting the ROS nodes", start_up, "s"),
    ]


def _estimate(engine: Engine, parts: Parts) -> tuple[float, Result]:
    settings = parts.config.sampling.model_copy(update={"method": "ams", "n": 250, "k": 25})
    began = time.perf_counter()
    estimation = Estimation(engine, parts.monitor, settings)
    for _ in estimation:
        pass
    return time.perf_counter() - began, estimation.result()
