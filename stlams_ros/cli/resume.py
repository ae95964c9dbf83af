"""`stlams resume`: takes an unfinished run to the result that an unbroken one would have had."""

import argparse
import os
import sys
from pathlib import Path

from stlams_ros.campaign.folder import PLAN
from stlams_ros.cli import campaign
from stlams_ros.cli.config_flags import overrides_from
from stlams_ros.cli.engines import ENGINES
from stlams_ros.cli.estimate import checked_parts
from stlams_ros.cli.running import add_result_flags, resumable, sample, tell
from stlams_ros.cli.trust import add_trust_flag, refuse_foreign_code
from stlams_ros.config.file import FREE_KEYS
from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError
from stlams_ros.results.checkpoints import read_checkpoint
from stlams_ros.results.evidence import Evidence, read_evidence
from stlams_ros.results.folder import MANIFEST, RunFolder, open_folder
from stlams_ros.results.outputs import complete
from stlams_ros.results.run import rule_has_changed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a run's folder, or a campaign's")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help=f"change a key that cannot change the result: {_free_keys()}",
    )
    add_trust_flag(parser)
    add_result_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    overrides = overrides_from(arguments)
    for override in overrides:
        if not override.key.startswith(FREE_KEYS):
            raise InputError(
                f"--set {override.key}: a resumed run keeps its config, except for {_free_keys()}."
            )
    if os.path.isfile(arguments.folder / PLAN):  # noqa: PTH113 (it raises no OSError)
        if arguments.max_probability:
            raise InputError("--max-probability: the limits of a campaign are those in its file.")
        return campaign.resume(arguments.folder, overrides, arguments.trust, arguments.json)
    with open_folder(arguments.folder, to_write=True) as folder:
        evidence, config = read_evidence(folder), folder.config(overrides)
        if evidence is None:
            if not arguments.trust:
                refuse_foreign_code(folder, config, folder.manifest.engine)
            evidence = _go_on(folder, config)
        else:
            with resumable(folder):
                complete(folder, evidence, Parts(config))
    limit = arguments.max_probability or folder.manifest.max_probability
    return tell(folder, evidence, arguments.json, limit)


def _go_on(folder: RunFolder, config: Config) -> Evidence:
    manifest, checkpoint = folder.manifest, read_checkpoint(folder)
    if manifest.engine not in ENGINES:
        raise InputError(f"{folder.path / MANIFEST}: there is no engine '{manifest.engine}'.")
    parts = checked_parts(config, manifest.engine)
    if rule_has_changed(manifest, parts):
        raise InputError(
            f"{folder.path / MANIFEST} defines the rule '{manifest.rule}' otherwise than this "
            f"release does. Resume with stlams_ros {manifest.versions.get('stlams_ros')}."
        )
    if checkpoint is None:
        print("stlams: the run had no checkpoint yet, so it starts again", file=sys.stderr)
    else:
        print("stlams: going on from the last checkpoint", file=sys.stderr)
    return sample(folder, parts, manifest.engine, checkpoint)


def _free_keys() -> str:
    return ", ".join(f"{key}*" if key.endswith(".") else key for key in FREE_KEYS)
