"""Takes a study's folder to its end: the jobs that are left, then the tables and plots."""

import contextlib
import sys
from collections.abc import Sequence

from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError
from stlams_ros.extras import require
from stlams_ros.json_text import to_json
from stlams_ros.results import storage
from stlams_ros.sampling.progress import Progress, ProgressBar
from stlams_ros.study import tables
from stlams_ros.study.folder import StudyFolder
from stlams_ros.study.plan import Job, Plan
from stlams_ros.study.summary import Summary, summarise
from stlams_ros.study.workers import run_locally, run_on_dask

ENGINES = {"local": run_locally, "dask": run_on_dask}
_DOTS_AN_INCH = 110


def run_study(folder: StudyFolder, plan: Plan, config: Config, engine: str) -> Summary:
    """The summary is made from the stored jobs alone, so a break anywhere changes nothing."""
    jobs, warnings = plan.jobs(), []
    left = [job for job in jobs if folder.load(job) is None]
    finished = len(jobs) - len(left)
    if any(job.method == "is-ce" for job in left):
        try:
            require("torch", "pem")
        except InputError as error:
            left = [job for job in left if job.method != "is-ce"]
            warnings.append(f"is-ce is left out; a later run in this folder adds it. {error}")
            print(f"stlams: warning: {warnings[0]}", file=sys.stderr)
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
    """Store each job as it ends, behind a bar that starts at `finished`."""
    total = finished + len(jobs)
    with ProgressBar() as bar, contextlib.closing(ENGINES[engine](config, jobs)) as results:
        for done, (job, findings, seconds) in enumerate(results, finished + 1):
            folder.store(job, findings, seconds)
            bar(_JobsDone(job.name, done / total, 0, done, total))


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
