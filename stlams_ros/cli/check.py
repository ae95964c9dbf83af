"""`stlams check`: judges a scenario's recorded traffic by the traffic rules."""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np

from stlams_ros.config.file import load_config
from stlams_ros.config.schema import Config
from stlams_ros.driving import columns as c
from stlams_ros.driving.rules import Rule, RuleSettings, compile_rule
from stlams_ros.driving.rules.caveats import reads_speed_limit
from stlams_ros.driving.rules.check import Checker, Judgement, LeftOutError
from stlams_ros.driving.rules.library import built_in, traffic_rule_names
from stlams_ros.driving.scenario.commonroad.duration import is_brief
from stlams_ros.driving.scenario.commonroad.files import read_recording
from stlams_ros.driving.scenario.commonroad.load import find_vehicle
from stlams_ros.driving.scenario.commonroad.recording import Recording, Track, speed_notes
from stlams_ros.driving.scenario.openscenario import is_openscenario
from stlams_ros.errors import InputError
from stlams_ros.json_text import to_json
from stlams_ros.results import plot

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
    parser.add_argument(
        "--allow-left-out",
        action="store_true",
        help="let vehicles that cannot be judged, such as those at an intersection, leave the "
        "exit status alone",
    )
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw the signals and the robustness over time, as .png, .svg or .pdf",
    )
    parser.add_argument("--json", action="store_true", help="print every step's robustness as JSON")


def run(arguments: argparse.Namespace) -> int:
    if arguments.plot:
        plot.check_path(arguments.plot)
    rules, settings = _chosen_rules(arguments)
    if is_openscenario(arguments.scenario):
        raise InputError(
            f"{arguments.scenario}: an OpenSCENARIO file holds no recorded traffic to judge. "
            "`stlams simulate --scenario` plays it, and gives the ego's verdicts."
        )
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
    judgements, left_out = _judge(checker, recording, vehicles)
    warnings = [*recording.notes, *checker.notes, *speed_notes(recording.moving, recording.dt)]
    if all(is_brief(len(vehicle.rows) - 1, recording.dt) for vehicle in vehicles):
        most = max(len(vehicle.rows) for vehicle in vehicles)
        warnings.append(f"Little is recorded to be judged: at most {most} states a vehicle.")
    gaps = []
    if recording.lost_limits and any(map(reads_speed_limit, rules)):
        warnings.append(f"A speed limit may be lost: {recording.lost_limits}.")
        gaps.append("a speed limit may be lost. Mend the file's signs, or choose other rules")
    if left_out and not arguments.allow_left_out:
        gaps.append("not every vehicle was judged. --allow-left-out accepts that")
    for warning in warnings:
        print(f"stlams: warning: {warning}", file=sys.stderr)
    satisfied = all(one.satisfied for by_rule in judgements.values() for one in by_rule.values())
    if arguments.json:
        listed = _listed(judgements, with_aliases=not arguments.rule)
        verdict = None if satisfied and gaps else satisfied
        summary = {"format": _FORMAT, "dt": recording.dt, "satisfied": verdict}
        reasons = {str(vehicle): reason for vehicle, reason in left_out.items()}
        print(to_json({**summary, "left_out": reasons, "warnings": warnings, "vehicles": listed}))
    else:
        print(_describe(judgements, left_out, recording.dt))
    if arguments.plot:
        plot.draw(arguments.plot, arguments.scenario.name, _panels(judgements, recording))
    if satisfied and gaps:
        raise InputError(f"{recording.path}: no violation was found, but {'; and '.join(gaps)}.")
    return 0 if satisfied else 1


def _judge(
    checker: Checker, recording: Recording, vehicles: list[Track]
) -> tuple[Judgements, dict[int, str]]:
    """Return the judgements, and the reason for each vehicle that has none."""
    judgements, left_out = {}, {}
    for vehicle in vehicles:
        try:
            judgements[vehicle.id] = checker.judge(vehicle)
        except LeftOutError as error:
            left_out[vehicle.id] = str(error)
    if not judgements:
        first, reason = next(iter(left_out.items()))
        others = " Nor can any other be judged." if len(left_out) > 1 else ""
        raise InputError(f"{recording.path}: vehicle {first} {reason}{others}")
    return judgements, left_out


def _chosen_rules(arguments: argparse.Namespace) -> tuple[list[Rule], RuleSettings]:
    """Without a config the parameters are the published ones, not the lane-change study's."""
    config = Config() if arguments.config is None else load_config(arguments.config)
    settings, own = config.rule_parameters, config.rules
    names, spec = arguments.rule or [], arguments.spec
    if not names and spec is None:
        names, spec = traffic_rule_names(own), config.spec
        if config.rule is not None:
            names.append(built_in()["aliases"].get(config.rule, config.rule))
    rules = [compile_rule(name, None, own, settings) for name in dict.fromkeys(names)]
    if spec is not None:
        rules.append(compile_rule(None, spec, own, settings))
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


def _panels(judgements: Judgements, recording: Recording) -> list[plot.Panel]:
    """Return the vehicles' motion, the signals of a rule that is alone, and each robustness."""
    tracks = {track.id: track for track in recording.tracks}
    curves: dict[tuple[str, bool], list[plot.Curve]] = {}
    for vehicle, by_rule in judgements.items():
        track, name = tracks[vehicle], f"vehicle {vehicle}"
        times = (track.first_step + np.arange(len(track.rows))) * recording.dt
        broken = {rule: ~one.holds & (not one.satisfied) for rule, one in by_rule.items()}
        any_broken = np.logical_or.reduce(list(broken.values()))
        signals = {"speed": track.rows[:, c.SPEED], "acceleration": track.rows[:, c.ACCELERATION]}
        if len(by_rule) == 1:
            signals |= next(iter(by_rule.values())).signals
        for signal, values in signals.items():
            curve = plot.Curve(name, times, np.broadcast_to(values, times.shape), any_broken)
            curves.setdefault((signal, False), []).append(curve)
        for rule, one in by_rule.items():
            curve = plot.Curve(name, times, one.robustness, broken[rule])
            curves.setdefault((f"robustness of {rule}", True), []).append(curve)
    return [plot.Panel(title, lines, is_rule) for (title, is_rule), lines in curves.items()]


def _describe(judgements: Judgements, left_out: dict[int, str], dt: float) -> str:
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
    lines += [f"vehicle {vehicle} is left out: it {reason}" for vehicle, reason in left_out.items()]
    names = ", ".join(next(iter(judgements.values())))
    count = f"{len(offenders)} of {len(judgements)}"
    if left_out:
        count += f" judged, with {len(left_out)} left out"
    lines.append(f"Vehicles that break a rule: {count}. Rules: {names}.")
    return "\n".join(lines)
