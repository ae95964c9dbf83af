"""Optional dependencies: a missing one is installed under scripts/with-env, and else explained."""

import importlib.util
import os
import shlex
import subprocess
import sys
from pathlib import Path
from types import ModuleType

from stlams_ros.errors import InputError

_CHECKOUT = Path(__file__).resolve().parents[1]


def require(module: str, extra: str) -> ModuleType:
    """Import and return `module`, which the pip extra `extra` provides."""
    if module not in sys.modules and importlib.util.find_spec(module) is None:
        _install(extra)
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the optional '{extra}' extra ({error}). "
            f"Install it with: {_install_command(extra)}"
        ) from None


def _install(extra: str) -> None:
    """Add the extra if this is the environment that scripts/with-env keeps, and touch no other."""
    home = Path(sys.prefix).parent
    stamp = home / "place.stamp"
    if stamp.is_file() and stamp.read_bytes() == os.fsencode(f"{_CHECKOUT} {home}\n"):
        variables = {**os.environ, "STLAMS_ENV": str(home.parent), "STLAMS_WITH": extra}
        # It says what it does, and why it has failed.
        subprocess.run([_CHECKOUT / "scripts" / "with-env", "true"], env=variables, check=False)
        importlib.invalidate_caches()


def _install_command(extra: str) -> str:
    # The project is not on PyPI, so its name alone would find nothing, or a stranger's package.
    if (_CHECKOUT / "package.xml").is_file():
        return "pip install " + shlex.quote(f"{_CHECKOUT}[{extra}]")
    return f"pip install '.[{extra}]' (in a checkout of stlams_ros)"
