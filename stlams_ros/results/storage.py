"""Files that are whole or absent, whenever the process dies, and whose damage shows."""

import contextlib
import io
import json
import os
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from stlams_ros.errors import InputError, RunError

FORMAT = 1  # of the run folder and of every file in it
PARTIAL = ".partial"
_HEADER = "header.json"


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path`, such as a full disk, into one message."""
    try:
        yield
    except OSError as error:
        raise RunError(f"{path} could not be written: {error.strerror or error}.") from error


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a place for a file or a new folder, which becomes `path` once it is on the disk."""
    partial = path.with_name(f".{path.name}{PARTIAL}")
    try:
        with writing(path):
            remove(partial)
            yield partial
            sync(partial)
            partial.replace(path)
            _sync_one(path.parent)
    finally:
        with contextlib.suppress(OSError):
            remove(partial)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_bytes(text.encode(errors="replace"))


def sync(path: Path) -> None:
    """Wait until a file, or a folder with all in it, would outlast a power cut."""
    for each in (*(path.rglob("*") if path.is_dir() else ()), path):
        _sync_one(each)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def write_arrays(path: Path, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Write an .npz file, in which each array and the JSON header have a CRC-32 checksum."""
    with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.writestr(_HEADER, json.dumps({"format": FORMAT, **header, "arrays": list(arrays)}))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read_arrays(path: Path, advice: str = "") -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header and the arrays. `advice` ends the message about a damaged file."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read(_HEADER))
            check_format(path, header)
            # Reading a member to its end is what verifies its checksum.
            arrays = {
                name: np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
                for name in header["arrays"]
            }
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    except Exception as error:  # zipfile and NumPy meet a bad byte with a dozen kinds of error
        raise damaged(path, str(error).strip("\"'") or type(error).__name__, advice) from error
    return header, arrays


def check_format(path: Path, content: Any) -> None:
    """Refuse JSON content that is not of a format that this release reads."""
    version = content.get("format") if isinstance(content, dict) else None
    if type(version) is not int or version < 1:
        raise damaged(path, "it names no format version")
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, from a newer release. This one reads up to format "
            f"{FORMAT}: upgrade stlams_ros."
        )


def damaged(path: Path, cause: str, advice: str = "") -> InputError:
    return InputError(f"{path} is damaged: {cause.rstrip('.')}. {advice}".rstrip())


def _sync_one(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some network file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)
