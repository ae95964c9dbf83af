"""Computes the rules' signals. One rollout's are gathered in a table, a row a signal."""

import math
from enum import IntEnum

import numpy as np
from numba import njit

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import ACCESS_RAMP, EXIT_RAMP, MAIN_LANE, SHOULDER, Road, grid_index
from stlams_ros.driving.rules.boxes import separation, sweep

_TOUCH = 1e-6  # m; a box that reaches less far into a lane does not occupy it
_SAME_SPEED = 1e-6  # m/s


class Row(IntEnum):
    """The signals; formulas write them in lower case. Each group is computed only if named."""

    X = 0
    Y = 1
    S = 2
    D = 3
    HEADING = 4
    SPEED = 5
    FORWARD_SPEED = 6
    LATERAL_SPEED = 7
    ACCELERATION = 8
    YAW_RATE = 9
    LENGTH = 10
    WIDTH = 11
    FRONT = 12
    REAR = 13
    LEFT = 14
    RIGHT = 15
    TYPE_SPEED_LIMIT = 16
    PRESENT = 17
    GAP = 18
    # From here on, an absent vehicle's signals are -inf.
    LANE_OVERLAP = 19
    LANE_CLEARANCE = 20
    ON_MAIN_CARRIAGEWAY = 21
    ON_ACCESS_RAMP = 22
    ON_EXIT_RAMP = 23
    ON_SHOULDER = 24
    IN_LEFTMOST_LANE = 25
    IN_RIGHTMOST_LANE = 26
    IN_RIGHT_MAIN_LANE = 27
    ROAD_CLEARANCE = 28
    ROAD_WIDTH = 29
    # From here on, they are inf.
    LEFT_BORDER_DISTANCE = 30
    RIGHT_BORDER_DISTANCE = 31
    LANE_SPEED_LIMIT = 32
    FREE_SPEED = 33
    NEAREST_FRONT = 34
    TRAFFIC_SPEED = 35
    SEPARATION = 36
    TTC = 37
    TIME_GAP = 38


_ROW_COUNT = len(Row)
_ROW_OF_KIND = {
    MAIN_LANE: Row.ON_MAIN_CARRIAGEWAY,
    ACCESS_RAMP: Row.ON_ACCESS_RAMP,
    EXIT_RAMP: Row.ON_EXIT_RAMP,
    SHOULDER: Row.ON_SHOULDER,
}
_KIND_ROWS = tuple(_ROW_OF_KIND[kind].value for kind in sorted(_ROW_OF_KIND))


