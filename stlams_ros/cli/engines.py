"""Opens the engine that the user chose."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from stlams_ros.driving.config import Config
from stlams_ros.driving.loop import DrivingLoop, Parts
from stlams_ros.errors import InputError
from stlams_ros.nodes.start import ros_engine
from stlams_ros.sampling.engine import Engine
from stlams_ros.sampling.parallel.multicore import MulticoreEngine

ENGINES = ("local", "ros")


def engine_name(config: Config, chosen: str | None) -> str:
    """Return the engine to use: by default `local`, but an external stack speaks ROS."""
    if config.planner.kind != "external":
        return chosen or "local"
    if chosen not in (None, "ros"):
        raise InputError(f"--engine {chosen}: an external planner runs on the `ros` engine alone.")
    return "ros"


@contextlib.contextmanager
def open_engine(name: str, parts: Parts, folder: Path | None = None) -> Iterator[Engine]:
    if name == "ros":
        with ros_engine(parts, folder) as engine:
            yield engine
    else:
        cores = MulticoreEngine(DrivingLoop(parts), parts.monitor, parts.config.sampling.workers)
        with contextlib.closing(cores):
            yield cores
