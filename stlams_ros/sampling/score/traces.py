"""What forecasts are fitted to, and what a fit returns."""

from typing import NamedTuple

import numpy as np

from stlams_ros.sampling.engine import Batch, Outcome

ROUNDING = 1e-11  # of a variable's size


class Traces(NamedTuple):
    """Rollouts from their branch step to the end: given a sample, an unbiased future."""

    values: np.ndarray  # (samples, variables): the atoms' margins, then the features
    time: np.ndarray  # (samples,)

    @classmethod
    def of(cls, batch: Batch, outcome: Outcome) -> "Traces":
        rows, time = np.nonzero(batch.start[:, None] <= np.arange(batch.keys.shape[1]))
        held = np.minimum(time, outcome.last[rows])  # a rollout that has ended stays as it was
        values = np.concatenate([outcome.margins[rows, held], outcome.features[rows, held]], axis=1)
        return cls(values, time.copy())

    def plus(self, other: "Traces") -> "Traces":
        return Traces(*map(np.concatenate, zip(self, other, strict=True)))

    def scaled(self) -> tuple["Traces", np.ndarray]:
        """Return the traces in units of each variable's largest finite size, and those sizes.

        An infinity becomes 1 or -1, and NaN becomes 0.
        """
        sizes = np.abs(self.values).max(axis=0, where=np.isfinite(self.values), initial=0.0)
        sizes[sizes == 0] = 1.0
        scaled = np.nan_to_num(self.values / sizes, copy=False, posinf=1, neginf=-1)
        return Traces(scaled, self.time), sizes


class Model(NamedTuple):
    """One atom's part of a `Forecast`, with the variance in place of the sharpness."""

    inputs: np.ndarray
    centres: np.ndarray  # (origins, inputs)
    means: np.ndarray  # (origins or 1, samples)
    slopes: np.ndarray  # (origins or 1, inputs, lags)
    variances: np.ndarray  # (origins or 1, lags)


class Steps(NamedTuple):
    """Every step in the traces, less the mean at its time."""

    at: np.ndarray  # the sample of the traces that it starts from
    time: np.ndarray
    before: np.ndarray
    change: np.ndarray
    mean_before: np.ndarray  # (steps, variables)
    mean_change: np.ndarray

    @classmethod
    def of(cls, traces: Traces, steps: int) -> "Steps":
        (at,) = (traces.time < steps).nonzero()
        time = traces.time[at]
        before, change = traces.values[at], traces.values[at + 1]
        change -= before
        mean_before, mean_change = centre(before, time, steps), centre(change, time, steps)
        return cls(at, time, before, change, mean_before, mean_change)


def centre(values: np.ndarray, time: np.ndarray, samples: int) -> np.ndarray:
    """Subtract the mean at their time from the values, which are too many to copy. Return it."""
    sums = np.stack([np.bincount(time, column, samples) for column in values.T], axis=1)
    means = sums / np.bincount(time, minlength=samples).clip(1)[:, None]
    values -= means.take(time, axis=0)
    values[(values < ROUNDING) & (values > -ROUNDING)] = 0.0
    return means
