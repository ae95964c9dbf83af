"""A place for compiled kernels when both the install and the home folder are read-only.

Numba caches beside the code, or else under the home folder. With neither, it refuses the import.
"""

import os
import sys
from pathlib import Path


def ensure_kernel_cache() -> None:
    """Point Numba at a private temporary folder if it would find no other."""
    if os.environ.get("NUMBA_CACHE_DIR") or _writable(Path(__file__).with_name("__pycache__")):
        return
    # Unlike Path's, this expanduser does not raise for a user who has no home.
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    if _writable(Path(home_cache) / "numba"):
        return
    os.environ["NUMBA_CACHE_DIR"] = _private_folder()
    if "numba" in sys.modules:
        sys.modules["numba"].core.config.reload_config()


def announce_compiling() -> None:
    """On a terminal, say once why the first estimate is slow to start."""
    from numba.core import event

    class Notice(event.Listener):
        due = sys.stderr.isatty()

        def on_start(self, _: event.Event) -> None:
            if self.due:
                self.due = False
                print("stlams: compiling kernels, once: up to a minute", file=sys.stderr)

        def on_end(self, _: event.Event) -> None:
            pass

    event.register("numba:compile", Notice())


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _private_folder() -> str:
    import tempfile  # slow to import, and rarely needed

    # Numba runs what it finds in its cache, so nobody else may be able to write there.
    folder = Path(tempfile.gettempdir()) / f"stlams-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid == os.getuid() and status.st_mode & 0o077 == 0:
        return str(folder)
    return tempfile.mkdtemp(prefix="stlams-kernels-")
