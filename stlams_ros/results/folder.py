"""The run folder: made without touching an earlier run, and checked whenever it is opened."""

import contextlib
import errno
import fcntl
import itertools
import json
import os
import secrets
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from stlams_ros.config.file import Override, load_config
from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError, RunError
from stlams_ros.inputs.text import read_text
from stlams_ros.results import storage
from stlams_ros.results.copies import CONFIG, INPUTS
from stlams_ros.results.manifest import Manifest, checksum

MANIFEST = "run.json"
DEFAULT_PARENT = Path("runs")
_MAX_JSON_BYTES = 64 << 20
_LOCK_PATIENCE = 3.0  # s; the processes of a killed run may need a moment to go
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


class RunFolder:
    """The places of a run's files. Make one with `create_folder` or `open_folder`."""

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path, self.manifest = path, manifest
        self.checkpoint = path / "checkpoint.npz"
        self.evidence = path / "evidence.npz"
        self.result = path / "result.json"
        self.report = path / "report.html"
        self.stages = path / "stages.csv"
        self.failures = path / "failures.json"
        self.causes = path / "causes.json"
        self.bags = path / "bags"
        self.scenarios = path / "scenarios"

    @property
    def is_sampled(self) -> bool:
        """Whether sampling has ended. All other files can be made again from the evidence."""
        return self.evidence.exists()

    def config(self, overrides: Iterable[Override] = ()) -> Config:
        """Return the run's config, which names the folder's own copies of the inputs."""
        return load_config(self.path / CONFIG, overrides)


@contextlib.contextmanager
def create_folder(
    wanted: Path | None, manifest: Manifest, files: Mapping[str, bytes]
) -> Iterator[RunFolder]:
    """Make and lock `wanted`, or a new folder under runs/.

    Input that proves bad before there is anything to lose takes the folder away again.
    """
    files = {**files, MANIFEST: f"{manifest.model_dump_json(indent=2)}\n".encode()}
    with contextlib.ExitStack() as lock:
        try:
            made = [one for one in (wanted or DEFAULT_PARENT / "new").parents if not one.exists()]
            if wanted is not None and wanted.exists():
                path = _fill_existing(wanted, files, lock)
            else:
                path = _make_new(wanted, files, lock)
                made.insert(0, path)
        except OSError as error:
            kind = RunError if error.errno in _NO_ROOM else InputError
            where = wanted or DEFAULT_PARENT
            raise kind(f"The run folder {where} could not be made: {error.strerror}.") from error
        try:
            yield RunFolder(path, manifest)
        except InputError:
            if set(os.listdir(path)) == {MANIFEST, CONFIG, INPUTS}:  # noqa: PTH208
                _take_back(path, made)
            raise


@contextlib.contextmanager
def open_folder(path: Path, to_write: bool) -> Iterator[RunFolder]:
    """Check the folder's format and inputs. `to_write` keeps other writers out."""
    try:
        if not path.is_dir():
            cause = "is a file, not a run folder" if path.exists() else "does not exist"
            raise InputError(f"{path} {cause}.")
        if not (path / MANIFEST).exists():
            raise InputError(f"{path} is not a run folder: it has no {MANIFEST}.")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    folder = RunFolder(path, _read_manifest(path / MANIFEST))
    _check_inputs(folder)
    with locked(path, _LOCK_PATIENCE) if to_write else contextlib.nullcontext():
        yield folder


@contextlib.contextmanager
def claimed(wanted: Path | None, marker: str | None, job: str) -> Iterator[Path]:
    """Lock the folder of a job of many runs: one that is new, is empty, or has the file `marker`.

    By default it is a new one under runs/. One that was made here and stays empty goes again.
    """
    with contextlib.ExitStack() as lock:
        try:
            path = wanted or next(one for one in _dated_names(DEFAULT_PARENT) if _make(one))
            if wanted is None or _make(path):
                lock.callback(_remove_if_empty, path)
            elif not path.is_dir():
                raise InputError(f"{path} exists and is not a folder. Choose another with --out.")
            lock.enter_context(locked(path, _LOCK_PATIENCE))
            names = {entry.name for entry in path.iterdir()} - {f".{marker}{storage.PARTIAL}"}
        except OSError as error:
            where = wanted or DEFAULT_PARENT
            raise InputError(f"The folder {where} cannot be used: {error.strerror}.") from error
        if names and marker not in names:
            other = f", and holds no {job}" if marker else ""
            raise InputError(
                f"{path} is not empty{other}. Choose a new or empty folder with --out."
            )
        yield path


