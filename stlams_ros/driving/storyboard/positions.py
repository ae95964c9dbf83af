"""Turns OpenSCENARIO's positions into poses, and puts entities there."""

import math
from typing import NamedTuple

from stlams_ros.driving.road import ReferenceLine, grid_of, to_lane, to_map, wrap_angle
from stlams_ros.driving.storyboard.lanes import (
    lane_centre,
    lane_with_id,
    nearest_lane,
    neighbour,
    piece_at,
)
from stlams_ros.driving.storyboard.records import NONE, Fault, Place, Record, Story, fail, kernel

_SEARCH_STRIDE = 4  # grid points; the projection finishes the search


class Pose(NamedTuple):
    x: float
    y: float
    yaw: float
    s: float  # NaN where the position was not given on the road
    t: float
    lane: int  # or NONE


class Anchor(NamedTuple):
    """The entity that a relative position refers to."""

    s: float
    t: float
    yaw: float
    lane: int  # or NONE, for the nearest


@kernel
def anchor_of(story: Story, index: int) -> Anchor:
    entity = story.entities[max(index, 0)]
    free = entity.path_action != NONE or (index == 0 and story.clock.planned_path)
    return Anchor(entity.s, entity.t, entity.yaw, NONE if free else entity.lane)


@kernel
def lane_of(story: Story, anchor: Anchor) -> int:
    return nearest_lane(story.lanes, anchor.s, anchor.t) if anchor.lane == NONE else anchor.lane


@kernel
def way_of(entity: Record) -> int:
    """Return 1 if the entity faces along s, and -1 if it faces against it."""
    return 1 if abs(entity.heading) <= 0.5 * math.pi + 1e-6 else -1


@kernel
def locate(story: Story, index: int, anchor: Anchor) -> Pose:
    """Return the pose of any position but one on a trajectory."""
    position = story.positions[index]
    kind, along, across = position.kind, position.along, position.across
    if kind == Place.WORLD:
        return Pose(along, across, position.heading, math.nan, 0.0, NONE)
    if kind == Place.RELATIVE_WORLD or kind == Place.RELATIVE_OBJECT:
        x, y, _ = to_map(story.line, anchor.s, anchor.t)
        turn = anchor.yaw if kind == Place.RELATIVE_OBJECT else 0.0
        x += along * math.cos(turn) - across * math.sin(turn)
        y += along * math.sin(turn) + across * math.cos(turn)
        return Pose(x, y, oriented(position, anchor.yaw), math.nan, 0.0, NONE)
    s, t, lane, way = _on_road(story, position, anchor)
    if kind != Place.ROAD and kind != Place.RELATIVE_ROAD:
        if lane == NONE:
            fail(story.clock, Fault.NO_SUCH_LANE, index)
            lane = 0
        t += lane_centre(story.lanes, lane, s)
        if kind != Place.RELATIVE_LANE:
            way = story.lanes[piece_at(story.lanes, s), lane].traffic
    x, y, road_yaw = to_map(story.line, s, t)
    return Pose(x, y, oriented(position, road_yaw + (math.pi if way < 0 else 0.0)), s, t, lane)


@kernel
def _on_road(story: Story, position: Record, anchor: Anchor) -> tuple[float, float, int, int]:
    """Return s, t (from the lane's centre if there is one), the lane, and the way of its road."""
    lanes, kind = story.lanes, position.kind
    if kind == Place.ROAD or kind == Place.LANE:
        s = position.along
        sign = lanes[piece_at(lanes, s), 0].sign
        lane = lane_with_id(lanes, s, sign * position.lane) if kind == Place.LANE else NONE
        return s, sign * position.across, lane, sign
    own, piece = lane_of(story, anchor), piece_at(lanes, anchor.s)
    sign = lanes[piece, own].traffic if kind == Place.RELATIVE_ALONG_LANE else lanes[piece, 0].sign
    s = anchor.s + sign * position.along
    if kind == Place.RELATIVE_ROAD:
        return s, anchor.t + sign * position.across, NONE, sign
    if kind == Place.RELATIVE_ALONG_LANE:
        first_yaw, centre = to_map(story.line, anchor.s, 0.0)[2], lane_centre(lanes, own, anchor.s)
        for _ in range(4):  # a lane's centre is shorter than the reference line inside a bend
            turn = to_map(story.line, s, 0.0)[2] - first_yaw
            s = anchor.s + sign * position.along + centre * turn
    return s, sign * position.across, neighbour(lanes, own, s, sign * position.lane), sign


@kernel
def oriented(position: Record, reference: float) -> float:
    return position.heading if position.absolute else reference + position.heading


@kernel
def on_road(story: Story, pose: Pose) -> Pose:
    """Return the pose with its s and t."""
    if not math.isnan(pose.s):
        return pose
    hint = _nearest_s(story.line, story.setup.road_start, pose.x, pose.y)
    s, t, _ = to_lane(story.line, pose.x, pose.y, hint)
    return Pose(pose.x, pose.y, pose.yaw, s, t, NONE)


@kernel
def _nearest_s(line: ReferenceLine, road_start: float, x: float, y: float) -> float:
    first, points, zero = grid_of(line, road_start)
    nearest, least = 0, math.inf
    for i in range(int(zero), points, _SEARCH_STRIDE):
        distance = math.hypot(line.x[first + i] - x, line.y[first + i] - y)
        if distance < least - line.ds * _SEARCH_STRIDE * 0.5:  # of two laps, the first counts
            nearest, least = i, distance
    return road_start + (nearest - zero) * line.ds


@kernel
def place(story: Story, entity: Record, pose: Pose) -> None:
    """Put an entity at a pose that has its s and t."""
    entity.x, entity.y, entity.yaw, entity.s, entity.t = pose.x, pose.y, pose.yaw, pose.s, pose.t
    entity.heading = wrap_angle(pose.yaw - to_map(story.line, pose.s, 0.0)[2])
    entity.present = 1
    keep_lane(story, entity, pose.lane)


@kernel
def keep_lane(story: Story, entity: Record, lane: int) -> None:
    """Let the entity go on from where it is, parallel to this lane or to the nearest one."""
    entity.lane = nearest_lane(story.lanes, entity.s, entity.t) if lane == NONE else lane
    entity.offset = entity.t - lane_centre(story.lanes, entity.lane, entity.s)


@kernel
def move_to(line: ReferenceLine, entity: Record, x: float, y: float, yaw: float) -> None:
    """Move an entity a short way, wherever the lanes lead."""
    entity.s, entity.t, road_yaw = to_lane(line, x, y, entity.s)
    entity.x, entity.y, entity.heading = x, y, wrap_angle(yaw - road_yaw)
    entity.yaw += wrap_angle(yaw - entity.yaw)
