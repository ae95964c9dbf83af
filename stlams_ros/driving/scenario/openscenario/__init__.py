"""OpenSCENARIO XML 1.0 to 1.3, on OpenDRIVE roads.

    logical        a file to a `LogicalScenario`; `outline` makes the stack's `Scenario` of that
    document       XML elements with their lines; `values`, `expressions`, `declarations`, `unread`
    parameters     draws that keep the constraints; `distributions`, `variation`, `settings`
    opendrive      the reference line; `lane_table` its lanes; `roads` the ego's road
    story          the storyboard to the `tables` that `driving.storyboard` plays, with
                   `entities`, `positions`, `actions`, `triggers` and `catalogs`
    concrete       writes a file with the parameters of one rollout

A value that differs between rollouts is an array, with one entry for each. The storyboard is
read again for each batch of draws, so any attribute may depend on any parameter.
"""

import contextlib
from pathlib import Path

_HEAD = 8192  # bytes in which a file shows its root element


def is_openscenario(path: str | Path) -> bool:
    """Go by the file's ending or, as some are saved as .xml, by its beginning."""
    if Path(path).suffix.lower() == ".xosc":
        return True
    with contextlib.suppress(OSError, ValueError):
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                return b"<OpenSCENARIO" in file.read(_HEAD).replace(b"\0", b"")
    return False
