"""Whether a user's system can be copied to another process, and the copy.

These pickles pass between the processes of one run. None is stored, or read from a file.
"""

import contextlib
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator
from types import ModuleType, SimpleNamespace
from typing import Any

import cloudpickle


def fingerprint(value: Any) -> bytes | None:
    """Return a digest of all that `value` holds, or None if that includes a pipe, a lock or so."""
    digest = hashlib.sha256()
    try:
        cloudpickle.dump(value, SimpleNamespace(write=digest.update))
    except Exception:  # an object may refuse in any way that it likes
        return None
    return digest.digest()


def with_own_code(value: Any) -> bytes:
    """Return a pickle that carries the user's own code, which a remote worker cannot import."""
    # It fails if a module holds what cannot be sent. A shared disk may then still serve.
    with contextlib.suppress(Exception), _by_value(_own_modules()):
        return cloudpickle.dumps(value)
    return cloudpickle.dumps(value)


def _own_modules() -> list[ModuleType]:
    """Return the imported Python files that are neither installed nor ours."""
    installed = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = []
    for name, module in list(sys.modules.items()):
        # Not getattr: a lazy module would load.
        about = object.__getattribute__(module, "__dict__") if type(module) is ModuleType else {}
        path = about.get("__file__") or ""
        is_own = path.endswith(".py") and not path.startswith(installed)
        is_ours = name.partition(".")[0] == "stlams_ros"
        if is_own and not is_ours and about.get("__name__") == name and name not in registered:
            modules.append(module)
    return modules


@contextlib.contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield
