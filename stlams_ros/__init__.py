"""Estimate how often a system breaks a temporal-logic rule, when that is rare.

Only the names in `__all__`, here and in `stlams_ros.stl`, are public. The rest may change.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from stlams_ros.errors import InputError, RunError
from stlams_ros.kernel_cache import ensure_kernel_cache

if TYPE_CHECKING:
    from stlams_ros import stl
    from stlams_ros.sampling import Noise, Result, System, estimate

# The generated `msg` and `srv` packages lie in colcon's install folder, not in the checkout.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.1.0"
__all__ = ["InputError", "Noise", "Result", "RunError", "System", "estimate", "stl"]

ensure_kernel_cache()


def __getattr__(name: str) -> Any:
    # NumPy and Numba take longer to import than `stlams --help` may.
    if name == "stl":
        return importlib.import_module("stlams_ros.stl")
    if name in __all__:
        return getattr(importlib.import_module("stlams_ros.sampling"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
