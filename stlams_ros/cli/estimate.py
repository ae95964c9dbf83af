"""`stlams estimate`: how often is the rule broken?"""

import argparse
import time
from pathlib import Path

from stlams_ros.cli.config_flags import add_config_flags, config_from
from stlams_ros.cli.engines import ENGINES, engine_name, open_engine
from stlams_ros.driving.loop import Parts
from stlams_ros.json_text import to_json
from stlams_ros.results.run import run_estimate
from stlams_ros.sampling.progress import Progress, ProgressBar
from stlams_ros.sampling.wording import describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_flags(parser)
    parser.add_argument("--engine", choices=ENGINES, help="where it runs (default: local)")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the run folder")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(arguments: argparse.Namespace) -> int:
    parts = Parts(config_from(arguments))
    name = engine_name(parts.config, arguments.engine)
    folder = arguments.out or Path("runs") / time.strftime("%Y-%m-%d_%H-%M-%S")
    with open_engine(name, parts, folder) as engine, ProgressBar() as bar:

        def show(progress: Progress) -> None:
            bar(progress)
            if hasattr(engine, "publish_progress"):
                engine.publish_progress(progress)

        result = run_estimate(parts, engine, folder, show)
    print(to_json(result.summary()) if arguments.json else describe(result))
    return 0
