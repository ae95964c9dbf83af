"""Moves an entity along its lane, and across it in a lane change or toward a lane offset."""

import math

from stlams_ros.driving.road import grid_index, to_map, wrap_angle
from stlams_ros.driving.storyboard.lanes import lane_centre, piece_at
from stlams_ros.driving.storyboard.positions import way_of
from stlams_ros.driving.storyboard.records import (
    NONE,
    Act,
    Dimension,
    Record,
    Reference,
    Story,
    kernel,
)
from stlams_ros.driving.storyboard.shapes import rise, share_of, slope

_STEEPEST = 1.0 - 1e-6  # sine of a heading; at a right angle the entity's way would be lost


@kernel
def follow_lane(story: Story, entity: Record, distance: float) -> None:
    """Move `distance` the way that the entity faces, at its offset from its lane's centre."""
    line, ahead = story.line, way_of(entity) * distance
    curvature = line.curvature[grid_index(line, entity.s + 0.5 * ahead)]
    entity.s += ahead / max(1.0 - curvature * entity.t, 0.5)
    entity.t = lane_centre(story.lanes, entity.lane, entity.s) + entity.offset
    entity.x, entity.y, road_yaw = to_map(line, entity.s, entity.t)
    entity.yaw += wrap_angle(road_yaw + entity.heading - entity.yaw)


@kernel
def target_offset(story: Story, entity: Record, action: Record) -> float:
    """Return where a lateral action ends, from the centre of the entity's lane."""
    if action.kind == Act.LANE_OFFSET and action.reference == Reference.DELTA:
        other = story.entities[action.other]
        centre = lane_centre(story.lanes, entity.lane, other.s)
        return other.t + way_of(other) * action.offset - centre
    return story.lanes[piece_at(story.lanes, entity.s), 0].sign * action.offset


@kernel
def move_across(story: Story, entity: Record, action: Record, distance: float, dt: float) -> None:
    """Go `distance` along a path whose offset from the lane's centre follows the action's shape."""
    if action.continuous:
        entity.path_to = target_offset(story, entity, action)
    change, span, travel = entity.path_to - entity.path_from, entity.path_span, abs(distance)
    rate = change * slope(action.shape, share_of(entity.path_progress, span)) / span
    by_distance = action.dimension == Dimension.DISTANCE
    if span == 0.0:
        rate = 0.0
    elif by_distance:
        entity.path_progress += travel / math.hypot(1.0, rate)
    elif action.kind == Act.LANE_CHANGE and not travel > abs(rate) * dt:
        entity.path_progress += travel / abs(rate) if travel > 0.0 else 0.0  # it cannot slide
    else:
        entity.path_progress += dt
    u = share_of(entity.path_progress, span)
    sideways = entity.path_from + change * rise(action.shape, u) - entity.offset
    entity.offset += sideways
    if span > 0.0:
        travel = math.sqrt(max(travel * travel - sideways * sideways, 0.0))
    rate = change * slope(action.shape, u) / span if u < 1.0 else 0.0
    if by_distance:
        angle = math.atan(rate) * math.copysign(1.0, entity.speed)
    else:
        sine = rate / entity.speed if entity.speed != 0.0 else 0.0
        angle = math.asin(max(min(sine, _STEEPEST), -_STEEPEST))
    if entity.speed != 0.0 or u == 1.0:
        entity.heading = angle if way_of(entity) > 0 else wrap_angle(math.pi - angle)
    follow_lane(story, entity, math.copysign(travel, distance))
    if u == 1.0 and not action.continuous:
        entity.path_action, entity.changed = NONE, 1
