"""Writes the files that people and their tools read, all of them from the evidence."""

from pathlib import Path
from typing import Any

from stlams_ros.config.parts import Parts
from stlams_ros.json_text import to_json
from stlams_ros.results import storage
from stlams_ros.results.bags import stack_topics
from stlams_ros.results.evidence import Evidence, failure_name
from stlams_ros.results.folder import RunFolder
from stlams_ros.results.report import render_report
from stlams_ros.sampling.result import Result


def summary_of(folder: RunFolder, result: Result) -> dict[str, Any]:
    """Return the content of `result.json`, which is also what `--json` prints."""
    named = folder.manifest.model_dump(include={"rule", "formula", "scenario", "model", "engine"})
    return {**result.summary(), **named, "folder": str(folder.path.resolve())}


def complete(folder: RunFolder, evidence: Evidence, parts: Parts) -> None:
    """Write whatever is missing. The result comes late: who sees it may count on the bags."""
    if not folder.stages.exists():
        storage.write_text(folder.stages, _stages_table(evidence.result))
    if not folder.failures.exists():
        storage.write_text(folder.failures, _failure_list(evidence))
    if evidence.causes and not folder.causes.exists():
        write_causes(folder, evidence)
    if evidence.parameters and not folder.scenarios.exists():
        _write_concrete_scenarios(folder, evidence)
    if parts.config.evidence.record or parts.config.stack.record:
        record_failures(folder, evidence, parts)
    report = None if folder.report.exists() else render_report(folder, evidence)
    if not folder.result.exists():
        storage.write_text(folder.result, to_json(summary_of(folder, evidence.result), 2) + "\n")
    if report is not None:
        storage.write_text(folder.report, report)
    if folder.checkpoint.exists():
        with storage.writing(folder.checkpoint):
            folder.checkpoint.unlink()


def write_causes(folder: RunFolder, evidence: Evidence) -> None:
    assert evidence.causes is not None
    content = {"format": storage.FORMAT, **evidence.causes.listing(evidence.result.probability)}
    storage.write_text(folder.causes, to_json(content, 2) + "\n")


def record_failures(folder: RunFolder, evidence: Evidence, parts: Parts) -> None:
    """Write each drive as a rosbag and as a CommonRoad file, unless that has been done."""
    if evidence.drives and not folder.bags.exists():
        from stlams_ros.results.bags.failure import write_failure_bag  # rosbags is slow to import

        with storage.replacing(folder.bags) as partial:
            for index, drive in evidence.drives.items():
                path = partial / failure_name(index)
                own = stack_topics.file_of(folder.path, evidence.result.failures[index])
                recording = stack_topics.Recording.read(own) if own.exists() else None
                write_failure_bag(path, drive, evidence.scene, parts.vehicle.wheelbase, recording)
    if evidence.drives and not evidence.parameters and not folder.scenarios.exists():
        with storage.replacing(folder.scenarios) as partial:
            _write_scenarios(partial, evidence, parts)


def concrete_scenario(parts: Parts, parameters: dict[str, Any], folder: Path) -> str:
    """Return the OpenSCENARIO file with these parameters, as it must read in `folder`."""
    from stlams_ros.driving.scenario.openscenario.concrete import concrete_text

    assert parts.logical is not None
    return concrete_text(parts.logical, parameters, folder)


def _write_concrete_scenarios(folder: RunFolder, evidence: Evidence) -> None:
    parts = Parts(folder.config())  # so that they name the folder's own road and catalogs
    with storage.replacing(folder.scenarios) as partial:
        partial.mkdir()
        for index, parameters in enumerate(evidence.parameters):
            text = concrete_scenario(parts, parameters, folder.scenarios)
            (partial / f"{failure_name(index)}.xosc").write_bytes(text.encode())


def _write_scenarios(path: Path, evidence: Evidence, parts: Parts) -> None:
    from stlams_ros.driving.scenario.commonroad.write import write_scenario

    path.mkdir()
    for index, drive in evidence.drives.items():
        write_scenario(parts.scenario, drive.world, path / f"{failure_name(index)}.xml")


def _stages_table(result: Result) -> str:
    lines = ["repeat,stage,level,discards,ancestors"]
    for repeat, stages in enumerate(result.stages, start=1):
        rows = enumerate(zip(*(column.tolist() for column in stages), strict=True), start=1)
        lines += [f"{repeat},{stage},{','.join(map(repr, row))}" for stage, row in rows]
    return "\n".join(lines) + "\n"


def _failure_list(evidence: Evidence) -> str:
    entries = [
        {
            "number": index + 1,
            "repeat": failure.repeat + 1,
            "ancestor": failure.ancestor,
            "weight": failure.weight / len(evidence.result.estimates),
            "robustness": failure.robustness,
            "certain_at_step": failure.last,
            "cause": _cause_entry(evidence, index) if index in evidence.drives else None,
            **({"parameters": evidence.parameters[index]} if evidence.parameters else {}),
        }
        for index, failure in enumerate(evidence.result.failures)
    ]
    return to_json({"format": storage.FORMAT, "failures": entries}, 2) + "\n"


def _cause_entry(evidence: Evidence, index: int) -> dict[str, Any]:
    drive, ids = evidence.drives[index], evidence.scene.names or evidence.scene.vehicle_ids
    cause = drive.cause
    missed = {ids[slot]: drive.missed(slot) for slot in range(1, len(ids))}
    before = {number: steps[steps < cause.step] for number, steps in missed.items()}
    return {
        "step": cause.step,
        "vehicle": None if cause.slot is None else ids[cause.slot],
        "conditions": [condition._asdict() for condition in cause.needed],
        "missed_before": {number: steps for number, steps in before.items() if len(steps)},
    }
