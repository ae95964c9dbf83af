"""The cost of the shipped cut-in's storyboard: within a rollout, beside esmini, and in memory.

For the comparison, set ESMINI_LIBRARY to the path of a libesminiLib.so.
"""

import ctypes
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter

from loop import timed
from table import Row

from stlams_ros.config.file import Override, load_config
from stlams_ros.config.parts import Parts
from stlams_ros.sampling.engine import Batch
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.repeat import fresh_keys
from stlams_ros.shipped import config_folder

TOGETHER = 250


def measure(quick: bool) -> list[Row]:
    batches = 1 if quick else 8
    return [_share(batches), *_beside_esmini(4 * batches), _memory()]


def _seconds(parts: Parts, batches: int) -> float:
    """Return the CPU time of a whole rollout: its draw, its steps and the monitor."""
    engine, began = LocalEngine(parts.loop(), parts.monitor), time.process_time()
    for batch in range(batches):
        keys = fresh_keys(0, batch * TOGETHER, TOGETHER, engine.steps)
        engine.run(Batch.fresh(0, keys, stop_early=False))
    return (time.process_time() - began) / (batches * TOGETHER)


def _share(batches: int) -> Row:
    whole, storyboard = _split_seconds(Parts(load_config(config_folder() / "cut_in.yaml")), batches)
    return Row("the storyboard's share of a rollout with the MPC", 100 * storyboard / whole, "%")


def _split_seconds(parts: Parts, batches: int) -> tuple[float, float]:
    """Return the time of a whole rollout, and the part of it that the storyboard takes."""
    spent = Counter[str]()
    _seconds(parts, 1)
    for name in ("reset", "step", "terminated", "counts"):
        setattr(parts.simulator, name, timed(getattr(parts.simulator, name), name, spent))
    return _seconds(parts, batches), spent.total() / (batches * TOGETHER)


def _beside_esmini(batches: int) -> list[Row]:
    """Both play the scenario with its declared values, and both look for collisions."""
    path = str(config_folder() / "cut_in.xosc")
    keys = {"scenario": path, "planner.kind": "scripted", "rule": "no_collision"}
    parts = Parts(load_config(None, [Override(key, value, "") for key, value in keys.items()]))
    ours, storyboard = _split_seconds(parts, batches)
    rows = [Row(f"a scripted rollout of {parts.scenario.steps} steps", 1e6 * ours, "µs")]
    if library := os.environ.get("ESMINI_LIBRARY"):
        theirs = _esmini_seconds(library, path, parts.scenario.dt, 10 * batches)
        rows.append(Row("esmini's stepping of the same, over ours", theirs / ours, "x"))
        rows.append(Row("… over our storyboard alone", theirs / storyboard, "x"))
    return rows


def _esmini_seconds(library: str, path: str, dt: float, rollouts: int) -> float:
    esmini, spent = ctypes.CDLL(library), 0.0
    esmini.SE_StepDT.argtypes = [ctypes.c_double]
    for _ in range(rollouts):
        esmini.SE_SetLogFilePath(b"")
        esmini.SE_LogToConsole(False)
        esmini.SE_CollisionDetection(True)
        if esmini.SE_Init(path.encode(), 1, 0, 0, 0) != 0:
            raise RuntimeError(f"esmini could not load {path}")
        began = time.process_time()
        while not esmini.SE_GetQuitFlag():
            esmini.SE_StepDT(dt)
        spent += time.process_time() - began
        esmini.SE_Close()
    return spent / rollouts


def _memory() -> Row:
    """The whole command, by splitting, which keeps the most."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "stlams_ros", "estimate", config_folder() / "cut_in.yaml"]
        command += ["--param", "Afterwards=55", "-n", str(TOGETHER), "-k", "125"]
        command += ["--set", "sampling.workers=1", "--out", f"{folder}/run"]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        raise RuntimeError("the estimate failed")
    return Row(
        f"peak memory of splitting with {TOGETHER} rollouts of 60 s", usage.ru_maxrss / 1e3, "MB"
    )
