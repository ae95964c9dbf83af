"""`stlams compare`: is config B better than config A?"""

import argparse
import sys
from pathlib import Path

from stlams_ros.campaign.comparison import SIDES, Compared, compare_configs
from stlams_ros.campaign.comparison_page import render_comparison
from stlams_ros.cli.config_flags import overrides_from
from stlams_ros.cli.engines import ENGINES
from stlams_ros.cli.runner import Runner
from stlams_ros.cli.running import printable, stoppable
from stlams_ros.config.file import load_config
from stlams_ros.errors import InputError
from stlams_ros.json_text import to_json
from stlams_ros.kernel_cache import announce_compiling
from stlams_ros.results import storage
from stlams_ros.results.folder import claimed
from stlams_ros.sampling.settings import MIN_ROLLOUTS

_USUAL_ROLLOUTS, _MAX_ROLLOUTS = 8000, 1_000_000_000
_MAX_LISTED = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("a", metavar="A", help="the config as it was")
    parser.add_argument("b", metavar="B", help="the config with the change")
    parser.add_argument(
        "--rollouts",
        type=int,
        default=_USUAL_ROLLOUTS,
        metavar="N",
        help=f"the whole cost, half of it for each (default: {_USUAL_ROLLOUTS})",
    )
    parser.add_argument("--seed", dest="sampling.seed", metavar="S", help="by default A's")
    parser.add_argument("--engine", choices=ENGINES, help="where it runs (default: local)")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change a key in both"
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="a new or empty folder (default: one under runs/)"
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(arguments: argparse.Namespace) -> int:
    announce_compiling()
    if not 2 * MIN_ROLLOUTS <= arguments.rollouts <= _MAX_ROLLOUTS:
        raise InputError(
            f"--rollouts must be at least {2 * MIN_ROLLOUTS} and at most {_MAX_ROLLOUTS:,}, not "
            f"{arguments.rollouts:,}."
        )
    names = arguments.a, arguments.b
    configs = [load_config(name, overrides_from(arguments)) for name in names]
    with (
        stoppable("The comparison is unfinished.") as signals,
        Runner(arguments.engine, signals) as runner,
    ):
        for name, config in zip(names, configs, strict=True):
            try:
                runner.check(config)
            except InputError as error:
                raise InputError(f"{name}: {error}") from error
        with claimed(arguments.out, None, "comparison") as path:
            _tell(f"folder {path}")
            compared = compare_configs(configs, names, arguments.rollouts, runner, path, _tell)
            storage.write_text(path / "compare.json", to_json(compared.summary(), 2) + "\n")
            storage.write_text(path / "index.html", render_comparison(compared))
    if arguments.json:
        print(to_json(compared.summary()))
        for warning in compared.warnings:
            _tell(f"warning: {warning}")
    else:
        print(_text(compared, path))
    return 0


def _tell(text: str) -> None:
    print(f"stlams: {printable(text)}", file=sys.stderr, flush=True)


def _text(compared: Compared, path: Path) -> str:
    lines = []
    for side, name, result in zip(SIDES, compared.names, compared.results, strict=True):
        figure = f"{result.probability:.3g}" if result.probability else "no failure found"
        low, high = result.interval
        lines.append(f"{side.upper()}: {figure} ({low:.3g} to {high:.3g}), {name}")
    lines += [f"Changed: {', '.join(compared.changed) or 'no key'}", compared.on_new_failures()]
    if numbers := [str(index + 1) for index in compared.only_b]:
        listed = ", ".join(numbers[:_MAX_LISTED]) + ", ..." * (len(numbers) > _MAX_LISTED)
        lines.append(f"Only in B, by number in {path / 'b'}: {listed}")
    lines += [f"Warning: {text}" for text in compared.warnings]
    return "\n".join(map(printable, [*lines, compared.sentence(), f"Page: {path / 'index.html'}"]))