def _make(path: Path) -> bool:
    try:
        path.mkdir(parents=True)
    except FileExistsError:
        return False
    return True


def _remove_if_empty(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.rmdir()


def read_json(path: Path, advice: str = "") -> dict[str, Any]:
    """Return one of the folder's JSON files, unless it is damaged or from a newer release."""
    try:
        content: dict[str, Any] = json.loads(read_text(path, _MAX_JSON_BYTES))
    except (ValueError, RecursionError) as error:
        raise storage.damaged(
            path, str(error).removeprefix(str(path)).lstrip(":, "), advice
        ) from error
    storage.check_format(path, content)
    return content


def _fill_existing(path: Path, files: Mapping[str, bytes], lock: contextlib.ExitStack) -> Path:
    """Write into an empty folder, which may be a mount point or somebody's working directory."""
    if not path.is_dir() or any(path.iterdir()):
        raise _taken(path)
    lock.enter_context(locked(path, patience=0))
    if any(path.iterdir()):
        raise _taken(path)
    try:
        _fill(path, files)
    except BaseException:
        _take_back(path, [])
        raise
    return path


def _make_new(wanted: Path | None, files: Mapping[str, bytes], lock: contextlib.ExitStack) -> Path:
    """Fill a hidden folder and rename it, so that a run folder can be resumed once it exists."""
    parent = wanted.parent if wanted else DEFAULT_PARENT
    parent.mkdir(parents=True, exist_ok=True)
    draft = parent / f".{secrets.token_hex(6)}{storage.PARTIAL}"
    draft.mkdir()
    try:
        lock.enter_context(locked(draft, patience=0))
        _fill(draft, files)
        for path in [wanted] if wanted else _dated_names(parent):
            try:
                draft.rename(path)
                return path
            except OSError as error:
                if error.errno not in (errno.ENOTEMPTY, errno.EEXIST, errno.ENOTDIR):
                    raise
        raise _taken(path)
    finally:
        storage.remove(draft)


def _dated_names(parent: Path) -> Iterator[Path]:
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S")
    yield parent / stamp
    yield from (parent / f"{stamp}_{number}" for number in itertools.count(2))


def _fill(path: Path, files: Mapping[str, bytes]) -> None:
    (path / INPUTS).mkdir()
    for name, content in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(content)
    storage.sync(path)


def _take_back(path: Path, made: list[Path]) -> None:
    with contextlib.suppress(OSError):  # another run may be using a parent by now
        for name in (MANIFEST, CONFIG, INPUTS):
            storage.remove(path / name)
        for folder in made:
            folder.rmdir()


def _taken(path: Path) -> InputError:
    if not path.is_dir():
        return InputError(f"{path} exists and is not a folder. Choose another run folder.")
    if (path / MANIFEST).exists():
        return InputError(
            f"{path} already holds a run, which is never overwritten. Choose another folder, or "
            "go on with that run by `stlams resume`."
        )
    return InputError(f"{path} is not empty. A run needs a new or empty folder.")


@contextlib.contextmanager
def locked(path: Path, patience: float) -> Iterator[None]:
    """Hold a lock that the kernel releases when this process dies, so none is ever stale."""
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        deadline = time.monotonic() + patience
        while not _try_lock(descriptor):
            if time.monotonic() >= deadline:
                raise InputError(f"{path} is in use by another stlams process.")
            time.sleep(0.05)
        yield
    finally:
        # Forked workers share the descriptor, and closing ours would leave the lock with them.
        with contextlib.suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_UN)
        os.close(descriptor)


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # a file system without locks is no reason to refuse the run
    return True


def _read_manifest(path: Path) -> Manifest:
    try:
        manifest = Manifest.model_validate(read_json(path))
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        raise storage.damaged(path, f"{key}: {problem['msg'].lower()}") from error
    inputs = [Path(name) for name in manifest.checksums if name != CONFIG]
    inside = all(Path(INPUTS) in one.parents and ".." not in one.parts for one in inputs)
    if CONFIG not in manifest.checksums or not inside:
        raise storage.damaged(path, f"its checksums are not those of {CONFIG} and {INPUTS}/")
    return manifest


def _check_inputs(folder: RunFolder) -> None:
    for name, expected in folder.manifest.checksums.items():
        path = folder.path / name
        try:
            content = path.read_bytes()
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise storage.damaged(folder.path, f"{name} cannot be read ({cause})") from error
        if checksum(content) != expected:
            raise storage.damaged(
                path,
                f"it has changed since the run began, by its checksum in {MANIFEST}",
                "To try other values, use `stlams replay --set` or start a new run.",
            )
