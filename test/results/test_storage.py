import errno
import zipfile

import numpy as np
import pytest

from stlams_ros.errors import InputError, RunError
from stlams_ros.results import storage

ARRAYS = {"keys": np.array([2**64 - 1, 0], np.uint64), "weight": np.array(0.25)}


def test_no_changed_or_lost_byte_changes_what_is_read(tmp_path):
    path = tmp_path / "state.npz"
    storage.write_arrays(path, {"run": "a"}, ARRAYS)
    whole, (header, _) = path.read_bytes(), storage.read_arrays(path)
    flipped = [whole[:i] + bytes([whole[i] ^ 0x11]) + whole[i + 1 :] for i in range(len(whole))]
    refused = 0
    for content in [*flipped, *(whole[:end] for end in range(0, len(whole), 7))]:
        path.write_bytes(content)
        try:
            read_header, arrays = storage.read_arrays(path)
        except InputError as error:
            refused += "state.npz is damaged" in str(error)
        else:  # the byte was one of zip's own, such as a date
            assert read_header == header
            np.testing.assert_equal(arrays, ARRAYS)
    assert refused > len(whole) / 2


def test_a_pickle_is_not_loaded(tmp_path):
    path = tmp_path / "state.npz"
    np.savez(path, things=np.array([{"a": 1}], dtype=object))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("header.json", '{"format": 1, "arrays": ["things"]}')
    with pytest.raises(InputError, match=r"damaged.*pickle"):
        storage.read_arrays(path)


def test_a_newer_file_is_refused(tmp_path):
    storage.write_arrays(tmp_path / "state.npz", {"format": storage.FORMAT + 1}, ARRAYS)
    with pytest.raises(InputError, match="newer release"):
        storage.read_arrays(tmp_path / "state.npz")


def test_a_failed_write_keeps_the_old_file_and_leaves_no_other(tmp_path):
    path = tmp_path / "result.json"
    storage.write_text(path, "old")
    with pytest.raises(RunError, match="No space left"), storage.replacing(path) as partial:
        partial.write_text("ne")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"
