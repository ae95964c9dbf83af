"""Shares a budget of rollouts among cases, by what a pilot run of each has found.

The pilots enter no estimate, and each case is then estimated once, with fresh noise. So no choice
made here can bias a result, and every limit is looked at once.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stlams_ros.sampling.settings import MIN_ROLLOUTS

_PILOT_SHARE = 0.125  # of an even share
_MIN_EVEN = 4 * MIN_ROLLOUTS  # an even share below this leaves no room for pilots
_LIMIT_SHARE = 0.5  # of the free rollouts, that limits may take where there is a rate as well
_POWER = 2.0  # times the rollouts that would just decide a limit: enough 4 times in 5
# Over n, the upper bounds of n plain rollouts of which none fails, and of which one does.
_BOUND, _BOUND_OF_ONE = 3.7, 5.6
# Rollouts with which the methods for rare failures are seldom reliable, and usually.
_FEW, _ENOUGH = 1000, 4000
_ITERATIONS = 30


class Goal(NamedTuple):
    """What is asked about a case."""

    rule: str = ""  # each rule has a rate of its own
    per_hour: float | None = None
    limit: float | None = None


class Pilot(NamedTuple):
    """What a pilot run found."""

    probability: float
    interval: tuple[float, float]
    rollouts: float


class Share(NamedTuple):
    """What a case gets."""

    rollouts: int
    plain: bool = False  # plain sampling suits, where the method is free


def pilot_shares(goals: Sequence[Goal], budget: int) -> list[Share | None]:
    """Return each case's pilot. There is none where nothing is asked that it could help with."""
    even = budget // max(len(goals), 1)
    aims = [bool(goal.per_hour or goal.limit) for goal in goals]
    size = max(int(_PILOT_SHARE * even), MIN_ROLLOUTS)
    worth_it = sum(aims) > 1 and even >= _MIN_EVEN
    return [Share(size, size < _FEW) if aim and worth_it else None for aim in aims]


def allocate(goals: Sequence[Goal], pilots: Sequence[Pilot | None], budget: int) -> list[Share]:
    """Share what the pilots have left. A case without a pilot gets an even share."""
    left = budget - sum(pilot.rollouts for pilot in pilots if pilot)
    even = max(int(left / max(len(goals), 1)), MIN_ROLLOUTS)
    cases = {index: (goals[index], pilot) for index, pilot in enumerate(pilots) if pilot}
    chosen = dict(zip(cases, _shares(list(cases.values()), even), strict=True)) if cases else {}
    return [
        chosen.get(index) or Share(even, not goal.per_hour and even * (goal.limit or 0) >= _BOUND)
        for index, goal in enumerate(goals)
    ]


def _shares(cases: Sequence[tuple[Goal, Pilot]], even: int) -> list[Share]:
    """No case gets less than its pilot had, nor a rare one less than its method needs."""
    rare = np.array([pilot.probability * even < _BOUND for _, pilot in cases])
    bounded = rare & _a_bound_will_do(cases, rare, even)
    cases = [
        (goal, Pilot(0.0, (0.0, _BOUND / pilot.rollouts), pilot.rollouts) if plain else pilot)
        for (goal, pilot), plain in zip(cases, bounded, strict=True)
    ]
    floors = np.maximum(
        [math.ceil(pilot.rollouts) for _, pilot in cases],
        np.where(rare & ~bounded, _ENOUGH, MIN_ROLLOUTS),
    )
    sizes = _sizes(cases, np.minimum(floors, even).astype(float), even * len(cases))
    return [
        Share(int(size), bool(plain or size < _FEW))
        for size, plain in zip(sizes + 1e-6, bounded, strict=True)
    ]


