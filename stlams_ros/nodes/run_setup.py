"""The config and the scenario as a message, so that one process reads and checks them for all."""

import array
import dataclasses
import gc
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.driving.road import Road, wrap_angle
from stlams_ros.driving.scenario import Scenario
from stlams_ros.driving.scenario.model import Lanelet
from stlams_ros.msg import RunSetup

# Only these can be made from a message, which is why pickle is not used.
_RECORDS = {kind.__name__: kind for kind in (Scenario, Road, Lanelet)}
_COLLECTIONS = {kind.__name__: kind for kind in (tuple, frozenset)}


def setup_of(parts: Parts, folder: Path | None) -> Any:
    """Return the `RunSetup` message for these parts."""
    arrays: list[np.ndarray] = []
    tree = json.dumps(_encode(parts.scenario, arrays))
    archive = io.BytesIO()
    np.savez(archive, *arrays, tree=np.frombuffer(tree.encode(), np.uint8))
    return RunSetup(
        config=parts.config.model_dump_json(),
        scenario=array.array("B", archive.getvalue()),
        folder=str(folder.resolve()) if folder else "",
    )


def parts_from(setup: Any) -> Parts:
    """Return the parts that a `RunSetup` message describes. Each is built when first used."""
    parts = Parts(Config.model_validate_json(setup.config))
    with np.load(io.BytesIO(setup.scenario.tobytes()), allow_pickle=False) as archive:
        parts.scenario = _decode(json.loads(archive["tree"].tobytes()), archive)
    return parts


def warm_up() -> None:
    """Pay Numba's start-up now, beside the other nodes, and not in turn with them at step 0."""
    wrap_angle(0.0)
    gc.freeze()  # what was imported lives for ever; collections need not walk it


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """Return a JSON scalar or [type, content], with the arrays moved to `arrays`."""
    kind = type(value).__name__
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return [kind, f"arr_{len(arrays) - 1}"]
    if isinstance(value, Path):
        return ["Path", str(value)]
    if kind in _RECORDS:
        names = getattr(value, "_fields", None) or [one.name for one in dataclasses.fields(value)]
        return [kind, {name: _encode(getattr(value, name), arrays) for name in names}]
    if kind in _COLLECTIONS:
        return [kind, [_encode(item, arrays) for item in value]]
    if value is None or isinstance(value, str | int | float):
        return value
    return value.item()  # a NumPy scalar


def _decode(tree: Any, archive: Any) -> Any:
    if not isinstance(tree, list):
        return tree
    kind, content = tree
    if kind == "ndarray":
        return archive[content]
    if kind == "Path":
        return Path(content)
    if kind in _RECORDS:
        return _RECORDS[kind](**{name: _decode(item, archive) for name, item in content.items()})
    return _COLLECTIONS[kind](_decode(item, archive) for item in content)
