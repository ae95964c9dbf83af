"""`stlams estimate`: how often is the rule broken?"""

import argparse
import sys
from pathlib import Path

from stlams_ros.cli.config_flags import add_config_flags, overrides_from
from stlams_ros.cli.engines import ENGINES, engine_name, require_engine
from stlams_ros.cli.running import add_result_flags, printable, sample, tell
from stlams_ros.config.file import Override, load_config, refuse_empty
from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.driving.importance import check_can_be_weighted
from stlams_ros.errors import InputError
from stlams_ros.extras import require
from stlams_ros.kernel_cache import announce_compiling
from stlams_ros.results.folder import create_folder
from stlams_ros.results.manifest import describe_run
from stlams_ros.sampling.methods import METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_flags(parser)
    parser.add_argument("--engine", choices=ENGINES, help="where it runs (default: local)")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="a new or empty folder (default: one under runs/)"
    )
    parser.add_argument(
        "--record", action="store_true", help="write the failures as rosbags and CommonRoad files"
    )
    add_result_flags(parser)
    parser.add_argument(
        "--ros-args",
        nargs=argparse.REMAINDER,
        default=[],
        help="last: config keys as ROS parameters, by -p KEY:=VALUE or --params-file FILE",
    )


def run(arguments: argparse.Namespace) -> int:
    announce_compiling()
    overrides = _ros_parameters(arguments.ros_args) + overrides_from(arguments)
    if arguments.record:
        overrides.append(Override("evidence.record", True, "--record"))
    if arguments.max_probability is not None:
        refuse_empty(arguments.config)
    config = load_config(arguments.config, overrides)
    engine = engine_name(config, arguments.engine)
    parts = checked_parts(config, engine)
    manifest, files = describe_run(parts, engine, arguments.max_probability)
    with create_folder(arguments.out, manifest, files) as folder:
        print(f"stlams: run folder {printable(folder.path)}", file=sys.stderr)
        evidence = sample(folder, parts, engine)
    return tell(folder, evidence, arguments.json, arguments.max_probability)


def _ros_parameters(ros_arguments: list[str]) -> list[Override]:
    if not {"-p", "--param", "--params-file"} & set(ros_arguments):
        return []
    require_engine("ros")
    from stlams_ros.nodes.parameters import parameter_overrides

    return parameter_overrides(ros_arguments)


def checked_parts(config: Config, engine: str) -> Parts:
    """Build every part, so that bad input is refused before a folder is made or a node starts."""
    method = config.sampling.method
    parts = Parts(config)
    if METHODS[method].reweighs:
        check_can_be_weighted(parts)
        if engine != "local":
            raise InputError(
                f"The method {method} runs on the `local` engine alone, not `{engine}`."
            )
    for module, extra in METHODS[method].extras.items():
        require(module, extra)
    if config.evidence.graph and engine != "ros":
        raise InputError("evidence.graph records the nodes' messages, so it needs --engine ros.")
    _ = parts.rule, parts.monitor, parts.loop()
    require_engine(engine)
    return parts
