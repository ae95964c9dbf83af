"""A campaign of many small cases: its memory, and the size of its page."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from table import Row

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from support import xosc as x

SHARED = """
scenario: scenario.xosc
rule: no_collision
planner: {kind: scripted}
perception: {model: perfect}
sampling: {workers: 1, max_failures: 2}
"""


def measure(quick: bool) -> list[Row]:
    few, many = (10, 100) if quick else (50, 1000)
    with tempfile.TemporaryDirectory() as name:
        (small, _, _), (large, seconds, page) = (run(Path(name), n) for n in (few, many))
    return [
        Row(f"a campaign of {few} cases: peak memory", small, "MB"),
        Row(f"a campaign of {many:,} cases: peak memory", large, "MB"),
        Row("its CPU time a case, of 20 rollouts of 10 steps", seconds / many, "s"),
        Row("its overview page", page, "MB"),
    ]


def run(folder: Path, cases: int) -> tuple[float, float, float]:
    start = {"Other": [x.teleport(x.at("${14 + $Gap}")), x.speed(10)]}
    x.write_scenario(folder, parameters=[x.parameter("Gap", 30)], init=start, stop=1)
    (folder / "shared.yaml").write_text(SHARED)
    lines = ["config: shared.yaml", f"rollouts: {20 * cases}", "cases:"]
    for index in range(cases):
        low, drives = 1 + 20 * index / cases, int(index % 10 == 0)
        gap = f"parameters: {{Gap: {{uniform: [{low:g}, 50]}}}}, set: {{evidence.drives: {drives}}}"
        lines.append(f"- {{name: from {low:g} m, {gap}, per_hour: 0.01, max_probability: 0.2}}")
    (folder / "campaign.yaml").write_text("\n".join(lines))
    command = [sys.executable, "-m", "stlams_ros", "campaign", "campaign.yaml", f"--out={cases}"]
    child = subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    usage = os.wait4(child.pid, 0)[2]
    page = (folder / str(cases) / "index.html").stat().st_size
    return usage.ru_maxrss / 1e3, usage.ru_utime + usage.ru_stime, page / 1e6
