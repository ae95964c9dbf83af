"""Finds a rule by its name, and turns its text into a formula over signals."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import yaml

from stlams_ros.driving.rules.settings import RuleSettings
from stlams_ros.driving.rules.signals import SIGNAL_NAMES
from stlams_ros.errors import InputError, did_you_mean
from stlams_ros.stl import Formula, check_signals, parse

# A rule may have any name, but a formula can mention only these.
_WORD = re.compile(r"[A-Za-z_][A-Za-z0-9_]*(\(o\))?")
# Configs that are older than these names may define them too, and then their own definition holds.
_REPLACEABLE = re.compile(r"(r157|rss)_.*|(ttc|time_gap)\(o\)")
_FILES = ("interstate.yaml", "r157_rss.yaml")


@dataclass(frozen=True)
class Rule:
    """A rule under the name that it was asked for by; a spec's name is "spec"."""

    name: str
    text: str
    formula: Formula


@cache
def built_in() -> dict[str, dict[str, str]]:
    """Return the shipped `aliases`, `rules` and `predicates`."""
    tables: dict[str, dict[str, str]] = {}
    for file in _FILES:
        text = Path(__file__).with_name(file).read_text(encoding="utf-8")
        for kind, table in yaml.safe_load(text).items():
            tables.setdefault(kind, {}).update(table)
    return tables


def rule_names(user_rules: Mapping[str, str]) -> list[str]:
    """Return each rule's name, without aliases. A user's `name(o)` is a predicate, not a rule."""
    return [name for name in {**built_in()["rules"], **user_rules} if not name.endswith("(o)")]


def traffic_rule_names(user_rules: Mapping[str, str]) -> list[str]:
    """Leave out R157 and RSS, which bind automated vehicles and not traffic at large."""
    names = rule_names(user_rules)
    return [name for name in names if name in user_rules or not name.startswith(("r157_", "rss_"))]


def compile_rule(
    name: str | None, spec: str | None, user_rules: Mapping[str, str], settings: RuleSettings
) -> Rule:
    """Return the rule `spec` if there is one, else the one called `name`."""
    constants = settings.model_dump()
    definitions = _definitions(user_rules, constants)
    if spec is not None:
        name, text = "spec", spec
    else:
        known = [*built_in()["aliases"], *rule_names(user_rules)]
        if name is None or name not in known:
            raise InputError(
                f"there is no rule '{name}'.{did_you_mean(name or '', known)} "
                f"The rules are: {', '.join(known)}."
            )
        if name not in user_rules:  # a built-in rule reads the same in every config
            definitions = _definitions({}, constants)
        text = {**definitions, **user_rules}[built_in()["aliases"].get(name, name)]
    try:
        formula = parse(text, definitions, constants)
        check_signals(formula, [*SIGNAL_NAMES, *definitions, *constants])
    except InputError as error:
        if spec is not None:
            raise
        raise InputError(f"rule '{name}': {error}") from error
    return Rule(name, text, formula)


def _definitions(user_rules: Mapping[str, str], constants: Mapping[str, float]) -> dict[str, str]:
    """Rules count as definitions too, so that one formula can combine several."""
    shipped = {name: text for table in built_in().values() for name, text in table.items()}
    for name in user_rules:
        if not name.strip() or not name.isprintable():
            raise InputError(f"rules: {name!r} cannot name a rule. Use printable characters.")
        taken = name in shipped or name in SIGNAL_NAMES or name in constants
        if taken and not _REPLACEABLE.fullmatch(name):
            raise InputError(f"rules: the name '{name}' is built in. Choose another.")
    return shipped | {name: text for name, text in user_rules.items() if _WORD.fullmatch(name)}
