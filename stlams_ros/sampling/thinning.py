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


def thinned(failures: Sequence[Failure], most: int) -> list[Failure]:
    """Return at most so many, in their order. The picks are evenly spaced along it."""
    if len(failures) <= most or not most:
        return list(failures[:most])
    weights = np.array([each.weight for each in failures])
    falling = np.sort(weights)[::-1]
    thresholds = np.cumsum(falling[::-1])[::-1][:most] / np.arange(most, 0, -1)
    threshold = thresholds.min()
    # The offset comes from the failures themselves, so it is the same on every engine.
    facts = np.array([(each.weight, each.robustness, each.ancestor) for each in failures])
    offset = np.random.default_rng(zlib.crc32(facts.tobytes())).random()
    ends = np.cumsum(np.minimum(weights / threshold, 1))
    rows = np.unique(np.searchsorted(ends, np.arange(most) + offset).clip(max=len(ends) - 1))
    return [weighing(failures[row], max(weights[row], threshold)) for row in rows]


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
    shared = [weighing(each, each.weight / sizes[each.family]) for each in failures]
    return scaled([each for each in shared if each.weight], total)


def weighing(failure: Failure, weight: float) -> Failure:
    return dataclasses.replace(failure, weight=float(weight))
