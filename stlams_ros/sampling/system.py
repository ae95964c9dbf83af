"""What a simulator must offer to be tested, and checks that turn its slips into one message."""

import functools
import math
import numbers
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.sampling.noise import Noise

State = dict[str, np.ndarray]

NUMERIC_KINDS = "biufc"
MAX_STEPS = 100_000
_MAX_FEATURE_ARRAY = 256  # elements a rollout; a larger array is a map or an image, not a feature


class System(Protocol):
    """A random process, stepped for a batch of rollouts at once.

    A state is a dict of numeric arrays whose first axis is the rollout. It holds all that the
    system remembers, and all chance comes from `noise`. A trace has `steps + 1` samples, `dt`
    seconds apart.

    Three more methods are optional. `features(state)` returns an (n, F) array of what the automatic
    score may read; the default is the scalar signals and the small state arrays. `counts(state)`
    returns a dict of (n,) arrays: events in the step that led here, to be summed in the result.
    `terminated(state)` returns (n,) Booleans: true where a rollout's trace ends at this sample, so
    that `steps` is only the longest that one may be.
    """

    @property
    def dt(self) -> float:
        """Seconds between samples."""

    @property
    def steps(self) -> int:
        """Steps in a rollout."""

    def reset(self, n: int, noise: Noise) -> State:
        """Return the state of `n` rollouts at sample 0."""

    def step(self, state: State, t: int, noise: Noise) -> State:
        """Return the state at sample t + 1, given that at sample t."""

    def signals(self, state: State) -> Mapping[str, np.ndarray]:
        """Return the values that formulas may name, each of shape (n,)."""


def check_system(system: Any) -> None:
    """Raise InputError unless `system` has the attributes and methods of a System."""
    if isinstance(system, type):
        raise InputError(f"Pass an instance of the system, {system.__name__}(), not the class.")
    name = type(system).__name__
    missing = [key for key in ("dt", "steps") if not hasattr(system, key)]
    missing += [
        f"{key}()" for key in ("reset", "step", "signals") if not callable(getattr(system, key, 0))
    ]
    if missing:
        raise InputError(f"{name} is not a System: it lacks {', '.join(missing)}.")
    if not isinstance(system.dt, numbers.Real) or not 0 < float(system.dt) < math.inf:
        raise InputError(f"{name}.dt must be a positive number of seconds, not {system.dt!r}.")
    if not isinstance(system.steps, numbers.Integral) or not 0 <= int(system.steps) <= MAX_STEPS:
        raise InputError(
            f"{name}.steps must be a whole number from 0 to {MAX_STEPS:,}, not {system.steps!r}."
        )


class CheckedSystem:
    """Calls a system and checks the types and shapes of what it returns."""

    def __init__(self, system: System) -> None:
        check_system(system)
        self._system = system
        self._name = type(system).__name__
        self.steps = int(system.steps)

    def reset(self, n: int, noise: Noise) -> State:
        state = self._state(self._system.reset(n, noise), n, "reset()")
        # Copied, since a system may hand out the same array twice and later change it in place.
        return {name: array.copy() for name, array in state.items()}

    def step(self, state: State, n: int, t: int, noise: Noise) -> State:
        return self._state(self._system.step(state, t, noise), n, f"step() at t = {t}")

    def signals(self, state: State) -> Mapping[str, np.ndarray]:
        signals = self._system.signals(state)
        if not isinstance(signals, Mapping):
            raise self._error("signals()", f"{type(signals).__name__}, not a dict of arrays")
        return signals

    def counts(self, state: State) -> Mapping[str, np.ndarray]:
        counts = getattr(self._system, "counts", None)
        return counts(state) if callable(counts) else {}

    def terminated(self, state: State, n: int) -> np.ndarray:
        own = getattr(self._system, "terminated", None)
        ended = np.asarray(own(state)) if callable(own) else np.zeros(n, dtype=bool)
        if ended.shape != (n,) or ended.dtype != bool:
            found = f"{ended.dtype} of shape {ended.shape}"
            raise self._error("terminated()", f"{found}, not Booleans of shape ({n},)")
        return ended

    def parameters(self, n: int, noise: Noise) -> np.ndarray:
        """Return what tells rollouts apart at their start: the features there."""
        state = self.reset(n, noise)
        return self.features(state, self.signals(state), n)

    def features(self, state: State, signals: Mapping[str, np.ndarray], n: int) -> np.ndarray:
        """Return the system's own features, or else its scalar signals and small state arrays."""
        own = getattr(self._system, "features", None)
        if callable(own):
            features = np.asarray(own(state))
            if features.ndim != 2 or len(features) != n or features.dtype.kind not in "biuf":
                found = f"{features.dtype} of shape {features.shape}"
                raise self._error("features()", f"{found}, not numbers of shape ({n}, F)")
            return features
        width, columns = self._feature_columns
        features = np.zeros((n, width))
        for is_signal, name, begin, end in columns:
            values = np.asarray((signals if is_signal else state).get(name, ()))
            if values.size == n * (end - begin):
                features[:, begin:end] = values.reshape(n, -1)
        return features

    @functools.cached_property
    def _feature_columns(self) -> tuple[int, list[tuple[bool, str, int, int]]]:
        """Lay out the default features from one reset, so that every process lays them alike."""
        state = self.reset(2, Noise(0, np.arange(2), 0))
        sizes = [(False, name, array[0].size) for name, array in state.items() if _is_real(array)]
        for name, values in self.signals(state).items():
            if values is not state.get(name) and np.shape(values) == (2,) and _is_real(values):
                sizes.append((True, name, 1))
        width, columns = 0, []
        for is_signal, name, size in sizes:
            if 0 < size <= _MAX_FEATURE_ARRAY:
                columns.append((is_signal, name, width, width + size))
                width += size
        return width, columns

    def _state(self, state: Any, n: int, call: str) -> State:
        if not isinstance(state, Mapping):
            raise self._error(call, f"{type(state).__name__}, not a dict of arrays")
        checked = {}
        for name, value in state.items():
            if not isinstance(name, str):
                raise self._error(call, f"a state with the key {name!r}, which is not a string")
            try:
                checked[name] = array = np.asarray(value)
            except ValueError:
                raise self._error(call, f"'{name}' with rows of unequal length") from None
            if array.dtype.kind not in NUMERIC_KINDS:
                raise self._error(
                    call, f"'{name}' with dtype {array.dtype}, but a state holds numbers alone"
                )
            if array.shape[:1] != (n,):
                raise self._error(
                    call,
                    f"'{name}' with shape {array.shape}, but its first axis must be the {n} "
                    "rollouts of the batch, whose number changes from call to call",
                )
        return checked

    def _error(self, call: str, what: str) -> InputError:
        return InputError(f"{self._name}.{call} returned {what}.")


def _is_real(values: Any) -> bool:
    return np.asarray(values).dtype.kind in "biuf"
