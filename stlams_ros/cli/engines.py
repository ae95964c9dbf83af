"""Opens the engine that the user chose."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError
from stlams_ros.nodes.start import require_ros, ros_engine
from stlams_ros.sampling.engine import Engine
from stlams_ros.sampling.parallel.cluster import Cluster, connect, require_dask
from stlams_ros.sampling.parallel.dask_engine import DaskEngine
from stlams_ros.sampling.parallel.multicore import MulticoreEngine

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


def open_cluster(name: str, config: Config) -> contextlib.AbstractContextManager[Cluster | None]:
    """Return a context in which many engines can share one Dask cluster. Others need none."""
    if name != "dask":
        return contextlib.nullcontext()
    return connect(config.dask, config.sampling.workers)


@contextlib.contextmanager
def open_engine(
    name: str, parts: Parts, folder: Path | None = None, cluster: Cluster | None = None
) -> Iterator[Engine]:
    """Yield the engine. `dask` opens a cluster of its own unless it is given one."""
    config = parts.config
    with contextlib.ExitStack() as stack:
        if name == "ros":
            yield stack.enter_context(ros_engine(parts, folder))
        elif name == "dask":
            cluster = cluster or stack.enter_context(connect(config.dask, config.sampling.workers))
            on_dask = DaskEngine(parts.loop(), parts.monitor, cluster)
            yield stack.enter_context(contextlib.closing(on_dask))
        else:
            engine = MulticoreEngine(parts.loop(), parts.monitor, config.sampling.workers)
            yield stack.enter_context(contextlib.closing(engine))
