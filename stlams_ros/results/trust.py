"""Tells this user's own run folders from received ones, whose config may start any program.

A run signs its config with a random key that stays in the user's state folder. A file's owner
would not do: whoever unpacks a received folder owns it.
"""

import contextlib
import hmac
import os
import secrets
import tempfile
from pathlib import Path

from stlams_ros.config.schema import Config

_KEY_BYTES = 32


def reaches_outside(config: Config) -> bool:
    """Whether the config names a program, its surroundings, or a machine that sends code."""
    stack = config.stack
    return bool(stack.command or stack.folder or stack.environment or config.dask.scheduler)


def sign(text: str) -> str | None:
    """Return the signature, or None where no key can be kept, as in a read-only home."""
    with contextlib.suppress(OSError, RuntimeError):
        if not _key_file().exists():
            _make_key(_key_file())
    return _signature(text)


def is_signed(text: str, signature: str | None) -> bool:
    own = _signature(text)
    return own is not None and own == signature


def _signature(text: str) -> str | None:
    try:
        key = _key_file().read_bytes()
    except (OSError, RuntimeError):  # the second if the user has no home
        return None
    return hmac.new(key, text.encode(), "sha256").hexdigest() if len(key) == _KEY_BYTES else None


def _key_file() -> Path:
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(state) / "stlams_ros" / "key"


def _make_key(path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent) as draft:  # readable by its owner alone
        draft.write(secrets.token_bytes(_KEY_BYTES))
        draft.flush()
        os.link(draft.name, path)  # fails if a run at the same time was first
