"""Where the files that ship beside the code are: in a checkout, a colcon install or a wheel."""

from pathlib import Path

from stlams_ros.errors import RunError


def config_folder() -> Path:
    """Return the folder of the shipped configs, scenarios and models."""
    return _shipped_folder("config")


def message_folder() -> Path:
    """Return the folder of our `.msg` files, which can be read without ROS."""
    return _shipped_folder("msg")


def _shipped_folder(name: str) -> Path:
    package = Path(__file__).resolve().parent
    if (package / "share").is_dir():
        return package / "share" / name
    # How deep colcon puts Python packages under its prefix differs between distributions.
    for root in (package.parent, *(prefix / "share" / "stlams_ros" for prefix in package.parents)):
        if (root / "package.xml").is_file() and (root / name).is_dir():
            return root / name
    raise RunError(f"The install at {package} lacks its '{name}' folder. Install it again.")
