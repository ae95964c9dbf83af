"""Opens the engine that the user chose."""

import contextlib
from pathlib import Path

from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError
from stlams_ros.nodes.start import require_ros, ros_engine
from stlams_ros.sampling.engine import Engine
from stlams_ros.sampling.parallel import open_pool
from stlams_ros.sampling.parallel.cluster import require_dask

ENGINES = ("local", "ros", "dask")


def engine_name(config: Config, chosen: str | None) -> str:
    """Return the engine to use: by default `local`, but an external stack speaks ROS."""
    if config.planner.kind != "external":
        return chosen or "local"
    if chosen not in (None, "ros"):
        raise InputError(f"--engine {chosen}: an external planner runs on the `ros` engine alone.")
    return "ros"


def require_engine(name: str) -> None:
    """Raise InputError, naming the command that installs it, if the engine's extra is missing."""
    if name == "ros":
        require_ros()
    elif name == "dask":
        require_dask()


def open_engine(
    name: str, parts: Parts, folder: Path | None = None
) -> contextlib.AbstractContextManager[Engine]:
    if name == "ros":
        return ros_engine(parts, folder)
    dask = parts.config.dask if name == "dask" else None
    return open_pool(parts.loop(), parts.monitor, parts.config.sampling.workers, dask)