@njit(cache=True, nogil=True)
def compute_signals(
    road: Road,
    world: np.ndarray,
    before: np.ndarray,
    order: np.ndarray,
    type_limits: np.ndarray,
    parameters: tuple[float, float, int, float],
    rows: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill `values`, (rows, rollouts, slots). `order` sorts the slots from the front backwards.

    `before` is the world one sample earlier, or empty.
    """
    advisory_speed, rule_range, traffic_count, dt = parameters
    slots, lanes = world.shape[1], road.left.shape[0]
    table, reach = np.empty((_ROW_COUNT, slots)), np.empty((slots, lanes))
    occupied = np.empty((slots, lanes), np.bool_)
    slowest = np.empty((lanes, traffic_count))
    wants_places = wants_separation = wants_times = False
    for row in rows:
        wants_places |= Row.ON_MAIN_CARRIAGEWAY.value <= row <= Row.RIGHT_BORDER_DISTANCE.value
        wants_separation |= row == Row.SEPARATION.value
        wants_times |= Row.TTC.value <= row <= Row.TIME_GAP.value
    for rollout in range(world.shape[0]):
        vehicles = world[rollout]
        for slot in range(slots):
            _box(vehicles, slot, type_limits[slot], table)
            if vehicles[slot, c.PRESENT] > 0.0:
                _lanes(road, slot, advisory_speed, table, reach, occupied)
                if wants_places:
                    _places(road, slot, table, reach)
                if slot != c.EGO:
                    _pair(slot, rule_range, table, reach, occupied)
                    if wants_times:
                        _times(slot, table)
                    if wants_separation:
                        apart = separation(vehicles[c.EGO], vehicles[slot])
                        table[Row.SEPARATION.value, slot] = apart
                        if apart > 0.0 and before.shape[0] > 0:
                            _passed_through(before[rollout], vehicles, slot, dt, table)
        if order.shape[0] > 0:
            _traffic(vehicles, order[rollout], table, occupied, slowest)
        for index in range(rows.shape[0]):
            for slot in range(slots):
                values[index, rollout, slot] = table[rows[index], slot]


@njit(cache=True, nogil=True)
def _box(vehicles: np.ndarray, slot: int, type_limit: float, table: np.ndarray) -> None:
    """Start a vehicle's column: its state, and the extremes of its turned box."""
    vehicle, out = vehicles[slot], table[:, slot]
    for row in range(Row.PRESENT.value, _ROW_COUNT):
        out[row] = -math.inf if row < Row.LEFT_BORDER_DISTANCE.value else math.inf
    s, d, speed = vehicle[c.S], vehicle[c.D], vehicle[c.SPEED]
    cos, sin = math.cos(vehicle[c.HEADING]), math.sin(vehicle[c.HEADING])
    half_along = 0.5 * (vehicle[c.LENGTH] * abs(cos) + vehicle[c.WIDTH] * abs(sin))
    half_across = 0.5 * (vehicle[c.LENGTH] * abs(sin) + vehicle[c.WIDTH] * abs(cos))
    out[Row.X.value], out[Row.Y.value] = vehicle[c.X], vehicle[c.Y]
    out[Row.S.value], out[Row.D.value], out[Row.HEADING.value] = s, d, vehicle[c.HEADING]
    out[Row.SPEED.value], out[Row.TYPE_SPEED_LIMIT.value] = speed, type_limit
    out[Row.FORWARD_SPEED.value], out[Row.LATERAL_SPEED.value] = speed * cos, speed * sin
    out[Row.ACCELERATION.value] = vehicle[c.ACCELERATION]
    out[Row.YAW_RATE.value] = vehicle[c.YAW_RATE]
    out[Row.LENGTH.value], out[Row.WIDTH.value] = vehicle[c.LENGTH], vehicle[c.WIDTH]
    out[Row.FRONT.value], out[Row.REAR.value] = s + half_along, s - half_along
    out[Row.LEFT.value], out[Row.RIGHT.value] = d + half_across, d - half_across


@njit(cache=True, nogil=True)
def _lanes(
    road: Road,
    slot: int,
    advisory: float,
    table: np.ndarray,
    reach: np.ndarray,
    occupied: np.ndarray,
) -> None:
    """Measure how far the box reaches into each lane, whether or not the lane exists here."""
    out = table[:, slot]
    i, left, right = grid_index(road, out[Row.S.value]), out[Row.LEFT.value], out[Row.RIGHT.value]
    # A limit holds from its grid point to the next, and binds while any of the box is under it.
    at_rear = grid_index(road, out[Row.REAR.value] - 0.5 * road.ds)
    at_front = grid_index(road, out[Row.FRONT.value] - 0.5 * road.ds)
    clearance, limit, nearest, deepest = -math.inf, math.inf, 0, -math.inf
    for lane in range(reach.shape[1]):
        reach[slot, lane] = min(left - road.right[lane, i], road.left[lane, i] - right)
        occupied[slot, lane] = road.exists[lane, i] and reach[slot, lane] > _TOUCH
        if road.exists[lane, i]:
            clearance = max(clearance, min(road.left[lane, i] - left, right - road.right[lane, i]))
            if reach[slot, lane] > deepest:
                nearest, deepest = lane, reach[slot, lane]
    # The nearest lane's limit also binds off the lanes, as when overtaking in the oncoming one.
    for lane in range(reach.shape[1]):
        if occupied[slot, lane] or lane == nearest:
            limit = min(limit, road.speed_limit[lane, at_rear], road.speed_limit[lane, at_front])
    out[Row.LANE_CLEARANCE.value], out[Row.LANE_SPEED_LIMIT.value] = clearance, limit
    free_speed = limit if limit < math.inf else advisory
    out[Row.FREE_SPEED.value] = min(free_speed, out[Row.TYPE_SPEED_LIMIT.value])


@njit(cache=True, nogil=True)
def _places(road: Road, slot: int, table: np.ndarray, reach: np.ndarray) -> None:
    """Say how far the box reaches into each kind of lane, and how near it is to borders."""
    out = table[:, slot]
    i, left, right = grid_index(road, out[Row.S.value]), out[Row.LEFT.value], out[Row.RIGHT.value]
    left_edge, right_edge, width = -math.inf, math.inf, 0.0
    for lane in range(reach.shape[1]):
        if not road.exists[lane, i]:
            continue
        kind, depth = road.kind[lane, i], reach[slot, lane]
        row = _KIND_ROWS[kind]
        out[row] = max(out[row], depth)
        if kind != SHOULDER:
            out[Row.IN_LEFTMOST_LANE.value] = depth
            if out[Row.IN_RIGHTMOST_LANE.value] == -math.inf:
                out[Row.IN_RIGHTMOST_LANE.value] = depth
        if kind == MAIN_LANE and out[Row.IN_RIGHT_MAIN_LANE.value] == -math.inf:
            out[Row.IN_RIGHT_MAIN_LANE.value] = depth
        if depth > _TOUCH:
            row = Row.LEFT_BORDER_DISTANCE.value
            out[row] = min(out[row], abs(road.left[lane, i] - left))
            row = Row.RIGHT_BORDER_DISTANCE.value
            out[row] = min(out[row], abs(road.right[lane, i] - right))
        width += road.left[lane, i] - road.right[lane, i]
        left_edge = max(left_edge, road.left[lane, i])
        right_edge = min(right_edge, road.right[lane, i])
    # Rounded, or a road of two 3.5 m lanes would be wider than 7 m by chance.
    out[Row.ROAD_WIDTH.value] = math.floor(1e3 * width + 0.5) / 1e3
    out[Row.ROAD_CLEARANCE.value] = min(left_edge - left, right - right_edge)


@njit(cache=True, nogil=True)
def _pair(
    slot: int, rule_range: float, table: np.ndarray, reach: np.ndarray, occupied: np.ndarray
) -> None:
    """Relate another vehicle to the ego."""
    ego, out = table[:, c.EGO], table[:, slot]
    out[Row.PRESENT.value] = 1.0 if abs(out[Row.S.value] - ego[Row.S.value]) <= rule_range else -1.0
    out[Row.GAP.value] = out[Row.REAR.value] - ego[Row.FRONT.value]
    into_theirs = into_ours = -math.inf
    for lane in range(reach.shape[1]):
        if occupied[slot, lane]:
            into_theirs = max(into_theirs, reach[c.EGO, lane])
        if occupied[c.EGO, lane]:
            into_ours = max(into_ours, reach[slot, lane])
    lesser, greater = min(into_theirs, into_ours), max(into_theirs, into_ours)
    # Only one is positive where one's lane merges into the other's, or one is off the road.
    one_sided = lesser == -math.inf or lesser < -_TOUCH < _TOUCH < greater
    # Apart, the nearer counts: else the value jumps as a box leaves a lane, hiding near misses.
    overlap = greater if one_sided or greater < -_TOUCH else lesser
    out[Row.LANE_OVERLAP.value] = overlap
    if overlap > 0.0 and out[Row.GAP.value] > 0.0:
        ego[Row.NEAREST_FRONT.value] = min(ego[Row.NEAREST_FRONT.value], out[Row.FRONT.value])


@njit(cache=True, nogil=True)
def _times(slot: int, table: np.ndarray) -> None:
    """Find the time to collision and the time gap. Both stay inf if nothing is in the way."""
    ego, out = table[:, c.EGO], table[:, slot]
    along = _overlap_times(ego, out, Row.REAR.value, Row.FRONT.value, Row.FORWARD_SPEED.value)
    across = _overlap_times(ego, out, Row.RIGHT.value, Row.LEFT.value, Row.LATERAL_SPEED.value)
    begins = max(along[0], across[0], 0.0)
    if begins <= min(along[1], across[1]):
        out[Row.TTC.value] = begins
    if out[Row.LANE_OVERLAP.value] > 0.0 and out[Row.S.value] >= ego[Row.S.value]:
        gap, speed = out[Row.GAP.value], ego[Row.FORWARD_SPEED.value]
        if speed > 0.0:
            out[Row.TIME_GAP.value] = max(gap, 0.0) / speed


@njit(cache=True, nogil=True)
def _overlap_times(
    ego: np.ndarray, other: np.ndarray, low: int, high: int, speed: int
) -> tuple[float, float]:
    """Return from when to when two boxes overlap on one axis, given by its rows."""
    near, far, closing = other[low] - ego[high], other[high] - ego[low], ego[speed] - other[speed]
    if abs(closing) < _SAME_SPEED:
        return (-math.inf, math.inf) if near <= 0.0 <= far else (math.inf, -math.inf)
    return min(near / closing, far / closing), max(near / closing, far / closing)


@njit(cache=True, nogil=True)
def _passed_through(
    before: np.ndarray, now: np.ndarray, slot: int, dt: float, table: np.ndarray
) -> None:
    """Charge this sample with a collision that began and ended since the last one."""
    apart = table[Row.SEPARATION.value, slot]
    _, least = sweep(before[c.EGO], now[c.EGO], before[slot], now[slot], apart, dt)
    if least <= 0.0:
        table[Row.SEPARATION.value, slot] = least
        table[Row.PRESENT.value, slot] = 1.0  # however far it has gone since


@njit(cache=True, nogil=True)
def _traffic(
    vehicles: np.ndarray,
    order: np.ndarray,
    table: np.ndarray,
    occupied: np.ndarray,
    slowest: np.ndarray,
) -> None:
    """Sweep from the front, keeping each lane's lowest speeds so far. The ego's never counts."""
    lanes, count = slowest.shape
    for lane in range(lanes):
        for rank in range(count):
            slowest[lane, rank] = math.inf
    for slot in order:
        if vehicles[slot, c.PRESENT] == 0.0:
            continue
        for lane in range(lanes):
            if not occupied[slot, lane]:
                continue
            row = Row.TRAFFIC_SPEED.value
            table[row, slot] = min(table[row, slot], slowest[lane, count - 1])
            if table[Row.PRESENT.value, slot] > 0.0:
                speed = table[Row.FORWARD_SPEED.value, slot]
                for rank in range(count):
                    if speed < slowest[lane, rank]:
                        speed, slowest[lane, rank] = slowest[lane, rank], speed
