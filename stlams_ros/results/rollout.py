"""One rollout with all that happened in it, for looking at a scenario."""

import csv
import io
import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.config.parts import Parts
from stlams_ros.driving import columns as col
from stlams_ros.driving.features import FEATURE_STACK_COMMAND
from stlams_ros.driving.rules.boxes import first_collision
from stlams_ros.driving.rules.library import rule_names
from stlams_ros.results.causes.judge import Cause, Judge
from stlams_ros.results.drives import Drive, Scene, drive_of, simulate
from stlams_ros.sampling.engine import Batch, Engine
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.system import State

_QUANTITIES = ("x", "y", "heading", "speed")


class Verdict(NamedTuple):
    satisfied: bool
    robustness: float
    broken_at: float | None  # s; known for a rule of the form `always (...)`


@dataclass(frozen=True)
class Rollout:
    drive: Drive
    scene: Scene
    seed: int
    places: np.ndarray  # (T, slots, 2): x and y of the point by which the file places each
    detected: np.ndarray  # (T, slots)
    parameters: dict[str, Any]
    events: list[tuple[float, str]]  # each start, in order
    verdicts: dict[str, Verdict]
    warnings: list[str]
    notes: list[str]

    @property
    def times(self) -> np.ndarray:
        return np.round(self.scene.dt * np.arange(len(self.places)), 9)

    @property
    def first_collision(self) -> float | None:
        return first_collision(self.drive.world, self.scene.dt)

    def entities(self) -> dict[str, dict[str, list[Any]]]:
        """Return each one's quantities at each time, with None where it is absent."""
        found = {}
        for slot, rows in enumerate(self.drive.world.swapaxes(0, 1)):
            table = np.column_stack([self.places[:, slot], rows[:, [col.YAW, col.SPEED]]])
            table[:, 2] = (table[:, 2] + math.pi) % math.tau - math.pi
            columns = np.where(rows[:, col.PRESENT, None] > 0, table, None).T.tolist()  # type: ignore[call-overload]
            found[self.scene.label(slot)] = own = dict(zip(_QUANTITIES, columns, strict=True))
            if slot != col.EGO:
                own["detected"] = self.detected[:, slot].tolist()
        return found

    def summary(self) -> dict[str, Any]:
        return {
            "seed": self.seed,
            "parameters": self.parameters,
            "first_collision": self.first_collision,
            "events": [{"time": time, "name": name} for time, name in self.events],
            "verdicts": {name: verdict._asdict() for name, verdict in self.verdicts.items()},
            "warnings": self.warnings,
            "notes": self.notes,
            "time": self.times.tolist(),
            "entities": self.entities(),
        }

    def table(self) -> str:
        """Return a CSV trace, whose column names a formula can use."""
        columns: dict[str, list[Any]] = {"time": self.times.tolist()}
        for slot, (name, quantities) in enumerate(self.entities().items()):
            word = re.sub(r"\W", "_", name, flags=re.ASCII)
            if not word[:1].isalpha() or f"{word}_x" in columns:
                word = f"vehicle_{word}" if word.isdigit() else f"entity{slot}_{word}"
            for quantity, values in quantities.items():
                columns[f"{word}_{quantity}"] = [v if v is None else v * 1 for v in values]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [columns, *zip(*columns.values(), strict=True)]
        )
        return text.getvalue()


def drive_once(parts: Parts, engine: Engine | None) -> Rollout:
    """An external stack needs the `engine`, whose commands are then driven again here."""
    scenario, story, seed = parts.scenario, parts.story, parts.config.sampling.seed
    keys, end, commands = np.zeros((1, scenario.steps + 1), np.uint64), scenario.steps, None
    warnings, notes = parts.input_warnings(), list[str]()
    if engine is not None:
        outcome = engine.run(Batch.fresh(seed, keys, keep_features=True, stop_early=False))
        end, commands = int(outcome.last[0]), outcome.features[:, :, FEATURE_STACK_COMMAND]
        warnings += outcome.warnings
    loop, places, events, counts = (
        parts.loop(),
        [],
        dict[tuple[float, str], None](),
        dict[str, int](),
    )
    last: State = {}

    def watch(state: State) -> None:
        last.update(state)
        own = loop.simulator_state(state)
        places.append(story.places(own)[0] if story else own["vehicles"][0][:, [col.X, col.Y]])
        events.update(dict.fromkeys(story.starts(own, 0) if story else ()))
        if len(places) > 1:
            for name, count in loop.counts(state).items():
                counts[name] = counts.get(name, 0) + int(count[0])

    tables = simulate(parts, keys, np.array([end]), commands, watch)[0]
    world, end = tables["world"], len(places) - 1
    judges = {name: Judge(one) for name, one in _for_each_rule(parts).items()}
    verdicts = {name: _verdict(judge, world, scenario.dt) for name, judge in judges.items()}
    margin, cause = Judge(parts)(world, end)
    if Judge(parts).robustness(world)[0] > 0:
        cause = Cause(0, None, [], [])
    seen = loop.detections(last, end, Noise(seed, keys[:, end], end + 1))
    detected = np.concatenate([tables["detections"], seen])[:, :, col.PRESENT] > 0
    parameters = {}
    if story:
        parameters = story.parameters(loop.simulator_state(last), 0)
        warnings += story.doubts(counts)[0]
        notes += story.notes()
    drive, scene = drive_of(parts, tables, margin, cause), Scene.of(scenario)
    return Rollout(
        drive,
        scene,
        seed,
        np.array(places),
        detected,
        parameters,
        sorted(events),
        verdicts,
        warnings,
        notes,
    )


def _for_each_rule(parts: Parts) -> dict[str, Parts]:
    """Return the rule that the config asks for or, if it asks for none, all of them."""
    config, found = parts.config, {}
    if config.rule or config.spec:
        return {parts.rule.name: parts}
    for name in rule_names(config.rules):
        found[name] = Parts(config.model_copy(update={"rule": name}))
        found[name].scenario = parts.scenario
    return found


def _verdict(judge: Judge, world: np.ndarray, dt: float) -> Verdict:
    robustness, margin = judge.robustness(world)
    broken = np.flatnonzero(margin < 0)
    broken_at = round(float(broken[0] * dt), 9) if len(broken) and robustness < 0 else None
    return Verdict(robustness > 0, 0.0 if abs(robustness) < 1e-300 else robustness, broken_at)
