"""The study's folder: what was asked, and a file for each finished job."""

import contextlib
import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.driving.rules.library import built_in
from stlams_ros.errors import InputError
from stlams_ros.json_text import to_json
from stlams_ros.results import storage
from stlams_ros.results.folder import locked, read_json
from stlams_ros.results.manifest import checksum, describe_run
from stlams_ros.study.jobs import Findings
from stlams_ros.study.plan import Job, Plan

_PLAN = "plan.json"
_LOCK_PATIENCE = 3.0  # s; the workers of a killed study may need a moment to go
_DELETE_IT = "Delete it, and that job is run again."


class StudyFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def store(self, job: Job, findings: Findings, seconds: float) -> None:
        content = {"job": job.name, "seed": job.seed, "findings": json.loads(to_json(findings))}
        record = {"format": storage.FORMAT, **content, "cpu_seconds": round(seconds, 3)}
        storage.write_text(
            self._file(job), to_json({**record, "checksum": _digest(content)}) + "\n"
        )

    def load(self, job: Job) -> Findings | None:
        """Return what the job found, or None if it is still to run. Infinities are text."""
        path = self._file(job)
        if not path.exists():
            return None
        record = read_json(path, _DELETE_IT)
        content = {"job": job.name, "seed": job.seed, "findings": record.get("findings")}
        if record.get("checksum") != _digest(content):
            raise storage.damaged(
                path, "its checksum is not that of this job's figures", _DELETE_IT
            )
        findings: Findings = record["findings"]
        return findings

    def _file(self, job: Job) -> Path:
        return self.path / "jobs" / f"{job.name}.json"


@contextlib.contextmanager
def open_study(path: Path, plan: Plan, config: Config) -> Iterator[StudyFolder]:
    """Lock a folder that is new, is empty or holds this very study."""
    asked = _what_is_asked(plan, config)
    with contextlib.ExitStack() as lock:
        try:
            if path.exists() and not path.is_dir():
                raise InputError(f"{path} exists and is not a folder. Choose another with --out.")
            path.mkdir(parents=True, exist_ok=True)
            lock.enter_context(locked(path, _LOCK_PATIENCE))
            names = {entry.name for entry in path.iterdir()} - {f".{_PLAN}{storage.PARTIAL}"}
        except OSError as error:
            raise InputError(f"The folder {path} cannot be used: {error.strerror}.") from error
        if _PLAN in names:
            _check_is_same(path / _PLAN, asked)
        elif names:
            raise InputError(
                f"{path} is not empty, and holds no study. Choose a new or empty folder with --out."
            )
        else:
            storage.write_text(path / _PLAN, to_json(asked, indent=2) + "\n")
        with storage.writing(path / "jobs"):
            (path / "jobs").mkdir(exist_ok=True)
        yield StudyFolder(path)


def _what_is_asked(plan: Plan, config: Config) -> dict[str, Any]:
    """All that decides the figures. Where the jobs run does not."""
    defaults = Config()
    anywhere = config.model_copy(update={"sampling": defaults.sampling, "dask": defaults.dask})
    manifest, _ = describe_run(Parts(anywhere), "local", None)
    sizes = json.loads(to_json(dataclasses.asdict(plan)))
    return {
        "format": storage.FORMAT,
        "seed": sizes.pop("seed"),
        "sizes": sizes,
        "inputs": {**manifest.checksums, "rules": _digest(built_in())},
        "release": manifest.versions["stlams_ros"],
        "versions": manifest.versions,
    }


def _check_is_same(path: Path, asked: dict[str, Any]) -> None:
    found = read_json(path)
    if missing := [key for key in asked if key not in found]:
        raise storage.damaged(path, f"it lacks '{missing[0]}'")
    differences = {
        "seed": f"the seed {found['seed']!r}, not {asked['seed']}",
        "sizes": "other sizes (one of the two is --quick)",
        "release": f"stlams_ros {found['release']!r}, not {asked['release']!r}",
        "inputs": "another config, scenario, perception model or set of rules",
    }
    for key, difference in differences.items():
        if found[key] != asked[key]:
            raise InputError(
                f"{path.parent} holds a study that was begun with {difference}, and their jobs "
                "cannot be mixed. Choose another folder with --out."
            )


def _digest(content: Any) -> str:
    return checksum(json.dumps(content, sort_keys=True).encode())
