"""`stlams stack-check`: is the user's stack wired up, and can it be split?"""

import argparse
from pathlib import Path

from stlams_ros.cli.config_flags import add_config_flags, overrides_from
from stlams_ros.config.file import Override, load_config
from stlams_ros.config.parts import Parts
from stlams_ros.driving.lanelet_map import write_map
from stlams_ros.json_text import to_json
from stlams_ros.nodes.start import require_ros, ros_engine


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_flags(parser)
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print the findings as JSON")
    output.add_argument(
        "--suggest", action="store_true", help="only print a config for the stack that is running"
    )
    output.add_argument(
        "--map", type=Path, metavar="DIR", help="only write the road there, as a Lanelet2 map"
    )


def run(arguments: argparse.Namespace) -> int:
    """Return 1 if the stack is not repeatable. The engine prints the report as it starts."""
    external = Override("planner.kind", "external", "stack-check")
    config = load_config(arguments.config, [*overrides_from(arguments), external])
    if arguments.suggest:
        require_ros()
        from stlams_ros.nodes.bridge.suggest import suggest

        print(suggest(config.stack))
        return 0
    if arguments.map:
        print(write_map(Parts(config).scenario.road, arguments.map))
        return 0
    with ros_engine(Parts(config)) as engine:
        findings = engine.findings  # type: ignore[attr-defined]
    if arguments.json:
        print(to_json({"format": 1, **findings}))
    return 1 if findings["mismatch"] else 0
