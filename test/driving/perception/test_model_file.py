import numpy as np
import pytest

from stlams_ros.driving.perception.catalogue import SHIPPED
from stlams_ros.driving.perception.model_file import model_bytes, read_model
from stlams_ros.errors import InputError

GAUSSIAN = SHIPPED / "gaussian.npz"


@pytest.mark.parametrize("name", ["gaussian.npz", "heavy-tailed.npz", "persistent.npz"])
def test_a_model_survives_reading_and_writing(name, tmp_path):
    (tmp_path / name).write_bytes(model_bytes(read_model(SHIPPED / name)))
    with np.load(SHIPPED / name) as before, np.load(tmp_path / name) as after:
        np.testing.assert_equal(dict(after), dict(before))


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("stlams_pem_format", 3, "has format 3"),
        ("stlams_pem_format", None, "no format version"),
        ("errors.form", None, "'errors.form' is missing"),
        ("detector.weights", np.zeros((1, 99)), r"shape \(1, 100\)"),
        ("errors.noise", -1.0, "'errors.noise' holds an impossible value"),
        ("errors.offset", [0, np.nan, 0], "impossible value"),
        ("coverage.lower", np.full(7, 1e3), "range of a feature is empty"),
        ("errors.offset", np.array([{}, {}, {}]), "damaged"),
        ("padding", np.zeros(3_000_000), "unpacks to more than"),
    ],
)
def test_a_newer_or_damaged_model_is_refused_with_the_reason(key, value, cause, tmp_path):
    with np.load(GAUSSIAN) as arrays:
        changed = {k: v for k, v in {**arrays, key: value}.items() if v is not None}
    np.savez_compressed(tmp_path / "model.npz", **changed)
    with pytest.raises(InputError, match=rf"model\.npz: .*{cause}"):
        read_model(tmp_path / "model.npz")


@pytest.mark.parametrize(
    "spoil", [lambda b: b"", lambda b: b[:-200], lambda b: b[:9000] + b"junk" + b[9004:]]
)
def test_a_cut_or_corrupted_file_is_refused(spoil, tmp_path):
    (tmp_path / "model").write_bytes(spoil(GAUSSIAN.read_bytes()))
    with pytest.raises(InputError, match="damaged"):
        read_model(tmp_path / "model")
