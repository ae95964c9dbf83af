"""A worker of the local Dask cluster: `python dask_worker.py ADDRESS FOLDER`.

Dask's own launcher would import the user's script again, which fails without a main guard. This
one ends when its stdin closes, as it does however the parent ends.
"""

import asyncio
import logging
import os
import shutil
import sys
import threading
from typing import NoReturn


def _end_with_parent(folder: str) -> NoReturn:
    while os.read(sys.stdin.fileno(), 1):
        pass
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


async def _serve(address: str, folder: str) -> None:
    from distributed import Worker

    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)  # the parent reports errors
    worker = Worker(
        address,
        host="127.0.0.1",
        nthreads=1,
        memory_limit=0,
        local_directory=folder,
        dashboard=False,
        dashboard_address="127.0.0.1:0",
    )
    async with worker:
        await worker.finished()


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, args=sys.argv[2:], daemon=True).start()
    del sys.path[0]  # this file's folder
    import stlams_ros.sampling.parallel.dask_task  # noqa: F401  (ready before the first task)

    asyncio.run(_serve(*sys.argv[1:]))
