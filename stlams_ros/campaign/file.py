"""Reads a campaign file, and lists its cases: one for each scenario and rule."""

import glob
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import Field, field_validator, model_validator

from stlams_ros.config.file import Override, load_config, refuse_empty
from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError
from stlams_ros.inputs.settings import Settings
from stlams_ros.inputs.validation import validate
from stlams_ros.inputs.yaml_file import KeyPath, read_yaml
from stlams_ros.sampling.settings import MIN_ROLLOUTS

FORMAT = 1
MAX_CASES = 10_000
USUAL_ROLLOUTS = 2000  # a case, where the file gives no budget


class Entry(Settings):
    """One item of `cases`."""

    name: str | None = Field(None, min_length=1, max_length=200)
    scenario: str | None = Field(None, min_length=1)
    config: str | None = Field(None, min_length=1)
    rule: str | None = Field(None, min_length=1)
    rules: list[str] | None = None
    parameters: dict[str, Any] = Field({})
    set: dict[str, Any] = Field({})
    per_hour: float | None = Field(None, gt=0, le=1e9)
    max_probability: float | None = Field(None, ge=0, le=1)
    sweep: bool = False

    @field_validator("rules", mode="before")
    @classmethod
    def _one_or_more(cls, rules: Any) -> Any:
        rules = [rules] if isinstance(rules, str) else rules
        if rules == []:
            raise ValueError("name a rule, or leave the key out for the config's.")
        return rules

    @field_validator("max_probability", "per_hour", mode="before")
    @classmethod
    def _is_not_empty(cls, value: Any) -> Any:
        if value is None:  # as from a template whose variable was not set
            raise ValueError("give a number, or leave the key out.")
        return value

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError("write each case as a table, such as {scenario: FILE, rule: NAME}.")
        return given

    @model_validator(mode="after")
    def _is_consistent(self) -> "Entry":
        if self.rule and self.rules:
            raise ValueError("give `rule` or `rules`, not both.")
        if self.max_probability == 0 and not self.sweep:
            raise ValueError("sampling cannot show a `max_probability` of 0. Only a sweep can.")
        return self


class _Head(Settings):
    format: int = Field(FORMAT, ge=1)
    config: str | None = Field(None, min_length=1)
    rollouts: int | None = Field(None, ge=MIN_ROLLOUTS, le=1_000_000_000)
    seed: int | None = Field(None, ge=0, le=2**63 - 1)
    cases: list[Any]


class Case(NamedTuple):
    """One scenario under one rule. Its config is read when needed, so that many cost little."""

    number: int  # from 1
    name: str
    entry: Entry
    place: str  # the file and the line
    scenario: Path | None
    config: Path | None
    rule: str | None


class Campaign(NamedTuple):
    path: Path
    shared: Path | None  # the config that all cases start from
    overrides: Sequence[Override]  # from the command line
    rollouts: int
    seed: int
    cases: list[Case]

    def config_of(self, case: Case) -> Config:
        """Return the shared config, changed by the case's, by its entry and by the command line."""
        for path in (case.scenario, case.config):
            if path is not None and glob.has_magic(path.name) and not path.exists():
                raise InputError(f"{case.place}: no file matches {path}.")
        refuse_empty(case.config)
        entry = case.entry
        keys = entry.set | {f"parameters.{name}": one for name, one in entry.parameters.items()}
        keys |= {"scenario": str(case.scenario.absolute())} if case.scenario else {}
        keys |= {"rule": case.rule} if case.rule else {}
        own = [Override(key, value, case.place, self.path.parent) for key, value in keys.items()]
        if case.config is None:
            return load_config(self.shared, [*own, *self.overrides])
        return load_config(case.config, [*own, *self.overrides], self.shared)


