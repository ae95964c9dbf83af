"""Optional dependencies: a missing one is answered with the command that installs it."""

import importlib
import shlex
from pathlib import Path
from types import ModuleType

from stlams_ros.errors import InputError


def require(module: str, extra: str) -> ModuleType:
    """Import and return `module`, which the pip extra `extra` provides."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the optional '{extra}' extra ({error}). "
            f"Install it with: {_install_command(extra)}"
        ) from None


def _install_command(extra: str) -> str:
    # The project is not on PyPI, so its name alone would find nothing, or a stranger's package.
    checkout = Path(__file__).resolve().parents[1]
    if (checkout / "package.xml").is_file():
        return "pip install " + shlex.quote(f"{checkout}[{extra}]")
    return f"pip install '.[{extra}]' (in a checkout of stlams_ros)"
