"""The `rule_parameters` section of the config. Formulas can use each by its name."""

from typing import Any

from pydantic import Field

from stlams_ros.inputs.settings import Settings


def _speed(default: float, meaning: str) -> Any:
    return Field(default=default, ge=0, le=150, description=f"{meaning}, m/s")


class RuleSettings(Settings):
    """The defaults are those of Maierhofer et al. (2020), as in commonroad-stl-monitor 2025.1.1."""

    reaction_time: float = Field(default=0.4, ge=0, le=10, description="of the safe distance, s")
    max_braking: float = Field(
        default=10.5, gt=0, le=1000, description="both vehicles' braking in the safe distance, m/s²"
    )
    cut_in_grace: float = Field(
        default=3.0, ge=0, le=60, description="time to regain the safe distance after a cut-in, s"
    )
    abrupt_braking: float = Field(
        default=2.0, ge=0, le=50, description="deceleration beyond which braking is abrupt, m/s²"
    )
    flow_margin: float = _speed(15.0, "how far below its free speed the ego may drive")
    slow_leader_margin: float = _speed(15.0, "how far below its free speed a leader counts as slow")
    slightly_higher: float = _speed(5.55, "the most by which a speed is only slightly higher")
    advisory_speed: float = _speed(36.11, "the free speed where no sign sets a limit")
    truck_speed_limit: float = _speed(22.22, "the limit for trucks")
    visibility_speed_limit: float = _speed(50.0, "the limit set by the field of view")
    braking_speed_limit: float = _speed(43.0, "the limit set by the brakes")
    congestion_speed: float = _speed(2.78, "the top speed of congestion")
    slow_traffic_speed: float = _speed(8.33, "the top speed of slow traffic")
    queue_speed: float = _speed(16.67, "the top speed of a queue")
    standstill_speed: float = _speed(0.01, "the top speed of a standstill")
    traffic_count: int = Field(
        default=3,
        ge=1,
        le=20,
        description="vehicles ahead that make congestion, slow traffic or a queue",
    )
    u_turn_angle: float = Field(default=1.57, gt=0, le=3.15, description="heading of a U-turn, rad")
    broad_road: float = Field(
        default=7.0,
        ge=0,
        le=50,
        description="road width above which a corridor opens between lanes, m",
    )
    close_to_border: float = Field(
        default=0.2, ge=0, le=5, description="close to a lane's border, m"
    )
    close_to_vehicle: float = Field(
        default=0.75, ge=0, le=5, description="close beside a vehicle, m"
    )
    entering_time: float = Field(
        default=5.0,
        ge=0,
        le=60,
        description="how far ahead a vehicle on a ramp counts as entering, s",
    )
    rule_range: float = Field(
        default=300.0,
        ge=10,
        le=100_000,
        description="rules ignore vehicles farther along the road, m",
    )
