"""`stlams report`: writes a finished run's report again, and its bags if asked."""

import argparse
from pathlib import Path

from stlams_ros.cli.running import finished_evidence, printable
from stlams_ros.config.parts import Parts
from stlams_ros.results.folder import open_folder
from stlams_ros.results.outputs import record_failures
from stlams_ros.results.report import render_report
from stlams_ros.results.storage import write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the run folder")
    parser.add_argument(
        "--record", action="store_true", help="also write the rosbags and CommonRoad files"
    )


def run(arguments: argparse.Namespace) -> int:
    with open_folder(arguments.folder, to_write=True) as folder:
        evidence = finished_evidence(folder)
        if arguments.record:
            record_failures(folder, evidence, Parts(folder.config()))
        write_text(folder.report, render_report(folder, evidence))
    print(printable(folder.report))
    return 0
