"""The `rule_parameters` section of the config. Formulas can use each by its name."""

from typing import Any

from pydantic import Field

from stlams_ros.inputs.settings import Settings


def _speed(default: float, meaning: str) -> Any:
    return Field(default=default, ge=0, le=150, description=f"{meaning}, m/s")


def _time(default: float, meaning: str) -> Any:
    return Field(default=default, ge=0, le=60, description=f"{meaning}, s")


def _braking(default: float, meaning: str) -> Any:
    return Field(default=default, gt=0, le=1000, description=f"{meaning}, m/s²")


class RuleSettings(Settings):
    """The defaults are those of Maierhofer et al. (2020), as in commonroad-stl-monitor 2025.1.1.

    Those of `r157_` are UN R157's, and those of `rss_` are from the JRC's comparison for it.
    """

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

    r157_min_gap: float = Field(
        default=2.0, ge=0, le=100, description="R157: the least following distance, m"
    )
    r157_min_time_gap: float = _time(1.0, "R157: the time gap at 7.2 km/h")
    r157_max_time_gap: float = _time(1.6, "R157: the time gap stops growing at this")
    r157_grace: float = _time(3.0, "R157: time to begin falling back after a cut-in")
    r157_intrusion: float = Field(
        default=0.3, ge=0, le=2, description="R157: a cut-in is judged this far into the lane, m"
    )
    r157_visible_time: float = _time(0.72, "R157: how long its sideways motion must have shown")
    r157_reaction_time: float = _time(0.35, "R157: the time to react to a cut-in")
    r157_braking: float = _braking(6.0, "R157: the braking that avoids a cut-in")
    rss_response_time: float = _time(0.75, "RSS: the response time")
    rss_acceleration: float = Field(
        default=3.0, ge=0, le=50, description="RSS: the ego's acceleration meanwhile, m/s²"
    )
    rss_braking: float = _braking(6.0, "RSS: the ego's least braking after it")
    rss_other_braking: float = _braking(6.0, "RSS: the other's hardest braking")
