"""Opens the engine that `estimate` was asked for."""

import contextlib
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from stlams_ros.errors import InputError
from stlams_ros.sampling.engine import Engine
from stlams_ros.sampling.parallel.cluster import Cluster, connect, require_dask
from stlams_ros.sampling.parallel.dask_engine import DaskEngine
from stlams_ros.sampling.parallel.multicore import MulticoreEngine
from stlams_ros.sampling.parallel.settings import DaskSettings
from stlams_ros.sampling.system import System
from stlams_ros.stl import BatchMonitor


@contextlib.contextmanager
def engine_for(
    name: str, system: System, monitor: BatchMonitor, workers: int | None, scheduler: Any
) -> Iterator[Engine]:
    if name == "dask":
        with (
            _cluster(scheduler, workers) as cluster,
            contextlib.closing(DaskEngine(system, monitor, cluster)) as on_dask,
        ):
            yield on_dask
    elif name != "local":
        raise InputError(f"engine should be 'local' or 'dask', not {name!r}.")
    elif scheduler is not None:
        raise InputError("A scheduler needs engine='dask'.")
    else:
        with contextlib.closing(MulticoreEngine(system, monitor, workers)) as engine:
            yield engine


def _cluster(scheduler: Any, workers: int | None) -> contextlib.AbstractContextManager[Cluster]:
    if isinstance(scheduler, require_dask().Client):
        return contextlib.nullcontext(Cluster(scheduler, DaskSettings().worker_timeout))
    try:
        return connect(DaskSettings(scheduler=scheduler), workers)
    except ValidationError:
        raise InputError(
            "scheduler should be a distributed.Client or an address such as 'tcp://head:8786', "
            f"not {scheduler!r}."
        ) from None
