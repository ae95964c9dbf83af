"""One estimate from start to end, on any engine."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

from stlams_ros.driving.loop import Parts
from stlams_ros.json_text import to_json
from stlams_ros.sampling.engine import Engine
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.progress import Progress
from stlams_ros.sampling.result import Result


def run_estimate(
    parts: Parts, engine: Engine, folder: Path, on_progress: Callable[[Progress], None]
) -> Result:
    """Sample, and write `result.json` into `folder`."""
    warnings = parts.input_warnings()
    estimation = Estimation(engine, parts.monitor, parts.config.sampling)
    for progress in estimation:
        on_progress(progress)
    result = estimation.result()
    result = dataclasses.replace(result, warnings=result.warnings + warnings)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "result.json").write_text(to_json(result.summary(), indent=2) + "\n")
    return result
