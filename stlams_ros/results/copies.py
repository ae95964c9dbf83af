"""The copies of the config and the inputs that let a run folder be moved or sent."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stlams_ros.config.file import dump_values, path_entries
from stlams_ros.config.parts import Parts
from stlams_ros.driving.perception.catalogue import SHIPPED
from stlams_ros.driving.perception.settings import FITTED_KINDS, MODEL_NAMES
from stlams_ros.driving.scenario import Scenario
from stlams_ros.errors import InputError

CONFIG = "config.yaml"
INPUTS = "inputs"
_MODEL_KEY = ("perception", "model")


def copies_of(parts: Parts) -> dict[str, bytes]:
    """Return each file by its path in the folder. The config among them names the others."""
    config = parts.config
    places = _scenario_places(parts.scenario)
    files = {place: content_of(path) for path, place in places.items()}
    values = config.model_dump(mode="json")
    values["scenario"] = places[parts.scenario.path]
    values["rule"] = None if config.spec is not None else parts.rule.name
    if config.stack.command and not config.stack.folder:  # else it would be the run folder
        values["stack"]["folder"] = str(Path.cwd())
    copied: dict[Path, str] = {}
    for key, table, path in named_files(values):
        name = "model.npz" if key == _MODEL_KEY else f"data_{len(copied) + 1}/{path.name}"
        table[key[-1]] = place = copied.setdefault(path, f"{INPUTS}/{name}")
        files[place] = content_of(path)
    return {CONFIG: dump_values(values).encode(), **files}


def named_files(values: dict[str, Any]) -> Iterator[tuple[tuple[str, ...], dict[str, Any], Path]]:
    """Yield the key, its table and the path of each file in a config, but for the scenario."""
    for key, table in path_entries(values):
        text = table[key[-1]]
        if key == _MODEL_KEY and text in MODEL_NAMES:
            if text in FITTED_KINDS:
                yield key, table, SHIPPED / f"{text}.npz"
        elif key not in (("scenario",), ("stack", "folder")):
            yield key, table, Path(text)


def outside_warnings(scenario: Scenario) -> list[str]:
    """Name the files that a copy of the scenario would still read from their present place."""
    return [
        f"The scenario names {path} by an absolute path, so `resume` and `replay` read it from "
        "there and not from the run folder."
        for path in scenario.files
        if not path.is_relative_to(scenario.path.parent)
    ]


def content_of(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is not a regular file, so the run cannot keep a copy of it.")
    return path.read_bytes()


def _scenario_places(scenario: Scenario) -> dict[Path, str]:
    """Several files keep their names and layout, since they find each other by those."""
    if len(scenario.files) == 1:
        suffix = scenario.path.suffix.lower()
        return {scenario.path: f"{INPUTS}/scenario{suffix if suffix[1:].isalpha() else '.xml'}"}
    # Links are not followed: the copy has none, and there `..` is plainly the folder above.
    folders = (os.path.abspath(up) for path in scenario.files for up in _folders_passed(path))  # noqa: PTH100
    root = os.path.commonpath(folders)
    return {path: f"{INPUTS}/scenario/{os.path.relpath(path, root)}" for path in scenario.files}


def _folders_passed(path: Path) -> list[Path]:
    """A name such as ../roads/x.xodr needs the folder above, even if all files lie in roads/."""
    return [path.parent, *(folder for folder in path.parents if folder.name == "..")]
