"""The entry point of `stlams`: chooses the subcommand and turns errors into exit statuses."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from stlams_ros.errors import InputError, RunError

# Only the chosen command's module is imported, so that `stlams --help` answers at once.
_COMMANDS = {
    "estimate": "estimate how often a traffic rule is broken",
    "simulate": "run one rollout, to look at a scenario",
    "campaign": "estimate many scenarios and rules under one budget",
    "compare": "tell whether a changed config fails less often",
    "resume": "finish a run or a campaign that was stopped",
    "replay": "run a run's failures again, with the same stack or a changed one",
    "report": "write a run's report again",
    "monitor": "judge a CSV trace or a rosbag by a formula",
    "check": "judge a scenario's recorded traffic by the traffic rules",
    "stack-check": "try your own stack's wiring and repeatability before a long run",
    "pem": "fit or score a perception error model",
    "study": "run the paper's experiments on the lane change",
}
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stlams",
        description="Estimate how often a driving stack breaks a traffic rule.",
        epilog="Exit status: 0 done, 1 a violation or an unmet limit, "
        "2 bad input, 3 the run failed.",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"stlams {name}: {summary}.")
        if name == chosen:
            module = importlib.import_module(f"stlams_ros.cli.{name.replace('-', '_')}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        arguments = _parser(words[0] if words else None).parse_args(words)
        status: int = arguments.run(arguments)
        sys.stdout.flush()
    except (InputError, RunError) as error:
        print(f"stlams: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print("stlams: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python's last flush must not complain of it.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    return status
