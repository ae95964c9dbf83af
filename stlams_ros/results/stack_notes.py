"""What a result must say where a user's stack has driven."""

import dataclasses

from stlams_ros.sampling.engine import NOT_REPEATABLE
from stlams_ros.sampling.methods import METHODS
from stlams_ros.sampling.result import Result

METRES, REPLAYED = "ego_metres_driven", "stack_replayed_steps"  # in `counts`


def with_stack_notes(result: Result, dt: float) -> Result:
    notes, warnings, reliable = [_distance(result, dt)], list(result.warnings), result.reliable
    if NOT_REPEATABLE in result.details and METHODS[result.method].branches:
        reliable = False
        warnings.append(
            "Splitting may be biased for such a stack, as a clone starts from another state than "
            "its parent had. `--method subset` and `--method mc` are not."
        )
    elif NOT_REPEATABLE in result.details:
        notes.append(
            "The stack is not repeatable, so whole rollouts only were used. Its own chance is "
            "part of the estimate, provided that each reset or restart draws it afresh. "
            "`stlams replay` shows how often each failure recurs."
        )
    return dataclasses.replace(
        result, warnings=warnings, notes=[*result.notes, *notes], reliable=reliable
    )


def _distance(result: Result, dt: float) -> str:
    metres = result.counts.get(METRES, 0)
    a_step = metres / max(result.steps - result.counts.get(REPLAYED, 0), 1)
    a_rollout = a_step * result.steps / max(result.rollouts or 1, 1)
    return (
        f"The ego drove {metres:,} m in all: about {a_rollout:,.0f} m a rollout, at a mean speed "
        f"of {a_step / dt:.1f} m/s."
    )
