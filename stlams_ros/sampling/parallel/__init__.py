"""Engines that hand tasks to an executor: loky's on this machine's cores, or Dask's.

A row's outcome does not depend on its batch, so no way of dividing the work can change a result.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from stlams_ros.sampling.parallel.cluster import connect
from stlams_ros.sampling.parallel.dask_engine import DaskEngine
from stlams_ros.sampling.parallel.multicore import MulticoreEngine
from stlams_ros.sampling.parallel.pool import PoolEngine
from stlams_ros.sampling.system import System
from stlams_ros.stl import BatchMonitor


@contextlib.contextmanager
def open_pool(
    system: System, monitor: BatchMonitor, workers: int | None = None, dask: Any = None
) -> Iterator[PoolEngine]:
    """Yield the `local` engine, or, given `DaskSettings` or a Dask client, the `dask` engine."""
    if dask is None:
        with contextlib.closing(MulticoreEngine(system, monitor, workers)) as engine:
            yield engine
    else:
        with connect(dask, workers) as cluster:
            yield DaskEngine(system, monitor, cluster)
