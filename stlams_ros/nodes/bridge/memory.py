"""What the bridge remembers of a rollout, and its snapshot: plain arrays, compressed."""

import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stlams_ros.errors import RunError
from stlams_ros.nodes import wire
from stlams_ros.nodes.bridge.observation import Action, Observation
from stlams_ros.sampling.rows import pack, unpack

_MAGIC = b"BRG\x01"  # the last byte is the version
Command = tuple[float, float, float]  # acceleration, yaw rate, and 1 for the fallback


class RecordedStep(NamedTuple):
    """One step as it went."""

    observation: Observation
    command: Command


class Held(NamedTuple):
    """The latest answer, which holds until the next, and all else that outlasts a step."""

    step: int
    values: np.ndarray
    heard: tuple[float, ...] = ()  # when each awaited topic last spoke, in steps
    excess: Action = (0.0, 0.0)  # of the last tick's action over the step's mean
    actuator: tuple[Action, ...] = ()

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        more = zip(self._fields[2:], self[2:], strict=True)
        return {name: self.values, **{f"{name}.{key}": np.array(value) for key, value in more}}

    @classmethod
    def of(cls, step: int, name: str, arrays: dict[str, np.ndarray]) -> "Held | None":
        if step < 0:
            return None
        if f"{name}.heard" not in arrays:  # from a release without ticks
            return cls(step, arrays[name])
        heard, excess, actuator = (arrays[f"{name}.{key}"].tolist() for key in cls._fields[2:])
        return cls(step, arrays[name], tuple(heard), tuple(excess), tuple(map(tuple, actuator)))


class Saved(NamedTuple):
    """What the stack's nodes gave as their states, and when that rollout began on their clock."""

    epoch: int
    states: list[bytes]


@dataclass(frozen=True)
class Memory:
    """All that is needed to go on at `step`."""

    step: int = 0
    turns: list[RecordedStep] = field(
        default_factory=list
    )  # the last ones before it, to be fed again
    held: Held | None = None
    saved: Saved | None = None
    cruise: float | None = None  # the set speed, where each rollout has its own
    earlier: Held | None = None  # before `turns`, if those do not begin at step 0
    start: np.ndarray | None = None  # the ego's row at step 0, where each rollout has its own

    def to_bytes(self) -> bytes:
        held, saved = self.held or Held(-1, np.empty(0)), self.saved or Saved(0, [])
        arrays = {
            "numbers": np.array([self.step, held.step, saved.epoch], np.int64),
            **held.arrays("held"),
            "sizes": np.array([len(state) for state in saved.states], np.int64),
            "states": np.frombuffer(b"".join(saved.states), np.uint8),
            "vehicles": np.array([turn.observation.vehicles for turn in self.turns]),
            "paths": np.array([turn.observation.paths for turn in self.turns]),
            "commands": np.array([turn.command for turn in self.turns]),
        }
        if self.cruise is not None:
            arrays["cruise"] = np.array(self.cruise)
        if self.start is not None:
            arrays["start"] = self.start
        if self.earlier is not None:
            arrays |= {
                "earlier.step": np.array(self.earlier.step),
                **self.earlier.arrays("earlier"),
            }
        [packed] = pack({name: array[None] for name, array in arrays.items()}, np.zeros(1, int))
        return _MAGIC + zlib.compress(packed, 1)

    @classmethod
    def from_bytes(cls, snapshot: bytes) -> "Memory":
        if not snapshot.startswith(_MAGIC):
            raise RunError("A snapshot is not the bridge's, or is from a newer release.")
        try:
            state = unpack([zlib.decompress(snapshot[len(_MAGIC) :])])
        except zlib.error as error:
            raise RunError(f"A snapshot of the bridge is damaged: {error}") from error
        arrays = {name: array[0] for name, array in state.items()}
        step, held_step, epoch = arrays["numbers"].tolist()
        states = wire.split(arrays["states"].tobytes(), arrays["sizes"].tolist())
        observations = map(Observation, arrays["vehicles"], arrays["paths"])
        return cls(
            step,
            list(map(RecordedStep, observations, map(tuple, arrays["commands"].tolist()))),
            Held.of(held_step, "held", arrays),
            Saved(epoch, states) if states else None,
            float(arrays["cruise"]) if "cruise" in arrays else None,
            Held.of(int(arrays.get("earlier.step", -1)), "earlier", arrays),
            arrays.get("start"),
        )


class Mismatch(NamedTuple):
    """How answers to the same inputs differed."""

    step: int  # the first at which they did
    acceleration: float  # the largest difference, m/s²
    yaw_rate: float  # rad/s

    @classmethod
    def between(
        cls, recorded: list[Command], repeated: list[Command], steps: list[int], tolerance: float
    ) -> "Mismatch | None":
        if recorded == repeated:
            return None
        differences = np.abs(np.subtract(recorded, repeated))[:, :2]
        differing = np.array(steps)[(differences > tolerance).any(axis=1)]
        if len(differing) == 0:
            return None
        return cls(int(differing.min()), *differences.max(axis=0).tolist())

    def __str__(self) -> str:
        return (
            f"its answers differed from step {self.step} on, by up to {self.acceleration:.3g} m/s² "
            f"and {self.yaw_rate:.3g} rad/s"
        )
