"""`stlams check`: judges a scenario's recorded traffic by the traffic rules."""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np

from stlams_ros.config.file import load_config
from stlams_ros.driving.rules import Rule, RuleSettings, compile_rule
from stlams_ros.driving.rules.check import Checker, Judgement
from stlams_ros.driving.rules.library import built_in, traffic_rule_names
from stlams_ros.driving.scenario.commonroad.files import read_recording
from stlams_ros.driving.scenario.commonroad.load import find_vehicle
from stlams_ros.errors import InputError
from stlams_ros.json_text import to_json

_FORMAT = 1

Judgements = dict[int, dict[str, Judgement]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, metavar="SCENARIO", help="a CommonRoad file")
    parser.add_argument("--ego", metavar="ID", help="judge only this recorded vehicle")
    parser.add_argument(
        "--rule", action="append", metavar="NAME", help="judge only by this rule; may be repeated"
    )
    parser.add_argument("--spec", metavar="TEXT", help="judge by this formula, named 'spec'")
    parser.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help="take rule_parameters and rules from this config",
    )
    parser.add_argument("--json", action="store_true", help="print every step's robustness as JSON")


def run(arguments: argparse.Namespace) -> int:
    rules, settings = _chosen_rules(arguments)
    recording = read_recording(arguments.scenario)
    checker = Checker(recording, rules, settings)
    vehicles = recording.moving
    if arguments.ego is not None:
        vehicles = [find_vehicle(recording, arguments.ego)]
    if not vehicles:
        raise InputError(
            f"{recording.path}: it has no recorded vehicles to judge. `stlams estimate` drives "
            "a planning problem."
        )
    judgements = {vehicle.id: checker.judge(vehicle) for vehicle in vehicles}
    for note in checker.notes:
        print(f"stlams: {note}", file=sys.stderr)
    satisfied = all(one.satisfied for by_rule in judgements.values() for one in by_rule.values())
    if arguments.json:
        listed = _listed(judgements, with_aliases=not arguments.rule)
        summary = {"format": _FORMAT, "dt": recording.dt, "satisfied": satisfied}
        print(to_json({**summary, "vehicles": listed}))
    else:
        print(_describe(judgements, recording.dt))
    return 0 if satisfied else 1


def _chosen_rules(arguments: argparse.Namespace) -> tuple[list[Rule], RuleSettings]:
    """Without a config the parameters are the published ones, not the lane-change study's."""
    settings, own = RuleSettings(), {}
    if arguments.config is not None:
        config = load_config(arguments.config)
        settings, own = config.rule_parameters, config.rules
    names = arguments.rule or (traffic_rule_names(own) if arguments.spec is None else [])
    rules = [compile_rule(name, None, own, settings) for name in dict.fromkeys(names)]
    if arguments.spec is not None:
        rules.append(compile_rule(None, arguments.spec, own, settings))
    return rules, settings


def _listed(judgements: Judgements, with_aliases: bool) -> dict[str, Any]:
    aliases = built_in()["aliases"] if with_aliases else {}
    vehicles = {}
    for vehicle, by_rule in judgements.items():
        entries = {
            name: {
                "first_step": one.first_step,
                "satisfied": one.satisfied,
                "robustness": one.robustness.tolist(),
            }
            for name, one in by_rule.items()
        }
        entries |= {alias: entries[name] for alias, name in aliases.items() if name in entries}
        vehicles[str(vehicle)] = entries
    return vehicles


def _describe(judgements: Judgements, dt: float) -> str:
    labels = {name: f"{name} ({alias})" for alias, name in built_in()["aliases"].items()}
    lines, offenders = [], set()
    for vehicle, by_rule in judgements.items():
        for name, one in by_rule.items():
            if not one.satisfied:
                offenders.add(vehicle)
                broken = one.first_step + np.flatnonzero(~one.holds)
                lines.append(
                    f"vehicle {vehicle} breaks {labels.get(name, name)} at {len(broken)} of "
                    f"{len(one.holds)} steps, first at step {broken[0]} ({broken[0] * dt:g} s); "
                    f"least robustness {one.robustness.min():.3g}"
                )
    names = ", ".join(next(iter(judgements.values())))
    lines.append(
        f"Vehicles that break a rule: {len(offenders)} of {len(judgements)}. Rules: {names}."
    )
    return "\n".join(lines)
