"""`run.json`: what a run was asked, by which software, and checksums of its inputs."""

import contextlib
import hashlib
import importlib.metadata
import json
import platform
import re
from collections.abc import Mapping
from datetime import datetime, timezone
from pathlib import Path

from pydantic import BaseModel, ConfigDict

import stlams_ros
from stlams_ros.config.parts import Parts
from stlams_ros.driving.perception.settings import MODEL_NAMES
from stlams_ros.driving.rules.library import built_in
from stlams_ros.results import trust
from stlams_ros.results.copies import CONFIG, copies_of, outside_warnings
from stlams_ros.results.limit import lenient_settings
from stlams_ros.results.storage import FORMAT
from stlams_ros.sampling.methods import METHODS

_LIBRARIES = ("numpy", "numba", "scipy", "scikit-learn", "commonroad-io")
_IDENTIFYING = (
    "seed",
    "engine",
    "rule",
    "formula",
    "definitions",
    "scenario",
    "model",
    "checksums",
)
_NAME = re.compile(r"([A-Za-z_]\w*)(\s*\()?")


class Manifest(BaseModel):
    """Written once, before sampling starts."""

    model_config = ConfigDict(frozen=True, strict=True)

    format: int
    created: str
    seed: int
    engine: str
    rule: str
    formula: str
    definitions: dict[str, str]  # of all names in the formula, since releases may change them
    scenario: str  # this and the model as the user named them
    model: str
    max_probability: float | None
    input_warnings: list[str]
    versions: dict[str, str]
    checksums: dict[str, str]  # SHA-256 of the config and the inputs, by path within the folder
    signature: str | None = None  # of a config that reaches outside: see trust.py

    @property
    def is_own(self) -> bool:
        """Whether this user signed the config on this machine."""
        return trust.is_signed(self.checksums[CONFIG], self.signature)

    @property
    def run_id(self) -> str:
        """Ties a checkpoint and the evidence to this run."""
        question = {name: getattr(self, name) for name in _IDENTIFYING}
        return checksum(json.dumps(question, sort_keys=True).encode())


def describe_run(
    parts: Parts, engine: str, max_probability: float | None
) -> tuple[Manifest, dict[str, bytes]]:
    """Return the manifest and the files that make a folder self-contained, by relative path."""
    config, files = parts.config, copies_of(parts)
    model = config.perception.model
    lenient = [] if max_probability is None else lenient_settings(parts)
    manifest = Manifest(
        format=FORMAT,
        created=datetime.now(timezone.utc).isoformat(timespec="seconds"),
        seed=config.sampling.seed,
        engine=engine,
        rule=parts.rule.name,
        formula=parts.rule.text,
        definitions=definitions_of(parts.rule.text, config.rules),
        scenario=_shown(config.scenario) if config.scenario else parts.scenario.path.name,
        model=model if model in MODEL_NAMES else _shown(model),
        max_probability=max_probability,
        input_warnings=[*parts.input_warnings(), *outside_warnings(parts.scenario), *lenient],
        versions=_versions(parts),
        checksums={name: checksum(content) for name, content in files.items()},
        signature=trust.sign(checksum(files[CONFIG])) if trust.reaches_outside(config) else None,
    )
    return manifest, files


def definitions_of(formula: str, own: Mapping[str, str]) -> dict[str, str]:
    """Return the text of each rule and predicate that the formula uses, at any depth."""
    known = {name: text for table in (*built_in().values(), own) for name, text in table.items()}
    used: dict[str, str] = {}
    texts = [formula]
    for text in texts:
        for word, bracket in _NAME.findall(text):
            name = f"{word}(o)" if bracket and f"{word}(o)" in known else word
            if name in known and name not in used:
                used[name] = known[name]
                texts.append(known[name])
    return used


def checksum(content: bytes) -> str:
    """Line ends do not count, since git and Windows change them in a folder that is passed on."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _shown(path: str) -> str:
    with contextlib.suppress(ValueError):
        return str(Path(path).relative_to(Path.cwd()))
    return path


def _versions(parts: Parts) -> dict[str, str]:
    versions = {"stlams_ros": stlams_ros.__version__, "python": platform.python_version()}
    libraries = list(_LIBRARIES)
    if parts.config.planner.solver == "gurobi":
        libraries += ["gurobipy", "cvxpy"]
    libraries += METHODS[parts.config.sampling.method].extras
    for name in libraries:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return {**versions, "machine": f"{platform.system()} {platform.machine()}"}
