"""`stlams study`: the paper's experiments on the lane change."""

import argparse
import dataclasses
import sys
from pathlib import Path

from stlams_ros.cli.engines import require_engine
from stlams_ros.cli.running import printable
from stlams_ros.config.file import Override, load_config, parse_override
from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError, RunError
from stlams_ros.json_text import to_json
from stlams_ros.results.folder import DEFAULT_PARENT
from stlams_ros.study.folder import open_study
from stlams_ros.study.plan import FULL, QUICK
from stlams_ros.study.run import ENGINES, run_study
from stlams_ros.study.tables import markdown

_GO_ON = "The finished jobs are kept, and the same command goes on from them."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="a new or empty folder, or a study to go on with (default: runs/study, or "
        "runs/study-quick, followed by any --seed)",
    )
    parser.add_argument(
        "--quick", action="store_true", help="a small trial: a CPU minute in place of 75"
    )
    parser.add_argument(
        "--engine", choices=ENGINES, default="local", help="where it runs (default: local)"
    )
    parser.add_argument("--seed", metavar="S", help="fixes every random draw (default: 0)")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="set sampling.workers, or a key of dask",
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(arguments: argparse.Namespace) -> int:
    config = _config(arguments)
    seed = config.sampling.seed
    plan = dataclasses.replace(QUICK if arguments.quick else FULL, seed=seed)
    name = "study" + "-quick" * arguments.quick + (f"-{seed}" if seed else "")
    path = arguments.out or DEFAULT_PARENT / name
    require_engine(arguments.engine)
    with open_study(path, plan, config) as folder:
        print(f"stlams: study folder {printable(path)}", file=sys.stderr)
        try:
            summary = run_study(folder, plan, config, arguments.engine)
        except RunError as error:
            raise RunError(f"{error}\n{_GO_ON}") from error
        except KeyboardInterrupt:
            print(f"stlams: {_GO_ON}", file=sys.stderr)
            raise
    if arguments.json:
        print(to_json(summary))
    else:
        print(f"{markdown(summary)}\nTables and plots: {printable(path / 'study.md')}")
    return 0


def _config(arguments: argparse.Namespace) -> Config:
    overrides = [parse_override(text) for text in arguments.set]
    for key, *_ in overrides:
        if key != "sampling.workers" and not key.startswith("dask."):
            raise InputError(
                f"--set {printable(key)}: the study's settings are fixed, apart from "
                "sampling.workers and the keys of dask. To try others, use `stlams estimate`."
            )
    if arguments.seed is not None:
        seed = parse_override(f"sampling.seed={arguments.seed}")
        overrides.append(Override(seed.key, seed.value, "--seed"))
    return load_config(None, overrides)
