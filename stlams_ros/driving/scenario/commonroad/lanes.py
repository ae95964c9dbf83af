"""Lays a carriageway's lanelets along its reference line, as lanes."""

import math
from dataclasses import dataclass

import numpy as np

from stlams_ros.driving.road import ACCESS_RAMP, EXIT_RAMP, MAIN_LANE, RUN_OFF, SHOULDER, Road
from stlams_ros.driving.scenario import polyline
from stlams_ros.driving.scenario.band import touches_band, with_band
from stlams_ros.driving.scenario.commonroad.network import Network
from stlams_ros.driving.scenario.commonroad.reference import Route, reference_line
from stlams_ros.driving.scenario.projection import project
from stlams_ros.errors import InputError

_KINDS = {"accessRamp": ACCESS_RAMP, "exitRamp": EXIT_RAMP, "shoulder": SHOULDER}
_FARTHEST = 60.0  # m from the reference line at which a lanelet is still part of the road
_STEEPEST = math.radians(45)
_RAGGED_END = 10  # grid points by which a lane may stop short of the map's end, yet run on


@dataclass(frozen=True)
class _Strip:
    """The part of a lanelet that runs along the road: its borders at some grid points."""

    at: np.ndarray
    left: np.ndarray
    right: np.ndarray

    @property
    def offset(self) -> float:
        return float(np.mean(self.left + self.right)) / 2


def build_road(network: Network, route: Route) -> Road:
    """Return the road along a route. The drivable band is that of its main lanes."""
    road = reference_line(network, route)
    strips = {
        index: strip
        for index in sorted(network.connected(route[0]))
        if (strip := _lay(road, network, index)) is not None
    }
    if not strips:
        raise InputError("its lanelets are too short to drive on.")
    lanes = _chain(network, strips)
    lanes.sort(key=lambda lane: np.mean([strips[index].offset for index in lane]))
    tables = zip(*(_tabulate(road, network, lane, strips) for lane in lanes), strict=True)
    left, right, exists, kind, speed_limit = (np.array(table) for table in tables)
    _close_gaps(exists)
    road = road._replace(left=left, right=right, exists=exists, kind=kind, speed_limit=speed_limit)
    if not np.any(exists & (kind == MAIN_LANE)):
        kind[:] = MAIN_LANE
    if not np.any((kind == ACCESS_RAMP) | (kind == EXIT_RAMP)):
        _infer_ramps(road)
    _limit_shoulders(road)
    return with_band(road, None)


def _lay(road: Road, network: Network, index: int) -> _Strip | None:
    borders = []
    for bound in (network.lanelets[index].left, network.lanelets[index].right):
        points = polyline.resample(bound, math.ceil(2 * network.lengths[index] / road.ds) + 2)
        s, d, yaw = project(road, points)
        along = np.abs(polyline.turn(yaw, polyline.directions(points))) < _STEEPEST
        kept = along & (np.abs(d) < _FARTHEST)
        if kept.sum() < 2:
            return None
        order = np.argsort(s[kept])
        borders.append(((s[kept][order] - road.s0) / road.ds, d[kept][order]))
    first = np.mean([position[0] for position, _ in borders])
    last = np.mean([position[-1] for position, _ in borders])
    at = np.arange(max(round(first), 0), min(round(last) + 1, len(road.x)))
    if not len(at):
        return None
    sides = [np.interp(at, position, d) for position, d in borders]
    # Mirroring a map swaps its bounds, so which is the left one is measured.
    return _Strip(at, np.maximum(*sides), np.minimum(*sides))


def _chain(network: Network, strips: dict[int, _Strip]) -> list[list[int]]:
    """Join lanelets into lanes. At a fork or a merge, the one that swerves less carries on."""
    links = sorted(
        (abs(strips[before].offset - strips[after].offset), before, after)
        for before in strips
        for after in network.successors[before]
        if after in strips and strips[after].at[-1] > strips[before].at[-1]
    )
    following: dict[int, int] = {}
    continued = set()
    for _, before, after in links:
        if before not in following and after not in continued:
            following[before] = after
            continued.add(after)
    lanes = [[index] for index in strips if index not in continued]
    for lane in lanes:
        while lane[-1] in following:
            lane.append(following[lane[-1]])
    return lanes


def _tabulate(
    road: Road, network: Network, lane: list[int], strips: dict[int, _Strip]
) -> tuple[np.ndarray, ...]:
    """Return one lane's rows of left, right, exists, kind and speed_limit."""
    grid = np.arange(len(road.x))
    at, unique = np.unique(np.concatenate([strips[index].at for index in lane]), return_index=True)
    left = np.interp(grid, at, np.concatenate([strips[index].left for index in lane])[unique])
    right = np.interp(grid, at, np.concatenate([strips[index].right for index in lane])[unique])
    first = 0 if at[0] <= RUN_OFF + _RAGGED_END else at[0]
    last = grid[-1] if at[-1] >= grid[-1] - RUN_OFF - _RAGGED_END else at[-1]
    kind, speed_limit = np.zeros(len(grid), np.int64), np.zeros(len(grid))
    for index in lane:
        lanelet = network.lanelets[index]
        onward = slice(0 if index == lane[0] else strips[index].at[0], None)
        kind[onward] = min(
            (_KINDS[name] for name in lanelet.types & set(_KINDS)), default=MAIN_LANE
        )
        speed_limit[onward] = lanelet.speed_limit
    return left, right, (grid >= first) & (grid <= last), kind, speed_limit


def _close_gaps(exists: np.ndarray) -> None:
    """Where no lane is mapped, let those of the nearest mapped point run on."""
    mapped = np.flatnonzero(exists.any(axis=0))
    nearest = np.rint(np.interp(np.arange(exists.shape[1]), mapped, np.arange(len(mapped))))
    exists[:] = exists[:, mapped[nearest.astype(int)]]


def _limit_shoulders(road: Road) -> None:
    """Maps seldom sign a shoulder, which is under the limit of the lanes beside it."""
    signed = road.exists & np.isfinite(road.speed_limit)
    beside = np.where(signed, road.speed_limit, 0.0).max(axis=0)
    np.copyto(road.speed_limit, beside, where=(road.kind == SHOULDER) & ~signed & (beside > 0))


def _infer_ramps(road: Road) -> None:
    """Mark unlabelled lanes that come from, or lead to, somewhere apart from the main lanes."""
    band = with_band(road, None)
    for lane, exists in enumerate(road.exists):
        beside = np.flatnonzero(
            exists & touches_band(road, lane, band.drivable_right, band.drivable_left)
        )
        span = np.flatnonzero(exists)
        if not len(beside):
            continue
        arrives, leaves = span[0] < beside[0], span[-1] > beside[-1]
        # A lane that runs on to the map's end is a ramp only while it is apart.
        if arrives:
            road.kind[lane, : beside[0] if exists[-1] or leaves else None] = ACCESS_RAMP
        if leaves:
            road.kind[lane, beside[-1] + 1 if exists[0] or arrives else 0 :] = EXIT_RAMP
