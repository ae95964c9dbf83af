"""Chooses the reader for a scenario file."""

import logging
import warnings
from pathlib import Path

from stlams_ros.driving.scenario.commonroad.recording import Recording


def read_recording(path: Path) -> Recording:
    """Read CommonRoad XML or, from a name that ends in .pb, protobuf."""
    # commonroad-io remarks on things that do not matter here, such as a benchmark's name.
    logging.getLogger("commonroad").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Imported here: a worker that is handed a Scenario need not pay for commonroad-io.
        if path.suffix.lower() == ".pb":
            from stlams_ros.driving.scenario.commonroad.protobuf_file import read_protobuf

            return read_protobuf(path)
        from stlams_ros.driving.scenario.commonroad.xml_file import read_xml

        return read_xml(path)
