"""Fitted models on disk: a NumPy .npz archive of plain arrays, with a version."""

import dataclasses
import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from stlams_ros.driving.perception.coverage import Coverage
from stlams_ros.driving.perception.geometry import FEATURES
from stlams_ros.driving.perception.heavy_tailed import BASIS_WIDTH, PARAMETERS, HeavyTailedErrors
from stlams_ros.driving.perception.model import Model
from stlams_ros.driving.perception.persistence import FADING_PARTS, Persistence
from stlams_ros.driving.perception.sparse_gp import INPUTS, GPDetector, GPErrors, SparseGP
from stlams_ros.errors import InputError

# Format 2 adds the persistence and the detector's trend. A model without them stays in format 1.
_INDEPENDENT, FORMAT = 1, 2
_FORMAT_KEY = "stlams_pem_format"
_MAX_BYTES = 16 << 20  # unpacked; a model takes about 200 kB


def model_bytes(model: Model) -> bytes:
    """Return the contents of a fitted model's file. The same model gives the same bytes."""
    assert isinstance(model.detector, GPDetector)
    parts: dict[str, Any] = {"coverage": model.coverage, "detector": model.detector.gp}
    if isinstance(model.errors, GPErrors):
        parts["errors"] = model.errors.gp
    else:
        parts["mixture"] = model.errors
    arrays: dict[str, float] = {_FORMAT_KEY: _INDEPENDENT}
    if model.persistence:
        parts["persistence"] = model.persistence
        arrays = {_FORMAT_KEY: FORMAT, "detector.trend": model.detector.trend}
    for name, part in parts.items():
        arrays |= {f"{name}.{key}": value for key, value in dataclasses.asdict(part).items()}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for key, value in arrays.items():
            member = zipfile.ZipInfo(f"{key}.npy")  # undated, unlike np.savez's
            member.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(member, "w") as stream:
                np.save(stream, np.array(value, dtype=float, order="C"))
    return buffer.getvalue()


def read_model(path: Path) -> Model:
    """Return the model in a file, or raise InputError with the reason."""
    try:
        return _model(_read_arrays(path))
    except OSError as error:
        raise InputError(f"{path}: cannot read the model: {error.strerror or error}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                    raise ValueError(f"it unpacks to more than {_MAX_BYTES >> 20} MiB")
                return {
                    name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                    for name in archive.namelist()
                }
        except Exception as error:  # zipfile, zlib and NumPy each have several of their own
            raise InputError(
                f"this is not a model from `stlams pem fit`, or it is damaged ({error})."
            ) from None


def _model(arrays: Mapping[str, np.ndarray]) -> Model:
    if _FORMAT_KEY not in arrays:
        raise InputError("this is not a model from `stlams pem fit`: it has no format version.")
    version = float(_array(arrays, _FORMAT_KEY, ()))
    if version not in (_INDEPENDENT, FORMAT):
        raise InputError(
            f"the model has format {version:g}, and this version of stlams reads formats up to "
            f"{FORMAT}. Upgrade stlams, or fit the model again."
        )
    persistence = None if version == _INDEPENDENT else _persistence(arrays)
    trend = float(_array(arrays, "detector.trend", ())) if persistence else 0.0
    detector, coverage = GPDetector(_gp(arrays, "detector", 1), trend), _coverage(arrays)
    if "mixture.bound" not in arrays and not persistence:
        return Model(detector, GPErrors(_gp(arrays, "errors", 3)), coverage)
    coefficients = _array(arrays, "mixture.coefficients", (BASIS_WIDTH, PARAMETERS))
    bound = _array(arrays, "mixture.bound", (3,), positive=True)
    return Model(detector, HeavyTailedErrors(coefficients, bound), coverage, persistence)


def _persistence(arrays: Mapping[str, np.ndarray]) -> Persistence:
    numbers = 1 + HeavyTailedErrors.draws
    shares = _array(arrays, "persistence.shares", (numbers, 1 + FADING_PARTS))
    if (shares < 0).any() or not np.allclose(shares.sum(axis=1), 1):
        raise InputError("the model is damaged: 'persistence.shares' are not shares of a whole.")
    times = _array(arrays, "persistence.times", (numbers, FADING_PARTS), positive=True)
    return Persistence(shares, times)


def _coverage(arrays: Mapping[str, np.ndarray]) -> Coverage:
    lower, upper, logged = (
        _array(arrays, f"coverage.{key}", (len(FEATURES),)) for key in ("lower", "upper", "logged")
    )
    if (lower > upper).any() or upper[FEATURES.index("length")] <= 0:
        raise InputError("the model is damaged: the range of a feature is empty.")
    reach = float(_array(arrays, "coverage.reach", (), positive=True))
    return Coverage(lower, upper, logged > 0, reach)


def _gp(arrays: Mapping[str, np.ndarray], name: str, outputs: int) -> SparseGP:
    size = max(1, np.size(arrays.get(f"{name}.inducing", ())) // INPUTS)
    return SparseGP(
        inducing=_array(arrays, f"{name}.inducing", (size, INPUTS)),
        lengthscale=_array(arrays, f"{name}.lengthscale", (INPUTS,), positive=True),
        offset=_array(arrays, f"{name}.offset", (outputs,)),
        scale=_array(arrays, f"{name}.scale", (outputs,), positive=True),
        weights=_array(arrays, f"{name}.weights", (outputs, size)),
        form=_array(arrays, f"{name}.form", (size, size)),
        variance=float(_array(arrays, f"{name}.variance", (), positive=True)),
        noise=float(_array(arrays, f"{name}.noise", (), positive=True)),
    )


def _array(
    arrays: Mapping[str, np.ndarray], key: str, shape: tuple[int, ...], positive: bool = False
) -> np.ndarray:
    """The kernels check no index, so every shape is checked here."""
    array = arrays.get(key)
    if not isinstance(array, np.ndarray):
        raise InputError(f"the model is damaged: '{key}' is missing.")
    if array.shape != shape or array.dtype.kind not in "fiu":
        raise InputError(f"the model is damaged: '{key}' should be numbers of shape {shape}.")
    if not np.isfinite(array).all() or (positive and (array <= 0).any()):
        raise InputError(f"the model is damaged: '{key}' holds an impossible value.")
    return np.array(array, dtype=float, order="C")
