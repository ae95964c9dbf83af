"""How well the report finds two planted causes, and what finding causes adds to an estimate."""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from table import Row

from stlams_ros.config.file import load_config, parse_override
from stlams_ros.config.parts import Parts
from stlams_ros.results.evidence import Evidence
from stlams_ros.results.run import estimation_for, evidence_of
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.shipped import config_folder

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from support import planted

_BRIEF = "sampling.method=mc", "sampling.n=2", "sampling.threshold=1000"
_PARAMETERS = planted.two_parameters, 1e-3, ("A at its median", "B at its median")
_MISSES = planted.short_gap_or_miss, 0.02, ("Gap at its median", "no missed detections")
_PLANTED = {
    "a short gap or a miss, plain": (*_MISSES, "method=mc", "n=4000"),
    "two parameters, guided": (*_PARAMETERS, "method=guided"),
    "two parameters, subset": (*_PARAMETERS, "method=subset", "repeats=3"),
    "two parameters, splitting": (
        planted.two_parameters,
        0.02,
        _PARAMETERS[2],
        "n=2000",
        "score=robustness",
    ),
}


def measure(quick: bool) -> list[Row]:
    return [*costs(), *planted_causes(3 if quick else 20)]


def costs() -> Iterator[Row]:
    for name, path, changes in (
        ("the lane change", None, ["rule=faster_than_left"]),
        ("the cut-in", config_folder() / "cut_in.yaml", []),
    ):
        parts = Parts(load_config(path, map(parse_override, changes)))
        brief = map(parse_override, [*changes, *_BRIEF])
        _estimate(Parts(load_config(path, brief)))  # loads the compiled code
        _, sampling, grouping = _estimate(parts)
        yield Row(
            f"{name}: groups, reruns and drives, over sampling", 100 * grouping / sampling, "%"
        )


def planted_causes(runs: int) -> Iterator[Row]:
    for name, (write, probability, remedies, *sampling) in _PLANTED.items():
        found = []
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "config.yaml"
            path.write_text(write(Path(folder), probability))
            for seed in range(runs):
                changes = [parse_override(f"sampling.{one}") for one in (*sampling, f"seed={seed}")]
                found.append(_judged(_estimate(Parts(load_config(path, changes)))[0], remedies))
        both, share, covered = np.mean(found, axis=0)
        yield Row(f"{name}: just these two groups, each with its remedy", 100 * both, "%")
        yield Row(f"{name}: mean share of the cause of 70 %", 100 * share, "%")
        yield Row(f"{name}: its interval covers", 100 * covered, "%")


def _judged(evidence: Evidence, remedies: tuple[str, str]) -> tuple[bool, float, bool]:
    groups = evidence.causes.groups if evidence.causes else []
    named = [[g for g in groups if g.remedy == f"it goes away with {each}"] for each in remedies]
    low, high = named[0][0].interval if named[0] else (0, 0)
    share = sum(group.share for group in named[0])
    return len(groups) == 2 and all(named), share, low < 0.7 < high


def _estimate(parts: Parts) -> tuple[Evidence, float, float]:
    began = time.process_time()
    estimation = estimation_for(parts, LocalEngine(parts.loop(), parts.monitor))
    for _ in estimation:
        pass
    sampled = time.process_time()
    return evidence_of(parts, estimation.result()), sampled - began, time.process_time() - sampled
