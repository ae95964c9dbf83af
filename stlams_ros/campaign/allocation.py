"""Shares a budget of rollouts among cases, by what a pilot run of each has found.

The pilots enter no estimate, and each case is then estimated once, with fresh noise. So no choice
made here can bias a result, and every limit is looked at once.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stlams_ros.sampling.settings import MIN_ROLLOUTS

_PILOT_SHARE = 0.125  # of the budget
_MIN_PILOTS = 4  # a pilot is worth it if an even share is so many times the smallest run
_LIMIT_SHARE = 0.5  # of the free rollouts, that limits may take where there is a rate as well
_POWER = 2.0  # times the rollouts that would just decide a limit: enough 4 times in 5
_PLAIN_TO_DECIDE = 5.6  # over the limit: plain rollouts that meet it even if one of them fails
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


def pilot_size(goals: Sequence[Goal], budget: int) -> int:
    """Return the rollouts of each pilot, or 0 if there is nothing to choose or too little room."""
    even = budget // max(len(goals), 1)
    has_aim = any(goal.per_hour or goal.limit for goal in goals)
    if len(goals) < 2 or not has_aim or even < _MIN_PILOTS * MIN_ROLLOUTS:
        return 0
    return max(int(_PILOT_SHARE * even), MIN_ROLLOUTS)


def allocate(goals: Sequence[Goal], pilots: Sequence[Pilot | None], budget: int) -> list[Share]:
    """Share what the pilots have left. A case without a pilot gets an even share."""
    floor = max(pilot_size(goals, budget), MIN_ROLLOUTS)
    left = budget - sum(pilot.rollouts for pilot in pilots if pilot)
    sizes = np.full(len(goals), max(left / max(len(goals), 1), MIN_ROLLOUTS))
    if known := [(index, pilot) for index, pilot in enumerate(pilots) if pilot]:
        rows = [index for index, _ in known]
        cases = [(goals[index], pilot) for index, pilot in known]
        sizes[rows] = _sizes(cases, floor, sizes[rows].sum())
    return [
        Share(int(size), _is_plain_enough(goal, pilot, size))
        for goal, pilot, size in zip(goals, pilots, sizes + 1e-6, strict=True)
    ]


def _sizes(cases: Sequence[tuple[Goal, Pilot]], floor: int, total: float) -> np.ndarray:
    """Serve the limits that are cheapest to decide, and then the rates or else the other limits."""
    sizes = np.full(len(cases), min(float(floor), total / len(cases)))
    has_rate = any(goal.per_hour for goal, _ in cases)
    free = (total - sizes.sum()) * (_LIMIT_SHARE if has_rate else 1.0)
    needs = np.array([_to_decide(goal.limit, pilot) for goal, pilot in cases])
    for index in np.argsort(needs, kind="stable"):
        if 0 < (more := needs[index] - sizes[index]) <= free:
            sizes[index], free = needs[index], free - more
    undecided = needs > sizes
    if undecided.any():
        sizes[undecided] += free / undecided.sum()
    if has_rate:
        return _for_rates(cases, sizes, total)
    return _fill(np.ones(len(cases)), sizes, total)


def _to_decide(limit: float | None, pilot: Pilot) -> float:
    """Return the rollouts whose interval is likely to lie wholly on one side of the limit."""
    if not limit:
        return 0.0
    estimate, (low, high) = pilot.probability, pilot.interval
    if estimate == 0 or low == 0:
        return math.ceil(_PLAIN_TO_DECIDE / limit)
    reach, distance = math.log(high / low) / 2, abs(math.log(limit / estimate))
    return _POWER * pilot.rollouts * (reach / distance) ** 2 if distance else math.inf


def _for_rates(cases: Sequence[tuple[Goal, Pilot]], floors: np.ndarray, total: float) -> np.ndarray:
    """Return the sizes n that make the sum of the rates' relative widths least.

    A rate's interval reaches about sqrt(sum a / n) + sum b / n above it, with an a for each case
    that finds failures and a b for each that finds none. At the optimum, n is in proportion to
    sqrt(a / (2 sqrt(sum a / n))) or to sqrt(b): Neyman's allocation, if there is no b.
    """
    rules = np.unique([goal.rule for goal, _ in cases], return_inverse=True)[1]
    exposure = np.array([goal.per_hour or 0.0 for goal, _ in cases])
    estimate, high, cost = np.array(
        [(p.probability, p.interval[1], p.rollouts) for _, p in cases]
    ).T
    scale = np.maximum(np.bincount(rules, exposure * high)[rules], 1e-300)
    reach = exposure * np.maximum(high - estimate, 1 / cost**2) / scale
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


def _is_plain_enough(goal: Goal, pilot: Pilot | None, size: float) -> bool:
    """Where no method finds a failure, only plain rollouts bound the probability."""
    return bool(goal.limit and size * goal.limit >= 3.7 and not (pilot and pilot.probability))
