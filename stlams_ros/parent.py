"""Ends a process once its parent has gone, even by `kill -9`."""

import os
import threading
import time
from collections.abc import Callable

_POLL_INTERVAL = 0.2  # s


def end_with_parent(parent: int, end: Callable[[], object] = lambda: os._exit(0)) -> None:
    """Call `end`, from a thread, soon after the process with that id stops being our parent.

    The parent should pass its own id, since it may have gone before this process has started.
    """

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_INTERVAL)
        end()

    threading.Thread(target=watch, daemon=True).start()
