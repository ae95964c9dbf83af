"""The scores that are not fitted: the paper's robustness, the guide, and a user's function."""

import inspect
from collections.abc import Callable

import numpy as np

from stlams_ros.errors import InputError
from stlams_ros.sampling.engine import Sample
from stlams_ros.sampling.system import State

ScoreFunction = Callable[[State, int], np.ndarray]


class RobustnessScore:
    """The nominal robustness of the prefix, or its upper bound while that is still -inf."""

    memory_width = 0
    reads_features = False

    def __call__(self, sample: Sample, memory: np.ndarray, rows: np.ndarray) -> np.ndarray:
        verdicts = sample.verdicts
        return np.where(verdicts.robustness == -np.inf, verdicts.upper, verdicts.robustness)


class GuideScore(RobustnessScore):
    """The monitor's guide, where it has one."""

    def __call__(self, sample: Sample, memory: np.ndarray, rows: np.ndarray) -> np.ndarray:
        guide = sample.verdicts.guide
        return super().__call__(sample, memory, rows) if guide is None else guide


class FunctionScore:
    """A user's `function(state, t)`, which returns a number a rollout: lower is nearer failure."""

    memory_width = 0
    reads_features = False

    def __init__(self, function: ScoreFunction) -> None:
        try:
            inspect.signature(function).bind({}, 0)
        except TypeError:
            raise InputError("A score function takes two arguments: score(state, t).") from None
        except ValueError:
            pass  # a compiled function may not say what it takes
        self._function = function

    def __call__(self, sample: Sample, memory: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if sample.state is None:
            raise InputError("A score function needs the state, which this engine does not have.")
        scores = np.asarray(self._function(sample.state, sample.t))
        if scores.shape != rows.shape or scores.dtype.kind not in "biuf":
            raise InputError(
                f"The score function returned {scores.dtype} of shape {scores.shape} at "
                f"t = {sample.t}, not one number for each of the {len(rows)} rollouts."
            )
        scores = scores.astype(np.float64)
        if np.isnan(scores).any():
            raise InputError(f"The score function returned NaN at t = {sample.t}.")
        return scores
