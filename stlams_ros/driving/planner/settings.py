"""The `planner` section of the config."""

from typing import Any, Literal

from pydantic import Field

from stlams_ros.inputs.settings import Settings


def _weight(default: float, of: str, least: float = 0.0) -> Any:
    return Field(default, ge=least, le=1e6, description=f"weight of {of}")


class Weights(Settings):
    """The eight terms of the cost, each summed over the horizon."""

    destination: float = _weight(0.1, "the way left to the goal, m, plus its offset², m²")
    speed: float = _weight(0.5, "(speed - reference speed)², m²/s²")
    acceleration: float = _weight(2.0, "acceleration², m²/s⁴", least=0.001)
    yaw_rate: float = _weight(1000.0, "(yaw rate - the road's)², rad²/s²", least=0.001)
    jerk: float = _weight(0.3, "jerk², m²/s⁶")
    heading: float = _weight(300.0, "(heading relative to the road)², rad²")
    lane_centre: float = _weight(20.0, "(offset from the nearest lane's centre)², m²")
    obstacle: float = _weight(3000.0, "each vehicle's potential field, which peaks at 6")


class PlannerSettings(Settings):
    kind: Literal["builtin", "acc", "external", "scripted"] = Field(
        "builtin",
        description="the MPC, a published cruise control, the `stack` section's planner, "
        "or the storyboard's own actions",
    )
    lane_changes: bool = Field(True, description="`false` keeps the MPC in its lane")
    solver: Literal["compiled", "gurobi"] = Field(
        "compiled", description="`gurobi` needs the extra of that name"
    )
    horizon: int | None = Field(None, ge=4, le=200, description="steps ahead; by default 2 s")
    reference_speed: float | None = Field(
        None, ge=0, le=100, description="m/s; by default taken from the scenario"
    )
    speed_reach: float = Field(
        10.0, ge=0.1, le=100, description="it aims for at most this much above its speed, m/s"
    )
    headway: float = Field(
        0.4, ge=0, le=10, description="the field of a vehicle ahead grows by speed times this, s"
    )
    margin_along: float = Field(
        1.0, ge=0, le=50, description="a field's reach along the road beyond the two bodies, m"
    )
    margin_across: float = Field(0.3, ge=0, le=10, description="the same across the road, m")
    fallback_braking: float = Field(
        4.0, ge=0, le=50, description="applied, and counted, at a step with no solution, m/s²"
    )
    weights: Weights = Weights()
