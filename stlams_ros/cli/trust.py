"""`--trust`: a received run folder starts no program until the user has seen which."""

import argparse
import shlex

from stlams_ros.cli.running import printable
from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError
from stlams_ros.results.folder import RunFolder
from stlams_ros.results.trust import reaches_outside


def add_trust_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--trust",
        action="store_true",
        help="start the stack.command, or use the dask.scheduler, of a folder that you did not "
        "make on this machine",
    )


def refuse_foreign_code(folder: RunFolder, config: Config, engine: str) -> None:
    """`config` is the folder's, with the user's changes."""
    recorded, stack = folder.config(), config.stack
    if folder.manifest.is_own or not reaches_outside(recorded):
        return
    if config.planner.kind == "external" and stack.command:
        variables = [f"{name}={shlex.quote(text)}" for name, text in stack.environment.items()]
        shown = " ".join([*variables, shlex.join(stack.command)])
        deed = f"start this, in {printable(stack.folder or '.')}"
    elif engine == "dask" and (shown := recorded.dask.scheduler or "") == config.dask.scheduler:
        deed = "use this Dask scheduler, which can run code here"
    else:
        return
    raise InputError(
        f"Nothing shows that you made {printable(folder.path)} on this machine, and its config "
        f"would {deed}:\n  {printable(shown)}\nIf you trust it, add --trust."
    )
