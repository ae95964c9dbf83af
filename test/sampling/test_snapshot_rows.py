import numpy as np
import pytest

from stlams_ros import RunError
from stlams_ros.sampling.population import Population
from stlams_ros.sampling.rows import pack, take, unpack

STATE = {
    "matrix": np.asfortranarray(np.arange(24.0).reshape(4, 2, 3)),
    "flag": np.array([True, False, False, False]),
    "empty": np.zeros((4, 0)),
    "count": np.array([1, 2, 0, 0], dtype=np.int16),
}


def test_snapshots_keep_values_shapes_and_types():
    rows = np.array([3, 0, 0])
    restored = unpack(pack(STATE, rows))
    assert list(restored) == list(STATE)
    for name, array in take(STATE, rows).items():
        np.testing.assert_array_equal(restored[name], array, strict=True)
        assert restored[name].flags.writeable


def test_snapshots_of_different_types_join_without_loss():
    first = np.array([0])
    snapshots = pack({"x": np.array([1])}, first) + pack({"x": np.array([0.5])}, first)
    assert unpack(snapshots)["x"].tolist() == [1.0, 0.5]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-1],
        lambda data: data + b"\0",
        lambda data: b"\2" + data[1:],
        lambda data: data.replace(b"<f8", b"|O8"),
        lambda data: b"",
    ],
)
def test_a_damaged_snapshot_is_refused(damage):
    with pytest.raises(RunError, match="damaged"):
        unpack([damage(pack(STATE, np.array([1]))[0])])


def test_a_shared_snapshot_is_stored_once():
    table = np.array([[b"abc\0", None], [b"de", b"abc\0"]], dtype=object)
    stored = Population(*[np.zeros(2)] * len(Population._fields))._replace(snapshots=table).state()
    assert len(stored["snapshots.bytes"]) == 6
    assert Population.restored(stored).snapshots.tolist() == table.tolist()
