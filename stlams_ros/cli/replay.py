"""`stlams replay`: runs a run's failures again, to confirm them or to try a fix."""

import argparse
import sys
from pathlib import Path

from stlams_ros.cli.config_flags import overrides_from
from stlams_ros.cli.engines import ENGINES, engine_name, open_engine
from stlams_ros.cli.estimate import checked_parts
from stlams_ros.cli.running import finished_evidence, printable
from stlams_ros.cli.trust import add_trust_flag, refuse_foreign_code
from stlams_ros.config.file import Override, load_config
from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError, RunError
from stlams_ros.json_text import to_json
from stlams_ros.results.folder import RunFolder, open_folder
from stlams_ros.results.replay import (
    Replayed,
    changed_keys,
    check_same_length,
    overruled_keys,
    question_of,
    replay,
)
from stlams_ros.results.run import rule_has_changed
from stlams_ros.results.storage import FORMAT
from stlams_ros.sampling.engine import NOT_REPEATABLE
from stlams_ros.sampling.repeat import Failure

_MAX_LISTED = 20
_USUAL_TIMES, _MAX_TIMES = 10, 1000
_NOTHING = "This run has kept no failures, so there is nothing to replay. That shows no fix."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the run folder")
    parser.add_argument(
        "--failure",
        type=int,
        action="append",
        metavar="N",
        help="replay only this failure, by its number in the report; may be repeated",
    )
    parser.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help="try this config's stack on the run's scenario, traffic, rule and noise",
    )
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change any config key"
    )
    parser.add_argument(
        "--times",
        type=int,
        metavar="N",
        help=f"replays of each failure (default: 1, or {_USUAL_TIMES} for a stack that is not "
        "repeatable)",
    )
    parser.add_argument("--engine", choices=ENGINES, help="where it runs (default: local)")
    add_trust_flag(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    if arguments.times is not None and not 1 <= arguments.times <= _MAX_TIMES:
        raise InputError(f"--times {arguments.times}: must be 1 to {_MAX_TIMES:,}.")
    with open_folder(arguments.folder, to_write=False) as folder:
        result = finished_evidence(folder).result
        failures = _chosen(result.failures, arguments.failure)
        recorded = folder.config()
        config = _config(folder, recorded, arguments)
    name = engine_name(config, arguments.engine)
    if failures and not (arguments.trust or arguments.config):
        refuse_foreign_code(folder, config, name)
    parts = checked_parts(config, name)
    changes = changed_keys(recorded, config)
    same_rule = not any(key.partition(".")[0] in ("rule", "spec", "rules") for key in changes)
    if same_rule and rule_has_changed(folder.manifest, parts):
        changes.append("this release's definition of the rule")
    replayed: list[Replayed] = []
    times = arguments.times or 1
    if failures:
        check_same_length(parts.scenario.steps, list(failures.values()))
        with open_engine(name, parts) as engine:
            was_noisy = NOT_REPEATABLE in result.details and config.planner.kind == "external"
            if was_noisy or getattr(engine, "findings", {}).get("mismatch"):
                times = arguments.times or _USUAL_TIMES
                rollouts = f"{len(failures)} failure(s) {times} time(s) each"
                print(f"stlams: replaying {rollouts}: see --failure, --times", file=sys.stderr)
            replayed, warnings = replay(engine, config, folder.manifest.seed, failures, times)
        for warning in warnings:
            print(f"stlams: warning: {warning}", file=sys.stderr)
    elif arguments.json:
        print(f"stlams: warning: {_NOTHING}", file=sys.stderr)
    print((_as_json if arguments.json else _as_text)(replayed, changes, times))
    # An external stack can change while its config stays the same. Ours cannot.
    if not (changes or config.planner.kind == "external" or all(one.same for one in replayed)):
        versions = ", ".join(" ".join(pair) for pair in folder.manifest.versions.items())
        raise RunError(f"The same config did not give the same traces. The run used {versions}.")
    return 0


def _chosen(failures: list[Failure], numbers: list[int] | None) -> dict[int, Failure]:
    kept = dict(enumerate(failures, start=1))
    for number in numbers or ():
        if number not in kept:
            have = f"1 to {len(kept)}" if kept else "none"
            raise InputError(f"--failure {number}: the failures that this run has kept are {have}.")
    return {number: kept[number] for number in numbers or kept}


def _config(folder: RunFolder, recorded: Config, arguments: argparse.Namespace) -> Config:
    # A replay leaves no evidence, and is a plain run whatever method found the failures.
    overrides = [*overrides_from(arguments), Override("evidence.graph", False, "replay")]
    if any(override.key == "sampling.seed" for override in overrides):
        raise InputError("--set sampling.seed: the seed is part of the recorded failures.")
    if arguments.config is None:
        return folder.config(overrides)
    config = load_config(arguments.config, [*question_of(recorded, str(folder.path)), *overrides])
    if unused := overruled_keys(load_config(arguments.config, overrides), config):
        print(
            f"stlams: warning: the run's own values are kept for {printable(', '.join(unused))}, "
            "which say what was asked. To change one, use --set.",
            file=sys.stderr,
        )
    return config


def _as_json(replayed: list[Replayed], changes: list[str], times: int) -> str:
    return to_json(
        {
            "format": FORMAT,
            "replayed": len(replayed),
            "times": times,
            "still_failing": sum(one.fails for one in replayed),
            "identical": sum(one.same for one in replayed),
            "changed": changes,
            "failures": [one._asdict() for one in replayed],
        }
    )


def _as_text(replayed: list[Replayed], changes: list[str], times: int) -> str:
    if not replayed:
        return _NOTHING
    total, failing = len(replayed), sum(one.fails for one in replayed)
    different = [one for one in replayed if not one.same]
    lines = [f"Changed: {printable(', '.join(changes))}"] if changes else []
    if times > 1:
        return "\n".join([*lines, *_recurrences(replayed, times)])
    lines += map(_line, different[:_MAX_LISTED])
    if len(different) > _MAX_LISTED:
        lines.append(f"and {len(different) - _MAX_LISTED} more, which --json lists")
    lines.append(f"{failing} of {total} recorded failures still fail.")
    lines.append(f"{total - len(different)} of {total} have the same trace as recorded.")
    if failing < total:
        lines.append(
            "These noises were found against the old stack, and a changed one may fail on others: "
            "only a new `stlams estimate` tells its probability."
        )
    return "\n".join(lines)


def _recurrences(replayed: list[Replayed], times: int) -> list[str]:
    recurring, total = sum(one.fails for one in replayed), sum(one.recurred for one in replayed)
    return [
        *(f"failure {one.number}: recurs in {one.recurred} of {times} replays" for one in replayed),
        f"{recurring} of {len(replayed)} recorded failures recur, in {total} of "
        f"{times * len(replayed)} replays.",
        "The stack's own chance is drawn afresh, so a failure that does not recur shows no fix: "
        "only a new `stlams estimate` tells the probability.",
    ]


def _line(one: Replayed) -> str:
    verdict = "still fails" if one.fails else "no longer fails"
    robustness = f"robustness {one.robustness:.3g} (was {one.recorded_robustness:.3g})"
    return f"failure {one.number}: {verdict}, {robustness}; differs from step {one.differs_at}"
