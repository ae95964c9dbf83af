"""The monitor of `no_collision`, which also tells the samplers how near a collision is.

The rule's robustness is the least separation. That leads to cars that pass side by side or follow
closely at equal speeds, which never collide. The time to collision leads to those that do.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stlams_ros.driving.rules.library import Rule, built_in
from stlams_ros.sampling.system import State
from stlams_ros.stl import BatchMonitor, Verdicts, parse
from stlams_ros.stl.formula import as_text

GUIDE_SIGNAL = "ttc(o)"
_HORIZON = 60.0  # s; with no collision due by then, the separation tells rollouts apart


def is_no_collision(rule: Rule) -> bool:
    return as_text(rule.formula) == as_text(parse(built_in()["rules"]["no_collision"]))


class CollisionMonitor(BatchMonitor):
    def update(self, state: State, t: int, signals: Mapping[str, Any]) -> tuple[State, Verdicts]:
        state, verdicts = super().update(state, t, signals)
        nearness = np.minimum(signals[GUIDE_SIGNAL], _HORIZON + signals["separation(o)"])
        guide = nearness.min(axis=1, where=signals["present(o)"] > 0, initial=np.inf)
        return state, verdicts._replace(guide=guide)
