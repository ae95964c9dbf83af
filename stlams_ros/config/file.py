"""Builds a `Config` from a file and the command line's changes, and writes one out."""

import copy
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from stlams_ros.config.schema import Config
from stlams_ros.driving.perception.settings import MODEL_NAMES
from stlams_ros.driving.scenario.openscenario import is_openscenario
from stlams_ros.errors import InputError
from stlams_ros.inputs.text import read_text
from stlams_ros.inputs.validation import all_keys, validate
from stlams_ros.inputs.yaml_file import KeyPath, parse_yaml, read_yaml
from stlams_ros.shipped import config_folder

# Keys that name a file. They are relative to the config file that holds them. "*" stands for
# every name in a table.
PATH_KEYS = (
    ("scenario",),
    ("perception", "model"),
    ("stack", "folder"),
    ("parameters", "*", "observed"),
)
# Keys that say where and how patiently a run goes on, and never what it finds.
FREE_KEYS = (
    "ros.",
    "dask.",
    "sampling.workers",
    "evidence.checkpoint_interval",
    "stack.timeout",
    "stack.startup_timeout",
)
_RIVALS = {("rule",): "spec", ("spec",): "rule"}


class Override(NamedTuple):
    key: str  # dotted
    value: Any
    source: str  # names it in a message, such as "--seed"
    folder: Path | None = None  # that paths in it are relative to; by default the working one


