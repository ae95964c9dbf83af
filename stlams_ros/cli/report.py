"""`stlams report`: writes a finished run's report again, with its reruns and bags if asked."""

import argparse
import functools
from pathlib import Path

from stlams_ros.cli.engines import engine_name, open_engine
from stlams_ros.cli.estimate import checked_parts
from stlams_ros.cli.running import finished_evidence, printable
from stlams_ros.cli.trust import add_trust_flag, refuse_foreign_code
from stlams_ros.config.evidence import EvidenceSettings
from stlams_ros.config.file import Override
from stlams_ros.config.parts import Parts
from stlams_ros.errors import InputError
from stlams_ros.results.evidence import Evidence, write_evidence
from stlams_ros.results.folder import RunFolder, open_folder
from stlams_ros.results.outputs import record_failures, write_causes
from stlams_ros.results.report import render_report
from stlams_ros.results.run import rule_has_changed, with_reruns
from stlams_ros.results.storage import write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the run folder")
    parser.add_argument(
        "--record", action="store_true", help="also write the rosbags and CommonRoad files"
    )
    parser.add_argument(
        "--reruns",
        type=int,
        nargs="?",
        const=EvidenceSettings().reruns,
        metavar="N",
        help="run N failures of each group (default: %(const)s) again without each source of "
        "chance; this starts an external stack",
    )
    add_trust_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    with open_folder(arguments.folder, to_write=True) as folder:
        evidence = finished_evidence(folder)
        if arguments.reruns is not None:
            evidence = _rerun(folder, evidence, arguments.reruns, arguments.trust)
        if arguments.record:
            record_failures(folder, evidence, Parts(folder.config()))
        write_text(folder.report, render_report(folder, evidence))
    print(printable(folder.report))
    return 0


def _rerun(folder: RunFolder, evidence: Evidence, reruns: int, trusted: bool) -> Evidence:
    changes = {"evidence.reruns": reruns, "evidence.graph": False}
    config = folder.config(Override(key, value, "--reruns") for key, value in changes.items())
    if evidence.causes is None:
        raise InputError(
            f"--reruns: {folder.path} holds no groups of failures. The run kept no drive, or an "
            "earlier release made it: `stlams replay --set` tries a change on those."
        )
    name = engine_name(config, None)
    if not trusted:
        refuse_foreign_code(folder, config, name)
    parts = checked_parts(config, name)
    if rule_has_changed(folder.manifest, parts):
        raise InputError(f"--reruns: this release defines the rule of {folder.path} otherwise.")
    evidence = with_reruns(parts, evidence, functools.partial(open_engine, name))
    write_evidence(folder, evidence)
    write_causes(folder, evidence)
    return evidence
