"""Takes a study's folder to its end: the jobs that are left, then the tables and plots."""

import contextlib
import sys
from collections.abc import Sequence
from concurrent.futures import Future

import loky

from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError, RunError
from stlams_ros.extras import require
from stlams_ros.json_text import to_json
from stlams_ros.results import storage
from stlams_ros.sampling.parallel.cluster import Cluster, connect
from stlams_ros.sampling.parallel.processes import Processes
from stlams_ros.sampling.progress import Progress, ProgressBar
from stlams_ros.study import tables
from stlams_ros.study.folder import StudyFolder
from stlams_ros.study.jobs import Findings, run_job
from stlams_ros.study.plan import RULES, Job, Plan
from stlams_ros.study.summary import Summary, summarise

ENGINES = ("local", "dask")
_DOTS_AN_INCH = 110


def run_study(folder: StudyFolder, plan: Plan, config: Config, engine: str) -> Summary:
    """The summary is made from the stored jobs alone, so a break anywhere changes nothing."""
    jobs, warnings = plan.jobs(), list(folder.warnings)
    left = [job for job in jobs if folder.load(job) is None]
    finished = len(jobs) - len(left)
    for method, extras in {job.method: job.extras for job in left}.items():
        try:
            for module, extra in extras.items():
                require(module, extra)
        except InputError as error:
            left = [job for job in left if job.method != method]
            warnings.append(f"{method} is left out; a later run in this folder adds it. {error}")
            print(f"stlams: warning: {warnings[-1]}", file=sys.stderr)
    if left:
        run_jobs(folder, left, config, engine, finished)
    found = {job: findings for job in jobs if (findings := folder.load(job)) is not None}
    summary = summarise(plan, found)
    summary["warnings"] = warnings + tables.warnings_about(summary)
    _write_outputs(folder, summary)
    return summary


def run_jobs(
    folder: StudyFolder, jobs: Sequence[Job], config: Config, engine: str, finished: int = 0
) -> None:
    """Run whole jobs side by side, and store each as it ends: workers need no shared disk."""
    total, count = finished + len(jobs), config.sampling.workers or loky.cpu_count()
    # Compile the kernels once, into the cache that local workers read.
    run_job(config, Job("ams-auto", RULES[0], n=2, k=1, number=0, study_seed=0))
    workers: contextlib.AbstractContextManager[Cluster | Processes]
    if engine == "dask":
        workers = connect(config.dask, count)
    else:
        workers = contextlib.closing(Processes(min(count, len(jobs))))
    with workers as pool, ProgressBar() as bar:
        waiting = {pool.submit(run_job, config, job): job for job in jobs}
        while waiting:
            for future in pool.first_done(waiting):
                job = waiting.pop(future)
                folder.store(job, *_result(future, job))
                done = total - len(waiting)
                bar(_JobsDone(job.name, done / total, 0, done, total))


def _result(future: Future, job: Job) -> tuple[Findings, float]:
    error = future.exception()
    if error is not None and not isinstance(error, InputError | RunError):
        raise RunError(f"The job {job.name} failed on a worker: {error!r}.") from error
    return future.result()


class _JobsDone(Progress):
    def text(self) -> str:
        return f"{self.repeats_done}/{self.repeats} jobs, last {self.phase}"


def _write_outputs(folder: StudyFolder, summary: Summary) -> None:
    from stlams_ros.study.plots import figures  # matplotlib is slow to import

    names = []
    for name, figure in figures(summary):
        with storage.replacing(folder.path / name) as partial:
            figure.savefig(partial, format="png", dpi=_DOTS_AN_INCH)
        names.append(name)
    storage.write_text(folder.path / "study.md", tables.markdown(summary, names))
    storage.write_text(folder.path / "study.json", to_json(summary, indent=1) + "\n")