def _a_bound_will_do(
    cases: Sequence[tuple[Goal, Pilot]], rare: np.ndarray, even: int
) -> np.ndarray:
    """Return where plain rollouts that find nothing would meet the limit, and add little to a rate.

    Their bound is exact and always reliable, which the estimate of a rare failure is not.
    """
    rules, exposure = _rules_and_exposures(cases)
    estimate = np.array([pilot.probability for _, pilot in cases])
    limit = np.array([goal.limit or math.inf for goal, _ in cases])
    rate = np.bincount(rules, exposure * estimate)
    bounds = np.bincount(rules, exposure * rare) * _BOUND / min(even, _ENOUGH)
    little = rate * (0.5 if even < _ENOUGH else 0.05)  # less, if another method can be afforded
    for_limit = (limit * max(even, _ENOUGH) >= _BOUND_OF_ONE) & (estimate < limit / 10)
    return np.asarray(for_limit & ((exposure == 0) | (bounds < little)[rules]))


def _sizes(cases: Sequence[tuple[Goal, Pilot]], sizes: np.ndarray, total: int) -> np.ndarray:
    """Raise the sizes: for the limits that are cheapest to decide, the other limits, the rates."""
    has_rate = any(goal.per_hour for goal, _ in cases)
    free = (total - sizes.sum()) * (_LIMIT_SHARE if has_rate else 1.0)
    needs = np.array([_to_decide(goal.limit, pilot) for goal, pilot in cases])
    for index in np.argsort(needs, kind="stable"):
        if 0 < (more := needs[index] - sizes[index]) <= free:
            sizes[index], free = needs[index], free - more
    undecided = needs > sizes
    if undecided.any():
        sizes[undecided] += free / undecided.sum()
    return _for_rates(cases, sizes, total) if has_rate else _fill(np.ones(len(cases)), sizes, total)


def _to_decide(limit: float | None, pilot: Pilot) -> float:
    """Return the rollouts whose interval is likely to lie wholly on one side of the limit."""
    if not limit:
        return 0.0
    estimate, (low, high) = pilot.probability, pilot.interval
    if estimate == 0 or low == 0:
        return float(np.ceil(_BOUND_OF_ONE / limit))
    reach, distance = math.log(high / low) / 2, abs(math.log(limit / estimate))
    return _POWER * pilot.rollouts * (reach / distance) ** 2 if distance else math.inf


def _for_rates(cases: Sequence[tuple[Goal, Pilot]], floors: np.ndarray, total: float) -> np.ndarray:
    """Return the sizes n that make the sum of the rates' relative widths least.

    A rate's interval reaches about sqrt(sum a / n) + sum b / n above it, with an a for each case
    that finds failures and a b for each that finds none. At the optimum, n is in proportion to
    sqrt(a / (2 sqrt(sum a / n))) or to sqrt(b): Neyman's allocation, if there is no b.
    """
    rules, exposure = _rules_and_exposures(cases)
    estimate, high, cost = np.array(
        [(p.probability, p.interval[1], p.rollouts) for _, p in cases]
    ).T
    scale = np.maximum(np.bincount(rules, exposure * high)[rules], 1e-300)
    # On a log scale, since the long upper tail of a rough estimate is gone with more rollouts.
    reach = np.where(estimate > 0, estimate * np.log(high / np.maximum(estimate, 1e-300)), high)
    reach = exposure * np.maximum(reach, high / cost) / scale
    a, b = np.where(estimate > 0, reach**2 * cost, 0), np.where(estimate > 0, 0, reach * cost)
    sizes = _fill(np.ones(len(cases)), floors, total)
    for _ in range(_ITERATIONS):
        spread = np.sqrt(np.bincount(rules, a / sizes))[rules]
        sizes = _fill(np.sqrt(a / np.maximum(2 * spread, 1e-300) + b), floors, total)
    return sizes


def _fill(weights: np.ndarray, floors: np.ndarray, total: float) -> np.ndarray:
    """Return sizes that sum to `total` and follow the weights, but lie below no floor."""
    held = weights == 0
    while not held.all():
        rest = (total - floors[held].sum()) / weights[~held].sum()
        sizes = np.where(held, floors, rest * weights)
        if (sizes >= floors).all():
            return sizes
        held |= sizes < floors
    return floors


def _rules_and_exposures(cases: Sequence[tuple[Goal, Pilot]]) -> tuple[np.ndarray, np.ndarray]:
    rules = np.unique([goal.rule for goal, _ in cases], return_inverse=True)[1]
    return rules, np.array([goal.per_hour or 0.0 for goal, _ in cases])
