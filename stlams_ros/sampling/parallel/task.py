"""How a task reaches a worker, and what the worker does with it.

A task carries all that it needs, so any worker can take it at any time, or take it again. These
pickles pass between the processes of one run. None is stored, or read from a file.
"""

import contextlib
import functools
import pickle
import site
import sys
import sysconfig
import threading
import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from stlams_ros.sampling.engine import Engine

Task = Callable[[Engine], Any]


class Reply(NamedTuple):
    """What came of a task. An error travels as text, since it may not survive a pickle."""

    result: Any = None
    error: str | None = None
    lacks_code: bool = False
    warnings: tuple[tuple[str, type[Warning], str, int], ...] = ()  # text, category, file, line


def run_task(task: bytes, engine: bytes) -> Reply:
    """In a worker: run a pickled task on a pickled engine."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            result = pickle.loads(task)(_unpickled(engine, threading.get_ident()))  # noqa: S301
    except (Exception, SystemExit) as error:
        return Reply(error=repr(error), lacks_code=isinstance(error, ImportError))
    heard = tuple((str(each.message), each.category, each.filename, each.lineno) for each in caught)
    return Reply(result, warnings=heard)


@functools.lru_cache(maxsize=32)
def _unpickled(engine: bytes, thread: int) -> Engine:
    """A system may be slow to set up, and need not be safe to share between threads."""
    return pickle.loads(engine)  # noqa: S301


def with_own_code(values: list[Any]) -> list[bytes]:
    """Return pickles that carry the user's own modules as they now are, globals and all."""
    # It fails if a module holds what cannot be sent. A worker may then still import it.
    with contextlib.suppress(Exception), contextlib.ExitStack() as stack:
        for module in _own_modules():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return [cloudpickle.dumps(value) for value in values]
    return [cloudpickle.dumps(value) for value in values]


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
