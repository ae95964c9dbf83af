"""What a simulator must offer to be tested."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from stlams_ros.sampling.noise import Noise

State = dict[str, np.ndarray]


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
