"""`stlams simulate`: one rollout, to look at a scenario before an estimate is spent on it."""

import argparse
import contextlib
import sys
from pathlib import Path

from stlams_ros.cli.config_flags import add_config_flags, overrides_from
from stlams_ros.cli.engines import engine_name, open_engine, require_engine
from stlams_ros.cli.running import printable
from stlams_ros.config.file import load_config
from stlams_ros.config.parts import Parts
from stlams_ros.errors import InputError
from stlams_ros.json_text import to_json
from stlams_ros.results import storage
from stlams_ros.results.outputs import concrete_scenario
from stlams_ros.results.report.rollout_page import render_rollout, verdict_text
from stlams_ros.results.rollout import Rollout, drive_once

_PAGE, _TRACE, _BAG, _CONCRETE = "drive.html", "trace.csv", "bag", "scenario.xosc"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_flags(parser, estimates=False)
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="a new or empty folder for the animation and a trace",
    )
    parser.add_argument("--record", action="store_true", help="write a rosbag there too")
    parser.add_argument("--json", action="store_true", help="print the whole drive as JSON")


def run(arguments: argparse.Namespace) -> int:
    out: Path | None = arguments.out
    if arguments.record and out is None:
        raise InputError("--record needs --out DIR, where the bag is written.")
    if out and out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is not a new or empty folder, and nothing is overwritten.")
    config = load_config(arguments.config, overrides_from(arguments))
    parts, name = Parts(config), engine_name(config, None)
    _ = parts.rule, parts.monitor, parts.loop()
    require_engine(name)
    with contextlib.nullcontext() if name == "local" else open_engine(name, parts) as engine:
        rollout = drive_once(parts, engine)
    if out:
        _write(out, rollout, parts, arguments.record)
    if arguments.json:
        print(to_json(rollout.summary()))
        for warning in rollout.warnings:
            print(f"stlams: warning: {printable(warning)}", file=sys.stderr)
    else:
        print("\n".join(map(printable, _lines(rollout, parts, out))))
    return 0


def _write(out: Path, rollout: Rollout, parts: Parts, record: bool) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {out} could not be made: {error.strerror}.") from error
    page = render_rollout(rollout, parts.scenario.path.name, parts.rule.name)
    storage.write_text(out / _PAGE, page)
    storage.write_text(out / _TRACE, rollout.table())
    if parts.logical is not None:
        storage.write_text(out / _CONCRETE, concrete_scenario(parts, rollout.parameters, out))
    if record:
        from stlams_ros.results.bags.failure import write_failure_bag  # rosbags is slow to import

        with storage.writing(out / _BAG):
            write_failure_bag(out / _BAG, rollout.drive, rollout.scene, parts.vehicle.wheelbase)


def _lines(rollout: Rollout, parts: Parts, out: Path | None) -> list[str]:
    lines = [f"Scenario {parts.scenario.path.name}, seed {rollout.seed}"]
    if rollout.parameters:
        shown = {
            k: f"{v:.6g}" if isinstance(v, float) else v for k, v in rollout.parameters.items()
        }
        lines += ["Parameters", *(f"  {name} = {value}" for name, value in shown.items())]
    events = [*rollout.events, (float(rollout.times[-1]), "(the end)")]
    if rollout.first_collision is not None:
        events.append((rollout.first_collision, "(the ego's first collision)"))
    events.sort(key=lambda event: event[0])
    lines += ["Events", *(f"  {time:7.2f} s  {name}" for time, name in events)]
    width = max(map(len, rollout.verdicts))
    lines.append("Verdicts")
    lines += [f"  {name:<{width}}  {verdict_text(one)}" for name, one in rollout.verdicts.items()]
    lines += [f"Warning: {text}" for text in rollout.warnings]
    lines += [f"Note: {text}" for text in rollout.notes]
    return lines + ([f"Animation: {out / _PAGE}", f"Trace:     {out / _TRACE}"] if out else [])
