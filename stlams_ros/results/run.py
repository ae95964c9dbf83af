"""One estimate from its checkpoint, or from the start, to its evidence. Any engine will do."""

import dataclasses
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import stlams_ros
from stlams_ros.config.parts import Parts
from stlams_ros.driving.importance import make_proposal
from stlams_ros.errors import InputError, RunError
from stlams_ros.results.causes.grouping import MAX_SHOWN, find_causes, typical_first
from stlams_ros.results.causes.reruns import OpenEngine, in_this_process
from stlams_ros.results.checkpoints import START_AGAIN, Checkpoints
from stlams_ros.results.drives import Scene, drive_again, load_kernels, parameters_of, plans_again
from stlams_ros.results.evidence import Evidence, write_evidence
from stlams_ros.results.folder import RunFolder
from stlams_ros.results.manifest import Manifest, definitions_of
from stlams_ros.results.stack_notes import with_stack_notes
from stlams_ros.sampling.arrays import Arrays
from stlams_ros.sampling.engine import Engine
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.methods import METHODS
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.progress import Progress
from stlams_ros.sampling.result import Result


def run_estimate(
    parts: Parts,
    engine: Engine,
    folder: RunFolder,
    on_progress: Callable[[Progress], None],
    checkpoint: Arrays | None = None,
) -> Evidence:
    """Sample, and write the evidence."""
    result = _sample(parts, engine, folder, on_progress, checkpoint)
    warnings = list(dict.fromkeys([*result.warnings, *_caveats(folder.manifest)]))
    evidence = evidence_of(parts, dataclasses.replace(result, warnings=warnings))
    if record := getattr(engine, "record", None):
        evidence.result.notes.extend(record(evidence.result.failures, list(evidence.drives)))
    write_evidence(folder, evidence)
    return evidence


def evidence_of(parts: Parts, result: Result) -> Evidence:
    """Group the failures of a finished estimate, and drive the typical ones again."""
    failures, causes, drives, notes = result.failures, None, {}, []
    try:
        if failures and parts.config.evidence.drives:
            engine = in_this_process if plans_again(parts.config) else None
            found = find_causes(parts, failures, engine)
            order, causes = typical_first(found)
            failures = [failures[index] for index in order]
        drives = drive_again(parts, failures)
    except (InputError, RunError) as error:  # hours of sampling must not be lost to this
        notes = [f"The failures could not be driven again for the report: {error}"]
    if parts.config.planner.kind == "external":
        result = with_stack_notes(result, parts.scenario.dt)
    result = dataclasses.replace(
        result,
        failures=failures,
        notes=[*result.notes, *parts.perception.notes(), *notes],
    )
    scene, parameters = Scene.of(parts.scenario), parameters_of(parts, failures)
    return Evidence(_with_storyboard(result, parts), drives, scene, parameters, causes)


def with_reruns(parts: Parts, evidence: Evidence, engine: OpenEngine) -> Evidence:
    """Group a finished run's failures anew. They keep their numbers, which name their bags."""
    failures = evidence.result.failures
    causes = find_causes(parts, failures, engine)
    typical = [group.members[0] for group in causes.groups[:MAX_SHOWN]]
    drives = drive_again(parts, [failures[index] for index in typical])
    drives = {typical[row]: drive for row, drive in drives.items()} | evidence.drives
    return dataclasses.replace(evidence, causes=causes, drives=drives)


def estimation_for(parts: Parts, engine: Engine, keep_features: bool = True) -> Estimation:
    """Return the config's estimate, not yet begun."""
    settings = parts.config.sampling
    if METHODS[settings.method].sweeps:
        settings = settings.model_copy(update={"n": len(parts.grid.rows)})
    proposals = (
        functools.partial(make_proposal, parts) if METHODS[settings.method].reweighs else None
    )
    drawn = functools.partial(_parameters, parts)
    return Estimation(engine, parts.monitor, settings, None, keep_features, proposals, drawn)


def _parameters(parts: Parts, n: int, noise: Noise) -> np.ndarray:
    """Return an OpenSCENARIO file's parameters, or else the vehicles' starts, which may vary."""
    noise = noise.stream("simulator")
    if parts.logical is not None:
        return parts.logical.parameters.draw(noise.stream("parameters"))
    return parts.simulator.reset(n, noise)["vehicles"].reshape(n, -1)


def rule_has_changed(manifest: Manifest, parts: Parts) -> bool:
    """Whether the rule, or a predicate in it, now reads otherwise than when the run began."""
    now = parts.rule.text, definitions_of(parts.rule.text, parts.config.rules)
    return now != (manifest.formula, manifest.definitions)


def _sample(
    parts: Parts,
    engine: Engine,
    folder: RunFolder,
    on_progress: Callable[[Progress], None],
    checkpoint: Arrays | None,
) -> Result:
    estimation = estimation_for(parts, engine)
    if checkpoint is not None:
        try:
            estimation.restore(checkpoint)
        except InputError as error:
            raise InputError(f"{folder.checkpoint}: {error} {START_AGAIN}") from error
    checkpoints = Checkpoints(folder, parts.config.evidence.checkpoint_interval)
    with ThreadPoolExecutor(max_workers=1) as background:
        for batch, progress in enumerate(estimation):
            if batch == 0 and folder.manifest.engine == "ros":
                # The nodes have compiled them by now, and this process mostly waits for the nodes.
                background.submit(load_kernels, parts)
            checkpoints.offer(estimation)
            on_progress(progress)
    return estimation.result()


def _with_storyboard(result: Result, parts: Parts) -> Result:
    """Add what the result of an OpenSCENARIO file must say: what happened, and what was drawn."""
    if parts.story is None:
        return result
    (warnings, reliable), drawn = parts.story.doubts(result.counts), parts.story.logical.parameters
    details = {"distributions": drawn.origins, "not_allowed": round(1 - drawn.allowed_share, 4)}
    return dataclasses.replace(
        result,
        warnings=[*warnings, *result.warnings],
        notes=[*drawn.describe(), *parts.story.notes(), *result.notes],
        reliable=result.reliable and reliable,
        details=result.details | details,
        rollout_steps=parts.scenario.usual_steps,
    )


def _caveats(manifest: Manifest) -> list[str]:
    began, now = manifest.versions.get("stlams_ros"), stlams_ros.__version__
    if began == now:
        return manifest.input_warnings
    mixed = (
        f"The run was begun by stlams_ros {began} and finished by {now}, so it may differ from "
        "an unbroken run of either."
    )
    return [*manifest.input_warnings, mixed]
