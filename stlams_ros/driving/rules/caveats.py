"""Ways in which a rule can hold on a scenario for want of anything to judge."""

import math
from collections.abc import Iterator

import numpy as np

from stlams_ros.driving.road import Road
from stlams_ros.driving.rules.library import Rule
from stlams_ros.stl import Formula, signal_names
from stlams_ros.stl.formula import Logic, Quantifier, Temporal, walk

_WINDOWS = ("always", "eventually", "until", "unless")
_RAGGED = 5.0  # m by which lanelets side by side may begin apart


def reads_speed_limit(rule: Rule) -> bool:
    """Without a sign, such a rule holds at any speed."""
    return any(name.startswith("lane_speed_limit") for name in signal_names(rule.formula))


def caveats(rule: Rule, road: Road, duration: float, others: int | None = None) -> list[str]:
    """Return warnings for a drive of `duration` seconds among so many other vehicles."""
    name = "The formula" if rule.name == "spec" else f"The rule {rule.name}"
    found = []
    operators = {node.operator for node in walk(rule.formula) if isinstance(node, Temporal)}
    if operators.isdisjoint((*_WINDOWS, "next", "s_next")):
        found.append(
            f"{name} is judged at the first step alone. For every step, write always (...)."
        )
    reach = max((_finite_reach(node) for node in _outermost(rule.formula)), default=0.0)
    if reach > duration + 1e-9:
        found.append(f"{name} looks {reach:g} s ahead, past the end of the drive.")
    if others == 0 and any(signal.endswith("(o)") for signal in signal_names(rule.formula)):
        found.append(f"{name} is about other vehicles, and the ego's road has none.")
    if reads_speed_limit(rule):
        found += _limit_caveats(road)
    return found


def _outermost(formula: Formula) -> Iterator[Temporal]:
    if isinstance(formula, Logic | Quantifier):
        for operand in formula.operands:
            yield from _outermost(operand)
    elif isinstance(formula, Temporal) and formula.operator in _WINDOWS:
        yield formula


def _finite_reach(window: Temporal) -> float:
    return window.end if window.end < math.inf else window.start


def _limit_caveats(road: Road) -> list[str]:
    shape = len(road.exists), road.roads, -1
    limited = (road.exists & np.isfinite(road.speed_limit)).reshape(shape)
    if not limited.any():
        return ["No sign sets a speed limit on the road, so `lane_speed_limit` binds nobody."]
    after_a_sign = np.logical_or.accumulate(limited.any(axis=0), axis=-1)
    lapsed = road.exists.reshape(shape) & ~limited & after_a_sign
    if lapsed.sum(axis=-1).max() * road.ds <= _RAGGED:
        return []
    return [
        "A speed limit holds only on the lanelets that refer to its sign. Others beside or after "
        "them refer to none, and there no limit is judged."
    ]
