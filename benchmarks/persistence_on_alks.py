"""Collisions in four ALKS scenarios, with perception errors that persist and with independent ones.

Usage: python benchmarks/persistence_on_alks.py FOLDER [KEY=VALUE]...
FOLDER holds the suite's templates. The keys change the config, as `--set` does.
"""

import sys
from pathlib import Path

import numpy as np

from stlams_ros.config.file import load_config, parse_override
from stlams_ros.config.parts import Parts
from stlams_ros.driving.perception import Perception
from stlams_ros.driving.perception.persistence import FADING_PARTS
from stlams_ros.results.run import estimation_for
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.system import State

SCENARIOS = ("4_2_1", "4_3_2", "4_4_1", "4_5_1")


class Afresh(Perception):
    """The persistent model at each step, with no memory of the last: only persistence differs."""

    def step(
        self, state: State, t: int, world: np.ndarray, noise: Noise
    ) -> tuple[State, np.ndarray]:
        slots, _, draws = state["latent"].shape[1:]
        latent = noise.stream("afresh").normal(slots, 1 + FADING_PARTS, draws)
        return super().step({"latent": latent}, t, world, noise)


def estimate(path: Path, independent: bool, changes: list[str]) -> str:
    keys = [f"scenario={path}", "rule=no_collision", *changes]
    parts = Parts(load_config(None, map(parse_override, keys)))
    if independent:
        scenario = parts.scenario
        parts.perception = Afresh(parts.config.perception, scenario.dt, len(scenario.vehicle_ids))
    estimation = estimation_for(
        parts, LocalEngine(parts.loop(), parts.monitor), keep_features=False
    )
    for _ in estimation:
        pass
    result = estimation.result()
    (low, high), doubt = result.interval, "" if result.reliable else ", unreliable"
    return f"{result.probability:.2g} ({low:.2g} to {high:.2g}){doubt}"


def main() -> None:
    folder, *changes = sys.argv[1:]
    print("| scenario | independent | persistent |\n|---|---|---|")
    for number in SCENARIOS:
        path = min(Path(folder).glob(f"*_{number}_*.xosc"))
        cells = [estimate(path, independent, changes) for independent in (True, False)]
        print(f"| {path.stem} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
