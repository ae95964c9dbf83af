"""`evidence.npz`: all that sampling found. The result, the report and the bags are made from it."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stlams_ros.json_text import to_json
from stlams_ros.results import storage
from stlams_ros.results.causes.groups import Causes
from stlams_ros.results.causes.judge import Cause, Condition
from stlams_ros.results.drives import Drive, Scene
from stlams_ros.results.folder import RunFolder, read_json
from stlams_ros.sampling.arrays import Arrays, nest, section
from stlams_ros.sampling.repeat import Stages, failures_as_arrays, failures_from_arrays
from stlams_ros.sampling.result import Result

_SAMPLE_AGAIN = "Delete it and result.json, and `stlams resume` samples again, to the same result."
_WRITE_AGAIN = "Delete it, and `stlams resume` writes it again."
_NO_STAGES = Stages(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))


@dataclass(frozen=True)
class Evidence:
    result: Result
    drives: dict[int, Drive]  # by index into `result.failures`
    scene: Scene
    parameters: Sequence[dict[str, Any]] = ()  # of each failure, in an OpenSCENARIO file
    causes: Causes | None = None  # None without failures, and in folders of earlier releases


def failure_name(index: int) -> str:
    """Return the name of a failure's bag and CommonRoad file. Users count from 1."""
    return f"failure_{index + 1:02d}"


def write_evidence(folder: RunFolder, evidence: Evidence) -> None:
    result, scene = evidence.result, evidence.scene
    stages = Stages(*map(np.concatenate, zip(_NO_STAGES, *result.stages, strict=True)))
    bounds = [bound for lane in scene.lanes for bound in lane]
    arrays = {
        "thresholds": result.curve[0],
        "chances": result.curve[1],
        "stage_counts": np.array([len(each.levels) for each in result.stages], np.int64),
        **nest("stages", stages._asdict()),
        **nest("failures", failures_as_arrays(result.failures)),
        "bound_counts": np.array([len(bound) for bound in bounds], np.int64),
        "bounds": np.concatenate(bounds),
    }
    for index, drive in evidence.drives.items():
        tables = {name: value for name, value in vars(drive).items() if name != "cause"}
        arrays |= nest(f"drive{index}", tables)
    header = {
        "run": folder.manifest.run_id,
        "result": json.loads(to_json(result.summary())),
        "scene": scene._replace(lanes=[])._asdict(),
        "parameters": evidence.parameters,
        "causes": {index: drive.cause for index, drive in evidence.drives.items()},
        "groups": evidence.causes and evidence.causes.model_dump(),
    }
    storage.write_arrays(folder.evidence, header, arrays)


def read_evidence(folder: RunFolder) -> Evidence | None:
    """Return what the run found, or None if it has not finished sampling."""
    stated = read_json(folder.result, _WRITE_AGAIN) if folder.result.exists() else None
    if not folder.is_sampled:
        if stated is not None:
            raise storage.damaged(folder.path, f"{folder.evidence.name} is missing")
        return None
    header, arrays = storage.read_arrays(folder.evidence, _SAMPLE_AGAIN)
    if header.get("run") != folder.manifest.run_id:
        raise storage.damaged(folder.evidence, "it belongs to another run than run.json describes")
    try:
        evidence = _evidence_of(header, arrays)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise storage.damaged(folder.evidence, repr(error), _SAMPLE_AGAIN) from error
    for key, value in header["result"].items():
        if stated is not None and stated.get(key) != value:
            cause = f"its '{key}' is not what the run found"
            raise storage.damaged(folder.result, cause, _WRITE_AGAIN)
    return evidence


def _evidence_of(header: Mapping[str, Any], arrays: Arrays) -> Evidence:
    names = {field.name for field in dataclasses.fields(Result)}
    figures = {name: value for name, value in header["result"].items() if name in names}
    columns = Stages(**section("stages", arrays))
    by_repeat = zip(*(_split(column, arrays["stage_counts"]) for column in columns), strict=True)
    result = Result(
        **{**figures, "interval": tuple(figures["interval"])},
        stages=[Stages(*each) for each in by_repeat],
        failures=failures_from_arrays(section("failures", arrays)),
        curve=(arrays["thresholds"], arrays["chances"]),
    )
    drives = {
        int(index): Drive(**section(f"drive{index}", arrays), cause=_cause_of(*cause))
        for index, cause in header["causes"].items()
    }
    bounds = _split(arrays["bounds"], arrays["bound_counts"])
    lanes = list(zip(bounds[::2], bounds[1::2], strict=True))
    scene = Scene(**header["scene"])._replace(lanes=lanes)
    causes = Causes(**header["groups"]) if header.get("groups") else None
    if causes and not causes.fits(len(result.failures)):
        raise ValueError("its groups are not those of its failures")
    return Evidence(result, drives, scene, header.get("parameters", ()), causes)


def _cause_of(step: int, slot: int | None, *groups: list[list[Any]]) -> Cause:
    needed, others = ([Condition(*fields) for fields in group] for group in groups)
    return Cause(step, slot, needed, others)


def _split(array: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
    return np.split(array, np.cumsum(counts))[:-1]
