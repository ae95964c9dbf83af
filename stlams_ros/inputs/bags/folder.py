"""Finds and opens a bag's files. Its metadata is only what they are checked against."""

import re
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path, PurePath

import yaml
import zstandard

from stlams_ros.errors import InputError
from stlams_ros.inputs.bags.mcap_file import Mcap
from stlams_ros.inputs.bags.storage import Ros1, Sqlite, Storage
from stlams_ros.inputs.text import read_text

METADATA = "metadata.yaml"
_FORMATS = {".mcap": Mcap, ".db3": Sqlite, ".bag": Ros1}
_PACKED = ".zstd"
_MAX_METADATA_BYTES = 20_000_000


class Bag:
    """A folder, or one file. `files` are in the order of recording."""

    def __init__(self, location: Path) -> None:
        self.notes: list[str] = []
        self.promised: Counter[str] = Counter()
        """How many messages the metadata gives each topic."""
        self.files = [location]
        if location.is_dir():
            self.files = self._files_in(location)
        elif location.name in (listed := _metadata(location.parent)[0]) and len(listed) > 1:
            self.notes.append(
                f"this is one of the {len(listed)} files of a bag. To judge all, give the folder"
            )

    def _files_in(self, folder: Path) -> list[Path]:
        # Playing a compressed bag leaves each file beside its unpacked twin.
        found = {_unpacked_name(f.name): f for f in sorted(folder.iterdir()) if _is_storage(f)}
        if not found:
            raise InputError("this cannot be read as a rosbag: it has no .mcap, .db3 or .bag file")
        listed, self.promised = _metadata(folder)
        expected = [_unpacked_name(name) for name in listed]
        if not listed:
            expected = _numbered_like(list(found), folder)
            self.notes.append(
                f"{METADATA} is missing or unreadable, as when a recorder is killed. The "
                f"{len(found)} file(s) in the folder are read without it"
            )
        elif unlisted := sorted(found.keys() - set(expected)):
            self.notes.append(f"{METADATA} does not list {', '.join(unlisted)}: read as well")
        names = sorted({*found, *expected}, key=_in_numeric_order)
        return [found.get(name, folder / name) for name in names]


def open_storage(file: Path, stack: ExitStack) -> Storage:
    if not file.exists():
        raise ValueError("it is missing")
    if file.suffix == _PACKED:
        plain = Path(stack.enter_context(tempfile.TemporaryDirectory()), file.stem)
        with file.open("rb") as source, plain.open("wb") as target:
            zstandard.ZstdDecompressor().copy_stream(source, target)
        file = plain
    return _FORMATS[file.suffix.lower()](file, stack)


def _unpacked_name(name: str) -> str:
    return name.removesuffix(_PACKED)


def _is_storage(file: Path) -> bool:
    is_hidden = file.name.startswith(".")  # such as the ._ files that macOS adds
    return PurePath(_unpacked_name(file.name)).suffix.lower() in _FORMATS and not is_hidden


def _in_numeric_order(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def _numbered_like(names: list[str], folder: Path) -> list[str]:
    """Return the first file that a recorder's numbering skips, if there is one."""
    parts = [part for name in names if (part := re.fullmatch(r"(.*_)(\d+)(\.\w+)", name))]
    if len({(part[1], part[3]) for part in parts}) != 1:
        return []
    numbers = {int(part[2]) for part in parts}
    first = 0 if parts[0][1] == f"{folder.resolve().name}_" else min(numbers)
    skipped = set(range(first, first + len(numbers))) - numbers
    return [f"{parts[0][1]}{min(skipped)}{parts[0][3]}"] if skipped else []


def _metadata(folder: Path) -> tuple[list[str], Counter[str]]:
    """Return the files that it lists, and each topic's count."""
    counts: Counter[str] = Counter()
    try:
        text = read_text(folder / METADATA, _MAX_METADATA_BYTES)
        about = yaml.load(text, yaml.BaseLoader)["rosbag2_bagfile_information"]
        for entry in about["topics_with_message_count"]:
            counts[entry["topic_metadata"]["name"]] += int(entry["message_count"])
        return [PurePath(name).name for name in about["relative_file_paths"]], counts
    except (ValueError, KeyError, TypeError, RecursionError, yaml.YAMLError):
        return [], Counter()
