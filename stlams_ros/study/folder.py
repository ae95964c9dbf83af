"""The study's folder: what was asked, and a file for each finished job."""

import contextlib
import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError
from stlams_ros.json_text import to_json
from stlams_ros.results import storage
from stlams_ros.results.folder import CONFIG, claimed, read_json
from stlams_ros.results.manifest import checksum, definitions_of, describe_run
from stlams_ros.study.jobs import Findings
from stlams_ros.study.plan import JUDGED, Job, Plan

_PLAN = "plan.json"
_DELETE_IT = "Delete it, and that job is run again."
# The first studies digested every config key and every shipped rule, and there are now more of
# both. These are their digests of the lane change, and what the same inputs give now.
_SAME_INPUTS = {
    "32c06f91f51892a366420ef6c947c8eb29bf46ec3231eb0b5513bc7ca3b373fa": (
        "e565752508267dc62f622751389af8b2988f29b63e25786e8729fdaf6a8869c3"
    ),
    "4a2aac925800c9df9c1e06079d47c1f821cd447753af91af3f7550060330bae5": (
        "58b426fb41a2dd3b70bd09f55f1c541954bec05299cf4a12ed98cb229eeee8b3"
    ),
}


class StudyFolder:
    def __init__(self, path: Path, warnings: list[str]) -> None:
        self.path, self.warnings = path, warnings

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
    asked, warnings = _what_is_asked(plan, config), []
    with claimed(path, _PLAN, "study"):
        if (path / _PLAN).exists():
            warnings = _check_is_same(path / _PLAN, asked)
        else:
            storage.write_text(path / _PLAN, to_json(asked, indent=2) + "\n")
        with storage.writing(path / "jobs"):
            (path / "jobs").mkdir(exist_ok=True)
        yield StudyFolder(path, warnings)


def _what_is_asked(plan: Plan, config: Config) -> dict[str, Any]:
    """All that decides the figures. Where the jobs run does not."""
    manifest, _ = describe_run(Parts(config), "local", None)
    changed = config.model_dump(mode="json", exclude_defaults=True, exclude={"sampling", "dask"})
    rules = definitions_of(" ".join(JUDGED), config.rules)
    sizes = json.loads(to_json(dataclasses.asdict(plan)))
    return {
        "format": storage.FORMAT,
        "seed": sizes.pop("seed"),
        "sizes": sizes,
        "inputs": {**manifest.checksums, CONFIG: _digest(changed), "rules": _digest(rules)},
        "release": manifest.versions["stlams_ros"],
        "versions": manifest.versions,
    }


def _check_is_same(path: Path, asked: dict[str, Any]) -> list[str]:
    """Refuse the folder of another study. Return any warning about going on with this one."""
    found = read_json(path)
    if missing := [key for key in asked if key not in found]:
        raise storage.damaged(path, f"it lacks '{missing[0]}'")
    if isinstance(inputs := found["inputs"], dict):
        found["inputs"] = {name: _SAME_INPUTS.get(str(old), old) for name, old in inputs.items()}
    differences = {
        "seed": f"the seed {found['seed']!r}, not {asked['seed']}",
        "sizes": "other sizes (one of the two is --quick)",
        "inputs": "another config, scenario, perception model or set of rules",
    }
    for key, difference in differences.items():
        if found[key] != asked[key]:
            raise InputError(
                f"{path.parent} holds a study that was begun with {difference}, and their jobs "
                "cannot be mixed. Choose another folder with --out."
            )
    if found["release"] == asked["release"]:
        return []
    return [f"The study was begun by stlams_ros {found['release']!r}, whose jobs may differ."]


def _digest(content: Any) -> str:
    return checksum(json.dumps(content, sort_keys=True).encode())
