"""Runs whole jobs side by side, in local processes or on a Dask cluster.

That costs less than sharing each batch among the cores, since a stage of splitting is small.
Workers only compute: the caller stores what they find, so a cluster needs no shared disk.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import uuid
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any

import stlams_ros
from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError, RunError
from stlams_ros.sampling.parallel.cluster import connect, lost_scheduler, require_dask
from stlams_ros.sampling.parallel.cores import usable_cores
from stlams_ros.sampling.parallel.fork_worker import die_with_parent
from stlams_ros.study.jobs import Findings, run_job
from stlams_ros.study.plan import RULES, Job

Finished = Generator[tuple[Job, Findings, float], None, None]  # closing it ends the workers


def run_locally(config: Config, jobs: Sequence[Job]) -> Finished:
    """Yield each job as it ends, with its findings and its CPU seconds."""
    _compile(config)
    count = min(config.sampling.workers or usable_cores(), len(jobs))
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, context, _serve_parent, (os.getpid(),))
    try:
        futures = {pool.submit(run_job, config, job): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], *future.result()
    except BrokenProcessPool as error:
        raise RunError("A worker was ended from outside, perhaps for lack of memory.") from error
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()  # the pool would let it finish its job, and the next
        pool.shutdown()


def run_on_dask(config: Config, jobs: Sequence[Job]) -> Finished:
    """Do as `run_locally` does, on the config's cluster."""
    _compile(config)
    with connect(config.dask, config.sampling.workers) as cluster:
        prefix = f"study-{uuid.uuid4().hex}"
        waiting = {
            cluster.client.submit(
                pickle.loads, pickle.dumps(_Task(config, job)), key=f"{prefix}-{i}", priority=-i
            ): job
            for i, job in enumerate(jobs)
        }
        while waiting:
            for future in cluster.first_ended(list(waiting)):
                job = waiting.pop(future)
                yield job, *_result(future, job)


def _compile(config: Config) -> None:
    """Compile the kernels once, here: forks inherit them, and local workers read the cache."""
    run_job(config, Job("ams-auto", RULES[0], n=2, k=1, number=0, study_seed=0))


def _serve_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    die_with_parent()
    if os.getppid() != parent:
        os._exit(0)


@dataclass(frozen=True)
class _Task:
    """Unpickling it runs the job, so the scheduler sees bytes alone and needs no stlams_ros."""

    config: Config
    job: Job

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_task, (stlams_ros.__version__, self.config, self.job)


def _run_task(version: str, config: Config, job: Job) -> tuple[Findings, float]:
    if version != stlams_ros.__version__:
        raise ImportError(f"the worker has stlams_ros {stlams_ros.__version__}, not {version}")
    return run_job(config, job)


def _result(future: Any, job: Job) -> tuple[Findings, float]:
    try:
        result: tuple[Findings, float] = future.result()
    except (InputError, RunError):
        raise
    except require_dask().CancelledError as error:
        raise lost_scheduler() from error
    except Exception as error:  # whatever a worker lacks or dies of
        raise RunError(f"The job {job.name} failed on a Dask worker: {error!r}.") from error
    return result
