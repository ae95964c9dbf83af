"""What `stlams check` costs a step, and how checking, loading and simulating scale."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
from table import Row

from stlams_ros.driving import columns as c
from stlams_ros.driving.rules import RuleSettings, RuleSignals, compile_rule
from stlams_ros.driving.rules.check import Checker
from stlams_ros.driving.rules.signals import SIGNAL_NAMES
from stlams_ros.driving.scenario import load_scenario
from stlams_ros.driving.scenario.commonroad.recording import Recording, Track
from stlams_ros.driving.scenario.commonroad.write import write_recording
from stlams_ros.driving.scenario.model import Lanelet
from stlams_ros.driving.simulator import Simulator, SimulatorSettings
from stlams_ros.sampling.noise import Noise

DT, LANES, LANE_WIDTH = 0.1, 3, 3.5
SETTINGS = RuleSettings()
RULES = [compile_rule(name, None, {}, SETTINGS) for name in ("R_G1", "R_G2", "R_G4", "R_I2")]
THEIR_FASTEST_STEP = 6e-3  # s for a step, vehicle and rule in commonroad-stl-monitor 2025.1.1

Job = Callable[[], object]


def traffic(vehicles: int, steps: int, spacing: float = 20.0) -> Recording:
    """Cars `spacing` apart, dealt out to the lanes, on a road just long enough."""
    t = DT * np.arange(steps + 1)
    ends = np.array([0.0, vehicles * spacing + 30.0 * t[-1]])
    borders = [np.c_[ends, np.full(2, LANE_WIDTH * i)] for i in range(LANES + 1)]
    lanelets = [
        Lanelet(i + 1, borders[i + 1], borders[i], (), frozenset({"highway"}), np.inf, False)
        for i in range(LANES)
    ]
    tracks = []
    for i in range(vehicles):
        rows = np.zeros((len(t), c.VEHICLE_WIDTH))
        rows[:, [c.PRESENT, c.Y, c.LENGTH, c.WIDTH]] = 1, LANE_WIDTH * (i % LANES + 0.5), 4.5, 1.8
        rows[:, c.X] = 5.0 + i * spacing + 25.0 * t + np.sin(t + i)
        rows[:, c.SPEED], rows[:, c.ACCELERATION] = 25.0 + np.cos(t + i), -np.sin(t + i)
        tracks.append(Track(100 + i, "car", 0, rows))
    return Recording(Path("traffic.xml"), DT, tuple(lanelets), tuple(tracks), ())


def checking(recording: Recording, egos: int | None = None) -> Job:
    def job() -> None:
        checker = Checker(recording, RULES, SETTINGS)
        for vehicle in recording.moving[:egos]:
            checker.judge(vehicle)

    return job


def saved(recording: Recording, folder: str) -> Path:
    path = Path(folder) / f"{len(recording.tracks)}.xml"
    write_recording(Recording(path, DT, recording.lanelets, recording.tracks, ()), "Traffic")
    return path


def simulating(path: Path) -> Job:
    """Reactive traffic and every signal: the parts in which vehicles look at each other."""
    scenario = load_scenario(path, ego=100)
    simulator = Simulator(scenario, SimulatorSettings(traffic="idm"))
    signals = RuleSignals(scenario, SETTINGS, SIGNAL_NAMES)
    keys = np.arange(25, dtype=np.uint64)
    commands = np.zeros((len(keys), c.COMMAND_WIDTH))

    def job() -> None:
        state = simulator.reset(len(keys), Noise(0, keys, 0))
        for t in range(simulator.steps):
            state = simulator.step(state, t, commands, Noise(0, keys, t + 1))
            signals(state["vehicles"])

    return job


def seconds(job: Job, repeats: int) -> float:
    times = []
    for _ in range(1 + repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times[1:])  # the first run may compile


def peak_bytes(job: Job) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(what: str, small: Job, large: Job, repeats: int) -> list[Row]:
    ratios = {
        "time": seconds(large, repeats) / seconds(small, repeats),
        "memory": peak_bytes(large) / peak_bytes(small),
    }
    return [Row(f"{what}: {cost}", ratio, "times") for cost, ratio in ratios.items()]


def measure(quick: bool) -> list[Row]:
    repeats = 1 if quick else 3
    step = seconds(checking(traffic(12, 50)), repeats) / (12 * 51 * len(RULES))
    gain = THEIR_FASTEST_STEP / step
    rows = [
        Row("check, 12 vehicles: a step of one vehicle and rule", 1e6 * step, "µs"),
        Row("check against commonroad-stl-monitor's 6 ms", gain, "times"),
    ]
    pairs = {
        "check of all, 10 times the vehicles and road": (
            checking(traffic(60, 50)),
            checking(traffic(600, 50)),
        ),
        "check of one, 10 times the vehicles around it": (
            checking(traffic(15, 200), egos=1),
            checking(traffic(150, 200, spacing=2.0), egos=1),
        ),
        "check of all, 10 times the steps": (
            checking(traffic(12, 200)),
            checking(traffic(12, 2000)),
        ),
    }
    with tempfile.TemporaryDirectory() as folder:
        few, many = saved(traffic(10, 40), folder), saved(traffic(100, 40), folder)
        pairs["loading, 10 times the vehicles"] = (
            lambda: load_scenario(few, ego=100),
            lambda: load_scenario(many, ego=100),
        )
        pairs["simulator and signals, 10 times the vehicles"] = (simulating(few), simulating(many))
        for what, (small, large) in pairs.items():
            rows += growth(what, small, large, repeats)
    return rows
