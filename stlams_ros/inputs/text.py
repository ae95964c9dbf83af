"""Reads a text file however an editor or a spreadsheet has saved it."""

import codecs
import os
from collections.abc import Iterator
from pathlib import Path

from stlams_ros.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BYTES_A_READ = 1 << 20
_CHARACTERS_A_CHUNK = 1 << 20
_END_OF_FILE_MARK = "\x1a"


def read_text(path: str | os.PathLike[str], max_bytes: int, fallback: str | None = None) -> str:
    """Return the file's text, with no byte-order mark and with "\\n" for every line end.

    The file is UTF-8, UTF-16 or UTF-32. Other bytes are refused, since a code page cannot be told
    from another, unless the caller names a `fallback` because the difference cannot matter to it.
    """
    data = _read_bytes(Path(path), max_bytes)
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        text = data.decode(fallback or encoding, errors="replace")
        if "\0" not in text and (fallback is None or encoding != "utf-8"):
            line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
            raise InputError(
                f"{path}, line {line}: byte 0x{data[error.start]:02x} is not valid "
                f"{encoding.upper()}. Save the file as UTF-8."
            ) from None
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file (it holds zero bytes)")
    text = text.lstrip("\ufeff").rstrip(_END_OF_FILE_MARK)
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines without ever holding a second copy of a large text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHARACTERS_A_CHUNK)
        end = len(text) if end < 0 else end
        yield from text[start:end].split("\n")
        start = end + 1


def _read_bytes(path: Path, max_bytes: int) -> bytearray:
    data = bytearray()
    try:
        too_large = path.stat().st_size > max_bytes
        with path.open("rb") as file:
            # A pipe has no size, so the limit is kept while reading too.
            while not too_large and (piece := file.read(min(_BYTES_A_READ, max_bytes + 1))):
                data += piece
                too_large = len(data) > max_bytes
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder, not a file") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: the file cannot be read: {cause}") from None
    if too_large:
        raise InputError(f"{path}: the file is larger than the limit of {max_bytes:,} bytes")
    return data


def _encoding_of(data: bytearray) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    even, odd = data[0:64:2], data[1:64:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd and 0 not in odd:
        return "utf-16-be"
    return "utf-8"