def parse_override(text: str) -> Override:
    """Read the KEY=VALUE of a `--set`. The value is YAML, unless the key takes text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set {text}: write KEY=VALUE, such as planner.solver=gurobi.")
    takes_text = {name for name, field in all_keys(Config) if field.annotation in (str, str | None)}
    if (key in takes_text and value != "null") or key.startswith("rules."):
        return Override(key, value, "--set")
    return Override(key, parse_yaml(value, f"--set {key}")[0], "--set")


def load_config(
    path: str | Path | None = None, overrides: Iterable[Override] = (), base: Path | None = None
) -> Config:
    """Read and check a config. Keys that it leaves out come from the config `base`.

    With no file, this is the calibrated lane change, also where an override names that scenario or
    a copy of it. For any other scenario the calibration does not apply, and the defaults do.
    """
    overrides = list(overrides)
    named = [override.value for override in overrides if override.key == "scenario"]
    if path is None and (not named or _is_the_lane_change(named[-1])):
        path = config_folder() / "lane_change.yaml"
    values, places = ({}, {}) if path is None else _read(Path(path))
    if base is not None:
        values, places = _laid_over(_read(base), values, places)
    for override in overrides:
        _apply(override, values, places)
    perception, scenario = values.setdefault("perception", {}), values.get("scenario")
    if isinstance(perception, dict) and isinstance(scenario, str) and is_openscenario(scenario):
        perception.setdefault("model", "persistent")

    def place(key: KeyPath) -> str:
        for length in range(len(key), 0, -1):
            if key[:length] in places:
                return places[key[:length]]
        return str(path or "the command line")

    return validate(Config, values, place)


def refuse_empty(path: str | Path | None) -> None:
    """For a gate: a file that failed to be written would put the built-in stack in its place."""
    if path is not None and Path(path).is_file() and not Path(path).stat().st_size:
        raise InputError(f"{path}: the file is empty. To test the defaults, write `format: 1`.")


def dump_config(config: Config) -> str:
    """Return YAML with every value written out, so that later defaults cannot change it."""
    return dump_values(config.model_dump(mode="json"))


def dump_values(values: dict[str, Any]) -> str:
    dumper = type("Dumper", (yaml.SafeDumper,), {})
    dumper.add_representer(str, _quoted_unless_a_word)  # type: ignore[attr-defined]
    return str(yaml.dump(values, Dumper=dumper, sort_keys=False, allow_unicode=True, width=100))


def path_entries(values: dict[str, Any]) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
    """Yield each of the `PATH_KEYS` that holds text, and the table that it is in."""
    for pattern in PATH_KEYS:
        tables: list[tuple[tuple[str, ...], dict[str, Any]]] = [((), values)]
        for section in pattern[:-1]:
            tables = [
                ((*key, name), inner)
                for key, table in tables
                for name, inner in table.items()
                if section in (name, "*") and isinstance(inner, dict)
            ]
        for key, table in tables:
            if isinstance(text := table.get(pattern[-1]), str) and text:
                yield (*key, pattern[-1]), table


def _quoted_unless_a_word(dumper: yaml.SafeDumper, text: str) -> yaml.Node:
    # PyYAML would leave text such as 1e5 bare, and it would come back as a number.
    bare = text.isidentifier() and text.lower() not in ("null", "true", "false")
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, None if bare else '"')


def _is_the_lane_change(scenario: Any) -> bool:
    shipped = (config_folder() / "lane_change.xml").read_text(encoding="utf-8")
    if not isinstance(scenario, str):
        return scenario is None
    try:
        path = Path(scenario).expanduser()
        # A pipe must not be read here. Line ends and indentation make no other scenario.
        text = read_text(path, 8 * len(shipped)) if path.is_file() else ""
    except (InputError, OSError, RuntimeError):  # the scenario's own reader will say what is wrong
        return False
    return text.split() == shipped.split()


def _read(path: Path) -> tuple[dict[str, Any], dict[KeyPath, str]]:
    values, lines = read_yaml(path)
    if values is None:
        values = {}
    if not isinstance(values, dict):
        raise InputError(f"{path}: a config is a table of keys, such as `rule: safe_distance`.")
    for name, field in Config.model_fields.items():
        if values.get(name, "") is None and field.default is not None:
            del values[name]  # a section whose keys are all commented out
    if isinstance(stack := values.get("stack"), dict) and stack.get("command"):
        stack["folder"] = stack.get("folder") or "."  # paths in the command are relative too
    _anchor_paths(values, path.parent)
    return values, {key: f"{path}, line {line}" for key, line in lines.items()}


def _laid_over(
    base: tuple[dict[str, Any], dict[KeyPath, str]],
    values: dict[str, Any],
    places: dict[KeyPath, str],
) -> tuple[dict[str, Any], dict[KeyPath, str]]:
    merged, known = base
    for name, value in values.items():
        inner = value.items() if name == "parameters" and isinstance(value, dict) else None
        for key, one in [(f"{name}.{k}", v) for k, v in inner] if inner else [(name, value)]:
            _apply(Override(key, one, ""), merged, {})
    return merged, known | places


def _apply(override: Override, values: dict[str, Any], places: dict[KeyPath, str]) -> None:
    key = tuple(override.key.split("."))
    change = copy.deepcopy(override.value)
    for name in reversed(key):
        change = {name: change}
    _anchor_paths(change, override.folder or Path.cwd())
    if len(key) == 2 and key[0] == "parameters" and isinstance(values.get(key[0]), dict):
        values[key[0]].pop(key[1], None)  # one distribution replaces another whole
    _merge(values, change)
    if key in _RIVALS and override.value is not None:
        values.pop(_RIVALS[key], None)
    for length in range(1, len(key)):
        places.setdefault(key[:length], override.source)
    for replaced in [known for known in places if known[: len(key)] == key]:
        del places[replaced]
    places[key] = override.source


def _merge(values: dict[str, Any], change: dict[str, Any]) -> None:
    for name, value in change.items():
        if value and isinstance(value, dict) and isinstance(values.get(name), dict):
            _merge(values[name], value)
        else:
            values[name] = value


def _anchor_paths(values: dict[str, Any], folder: Path) -> None:
    for (*_, name), table in path_entries(values):
        text = table[name]
        if name != "model" or text not in MODEL_NAMES:
            home = text.startswith("~/")
            table[name] = str((Path.home() / text[2:] if home else folder / text).absolute())
