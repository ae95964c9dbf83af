"""Keeps a few failures as a fair sample of many (VarOpt: Cohen et al. 2011).

Failures heavier than a threshold stay as they are. A lighter one stays with a chance of its weight
over the threshold, and then weighs the threshold. So the total weight is kept exactly, and that of
any kind of failure on average, however often a sample is thinned again.
"""

import dataclasses
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from stlams_ros.sampling.repeat import Failure


def picks(weights: np.ndarray, most: int, offset: float) -> tuple[np.ndarray, np.ndarray]:
    """Return up to so many rows, evenly spaced from an offset below 1, and their new weights."""
    if len(weights) <= most:
        return np.arange(len(weights)), weights
    lightest_sums = np.cumsum(np.sort(weights))[-most:]
    threshold = np.min(lightest_sums / np.arange(1, most + 1))
    ends = np.cumsum(np.minimum(weights / threshold, 1))
    rows = np.unique(np.searchsorted(ends, np.arange(most) + offset).clip(max=len(ends) - 1))
    return rows, np.maximum(weights[rows], threshold)


def thinned(failures: Sequence[Failure], most: int) -> list[Failure]:
    """Return at most so many, in their order."""
    if len(failures) <= most or not most:
        return list(failures[:most])
    facts = np.array([(each.weight, each.robustness, each.ancestor) for each in failures])
    # The offset comes from the failures themselves, so it is the same on every engine.
    offset = np.random.default_rng(zlib.crc32(facts.tobytes())).random()
    rows, weights = picks(facts[:, 0], most, offset)
    return [weighing(failures[row], weight) for row, weight in zip(rows, weights, strict=True)]


def extended(kept: Sequence[Failure], found: Iterable[Failure], most: int) -> list[Failure]:
    """Return a fair sample of both, of up to twice `most`. Batching `found` changes nothing."""
    kept = list(kept)
    for failure in found if most else ():
        kept.append(failure)
        if len(kept) > 2 * most:
            kept = thinned(kept, most)
    return kept


def scaled(failures: Sequence[Failure], total: float) -> list[Failure]:
    """Return them with weights that sum to `total`."""
    now = sum(each.weight for each in failures)
    return [weighing(each, total * each.weight / now) for each in failures]


def from_family_weights(failures: Sequence[Failure], total: float) -> list[Failure]:
    """Earlier releases gave each failure the weight of its whole family. Share that out."""
    sizes = Counter(each.family for each in failures)
    return scaled([weighing(each, each.weight / sizes[each.family]) for each in failures], total)


def weighing(failure: Failure, weight: float) -> Failure:
    return dataclasses.replace(failure, weight=float(weight))