def read_campaign(
    path: Path,
    overrides: Sequence[Override] = (),
    rollouts: int | None = None,
    seed: int | None = None,
) -> Campaign:
    """Refuse what is wrong with the file itself. What is wrong with one case shows later."""
    values, lines = read_yaml(path)
    if not isinstance(values, dict) or "cases" not in values:
        raise InputError(f"{path}: a campaign is a table of keys with a list of `cases`.")
    if type(version := values.get("format")) is int and version > FORMAT:
        raise InputError(
            f"{path} has format {version}, from a newer release; this one reads up to {FORMAT}."
        )

    def place(key: KeyPath) -> str:
        below = (line for known, line in lines.items() if known[: len(key)] == key)
        line = lines.get(key) or next(below, None)
        return f"{path}, line {line}" if key and line else place(key[:-1]) if key else str(path)

    flags = {"rollouts": rollouts, "seed": seed}
    flags = {name: value for name, value in flags.items() if value is not None}
    head = validate(
        _Head, values | flags, lambda key: f"--{key[0]}" if key[0] in flags else place(key)
    )
    shared = _anchored(head.config, path.parent) if head.config else None
    refuse_empty(shared)
    usual_seed = load_config(shared, overrides).sampling.seed
    first_lines = {key[1]: line for key, line in reversed(lines.items()) if len(key) == 3}
    cases: list[Case] = []
    for index, item in enumerate(head.cases):
        at = "cases", str(index)
        entry = validate(Entry, item, lambda key, at=at: place((*at, *key)))  # type: ignore[misc]
        where = f"{path}, line {first_lines.get(at[1], lines['cases',])}"
        for fields in _expand(entry, path.parent):
            if len(cases) == MAX_CASES:
                raise InputError(f"{where}: there are more than {MAX_CASES:,} cases.")
            cases.append(Case(len(cases) + 1, fields[0], entry, where, *fields[1:]))
    if not cases:
        raise InputError(f"{place(('cases',))}: the list of cases is empty.")
    sampled = sum(not case.entry.sweep for case in cases)
    budget = head.rollouts or USUAL_ROLLOUTS * sampled
    if budget < MIN_ROLLOUTS * sampled:
        raise InputError(
            f"{'--rollouts' if rollouts else place(('rollouts',))}: {sampled:,} cases need at "
            f"least {MIN_ROLLOUTS * sampled:,} rollouts, not {budget:,}."
        )
    seed = usual_seed if head.seed is None else head.seed
    return Campaign(path, shared, overrides, budget, seed, cases)


def _expand(
    entry: Entry, folder: Path
) -> Iterator[tuple[str, Path | None, Path | None, str | None]]:
    """Yield the name, the scenario, the config and the rule of each of an entry's cases."""
    scenarios, configs = _matches(entry.scenario, folder), _matches(entry.config, folder)
    rules: Sequence[str | None] = [*dict.fromkeys(entry.rules)] if entry.rules else [entry.rule]
    for scenario, config, rule in itertools.product(scenarios, configs, rules):
        files = [shown_path(one, folder) for one in (scenario, config) if one]
        if entry.name and len(scenarios) * len(configs) == 1:
            files = []
        yield ", ".join(filter(None, [entry.name, *files])), scenario, config, rule


def _matches(pattern: str | None, folder: Path) -> list[Path] | list[None]:
    """A pattern that matches nothing stays, to be refused as a case and not to vanish."""
    if pattern is None:
        return [None]
    path = _anchored(pattern, folder)
    if not glob.has_magic(pattern):
        return [path]
    root, inner = (Path.home(), pattern[2:]) if pattern.startswith("~/") else (folder, pattern)
    names = itertools.islice(glob.iglob(inner, root_dir=root, recursive=True), 2 * MAX_CASES)  # noqa: PTH207
    return sorted({root / name for name in names if (root / name).is_file()}) or [path]


def _anchored(text: str, folder: Path) -> Path:
    if "\0" in text:
        raise InputError(f"{text!r} cannot name a file.")
    return Path.home() / text[2:] if text.startswith("~/") else folder / text


def shown_path(path: Path, folder: Path) -> str:
    """Return it as a campaign file in this folder names it, wherever the command was run."""
    return str(path.relative_to(folder) if path.is_relative_to(folder) else path)
