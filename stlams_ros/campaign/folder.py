"""The campaign's folder: what was asked, how the budget was shared, and a run folder a case."""

import contextlib
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

import stlams_ros
from stlams_ros.campaign.allocation import Share
from stlams_ros.campaign.file import Campaign, Case
from stlams_ros.config.file import FREE_KEYS, path_entries
from stlams_ros.config.parts import Parts
from stlams_ros.errors import InputError
from stlams_ros.json_text import to_json
from stlams_ros.results import storage
from stlams_ros.results.copies import CONFIG, copies_of
from stlams_ros.results.folder import read_json
from stlams_ros.results.manifest import checksum, definitions_of

PLAN = "begun.json"


class Plan(BaseModel):
    """All that decides the figures, and what it takes to go on. Written once."""

    model_config = ConfigDict(frozen=True, strict=True)

    format: int = storage.FORMAT
    release: str = stlams_ros.__version__
    file: str
    engine: str | None
    set: list[str]  # the command line's changes
    folder: str  # that those are relative to
    seed: int
    rollouts: int
    cases: list[str | None]  # a checksum of each one's inputs, or None if it was refused
    signature: str | None = None  # if a case reaches outside: see results/trust.py

    def digest(self) -> str:
        return checksum(self.model_dump_json(exclude={"signature"}).encode())


class CampaignFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.page = path / "index.html"
        self.json = path / "campaign.json"
        self.csv = path / "cases.csv"
        self.junit = path / "junit.xml"
        self._shares = path / "allocation.json"

    def pilot_of(self, case: Case) -> Path:
        return self.path / "pilots" / _folder_name(case)

    def run_of(self, case: Case) -> Path:
        return self.path / "cases" / _folder_name(case)

    def plan(self) -> Plan | None:
        if not (self.path / PLAN).exists():
            return None
        with _checking(self.path / PLAN):
            return Plan.model_validate(read_json(self.path / PLAN))

    def begin(self, plan: Plan, campaign: Campaign) -> None:
        """Note the plan, or refuse the folder if it was begun with another."""
        found = self.plan()
        if found is None:
            storage.write_text(self.path / PLAN, plan.model_dump_json(indent=2) + "\n")
        elif difference := _difference(found, plan, campaign):
            raise InputError(
                f"{self.path} holds a campaign that was begun with {difference}, and their results "
                "cannot be mixed. Choose another folder with --out."
            )

    def shares(self, numbers: Sequence[int]) -> list[Share] | None:
        """Return what these cases were given, once that has been settled."""
        if not self._shares.exists():
            return None
        with _checking(self._shares):
            stored = read_json(self._shares).get("shares")
            shares = TypeAdapter(dict[int, Share]).validate_python(stored)
        if list(shares) != list(numbers):
            raise storage.damaged(self._shares, "it is about other cases")
        return list(shares.values())

    def store_shares(self, shares: dict[int, Share]) -> None:
        content = {"format": storage.FORMAT, "shares": shares}
        storage.write_text(self._shares, to_json(content) + "\n")


def checksum_of(case: Case, parts: Parts) -> str:
    """Digest what decides a case's figures. Where its files lie and where it runs do not."""
    values: dict[str, Any] = parts.config.model_dump(mode="json")
    for key, table in path_entries(values):
        table[key[-1]] = Path(table[key[-1]]).name
    for section, _, name in (key.partition(".") for key in FREE_KEYS):
        values[section] = {**values[section], name: None} if name else None
    asked = {
        "config": values,
        "inputs": {name: checksum(one) for name, one in copies_of(parts).items() if name != CONFIG},
        "rule": [parts.rule.text, definitions_of(parts.rule.text, parts.config.rules)],
        "goal": case.entry.model_dump(include={"per_hour", "max_probability", "sweep"}),
        "name": _folder_name(case),
    }
    return checksum(json.dumps(asked, sort_keys=True).encode())


@contextlib.contextmanager
def _checking(path: Path) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        raise storage.damaged(path, f"{key}: {problem['msg'].lower()}") from error


def _difference(found: Plan, plan: Plan, campaign: Campaign) -> str | None:
    for name in ("release", "seed", "rollouts"):
        if getattr(found, name) != getattr(plan, name):
            return f"{name} {getattr(found, name)!r}, not {getattr(plan, name)!r}"
    if len(found.cases) != len(plan.cases):
        return f"{len(found.cases):,} cases, not {len(plan.cases):,}"
    for case, before, now in zip(campaign.cases, found.cases, plan.cases, strict=True):
        if before != now:
            return f"other inputs for case {case.number} ({case.place})"
    return None


def _folder_name(case: Case) -> str:
    """Return a name that is safe in any shell, link and file system."""
    file = case.scenario or case.config
    words = [case.entry.name or (file.stem if file else ""), case.rule or ""]
    safe = (re.sub(r"[^A-Za-z0-9_-]+", "_", word)[:64].strip("_") for word in words)
    return "_".join(filter(None, [f"{case.number:04d}", *safe]))
