"""Polylines and clothoids. A segment's ends are worked out when an entity enters it."""

import math
from typing import NamedTuple

from stlams_ros.driving.road import wrap_angle
from stlams_ros.driving.storyboard.positions import (
    Anchor,
    Pose,
    anchor_of,
    keep_lane,
    locate,
    move_to,
    on_road,
    oriented,
    place,
)
from stlams_ros.driving.storyboard.records import NONE, Place, Record, Story, Timing, kernel

_PANEL_TURN = 0.1  # rad in one panel of Simpson's rule; the error is then below 1e-7 of the length
_SEARCH_STEP = 1.0  # m


class Span(NamedTuple):
    """A segment on the map."""

    x: float
    y: float
    yaw: float
    length: float
    first_yaw: float  # of the entity at each end, or NaN if it faces along the segment
    last_yaw: float


@kernel
def _span(story: Story, index: int, anchor: Anchor, x: float, y: float, yaw: float) -> Span:
    """`x`, `y` and `yaw` are where a segment with no start of its own begins."""
    segment = story.segments[index]
    if segment.start != NONE:
        x, y, yaw, _, _, _ = locate(story, segment.start, anchor)
    if segment.end == NONE:
        return Span(x, y, yaw + segment.turn, segment.length, math.nan, math.nan)
    end = locate(story, segment.end, anchor)
    length = math.hypot(end.x - x, end.y - y)
    first_yaw = yaw if story.positions[segment.start].oriented else math.nan
    last_yaw = end.yaw if story.positions[segment.end].oriented else first_yaw
    direction = math.atan2(end.y - y, end.x - x) if length > 0.0 else math.nan
    return Span(x, y, direction, length, first_yaw, last_yaw)


@kernel
def _point(segment: Record, span: Span, along: float) -> tuple[float, float, float]:
    """Return x, y and the segment's direction, `along` metres into it."""
    if span.length == 0.0:
        return span.x, span.y, span.yaw
    start = segment.curvature_start
    slope = (segment.curvature_end - start) / span.length
    panels = 1 + int(max(abs(start), abs(segment.curvature_end)) * abs(along) / _PANEL_TURN)
    x, y, half = span.x, span.y, 0.5 * along / panels
    for node in range(2 * panels + 1):
        u = node * half
        weight = half / 3.0 * (1.0 if node == 0 or node == 2 * panels else 2.0 + 2.0 * (node % 2))
        direction = span.yaw + u * (start + 0.5 * slope * u)
        x, y = x + weight * math.cos(direction), y + weight * math.sin(direction)
    return x, y, span.yaw + along * (start + 0.5 * slope * along)


@kernel
def locate_any(story: Story, index: int) -> Pose:
    """Return the pose of any position, with its s and t, as the entities are now."""
    position = story.positions[index]
    anchor = anchor_of(story, position.other)
    if position.kind != Place.TRAJECTORY:
        return on_road(story, locate(story, index, anchor))
    x, y, yaw, left = 0.0, 0.0, 0.0, position.along
    for segment in range(position.first, position.last):
        span = _span(story, segment, anchor, x, y, yaw)
        if span.length > 0.0:
            x, y, yaw = _point(story.segments[segment], span, min(left, span.length))
            left -= span.length
            if left <= 0.0:
                break
    x, y = x - position.across * math.sin(yaw), y + position.across * math.cos(yaw)
    return on_road(story, Pose(x, y, oriented(position, yaw), math.nan, 0.0, NONE))


@kernel
def _current(entity: Record) -> Span:
    return Span(
        entity.segment_x,
        entity.segment_y,
        entity.segment_yaw,
        entity.path_span,
        entity.first_yaw,
        entity.last_yaw,
    )


@kernel
def _anchor(entity: Record) -> Anchor:
    """Relative positions refer to their entity as it was when the action started."""
    return Anchor(entity.anchor_s, entity.anchor_t, entity.anchor_yaw, NONE)


@kernel
def _enter(story: Story, entity: Record, index: int, x: float, y: float, yaw: float) -> None:
    span = _span(story, index, _anchor(entity), x, y, yaw)
    entity.segment, entity.path_span = index, span.length
    entity.segment_x, entity.segment_y = span.x, span.y
    entity.segment_yaw = yaw if math.isnan(span.yaw) else span.yaw
    entity.first_yaw, entity.last_yaw = span.first_yaw, span.last_yaw


@kernel
def begin_trajectory(story: Story, entity: Record, action: Record) -> None:
    """Put the entity where its trajectory starts."""
    entity.anchor_s, entity.anchor_t, entity.anchor_yaw, _ = anchor_of(story, action.other)
    _enter(story, entity, action.first, entity.x, entity.y, entity.yaw)
    start = Pose(entity.segment_x, entity.segment_y, entity.segment_yaw, math.nan, 0.0, NONE)
    if story.segments[action.first].start != NONE:
        place(story, entity, on_road(story, start))
    entity.path_progress = action.value
    entity.time_zero = action.offset + (entity.time if action.timing == Timing.RELATIVE else 0.0)
    if action.timing != Timing.UNTIMED and action.value > 0.0:
        _walk(story, entity, action, math.nan)
        segment = story.segments[entity.segment]
        share = entity.path_progress / entity.path_span if entity.path_span > 0.0 else 0.0
        passed = segment.time_start + share * (segment.time_end - segment.time_start)
        entity.time_zero -= action.scale * (passed - story.segments[action.first].time_start)
    follow_trajectory(story, entity, action, 0.0, entity.time)


@kernel
def _walk(story: Story, entity: Record, action: Record, time: float) -> bool:
    """Go on to the segment that holds `time` or, if that is NaN, the entity's progress.

    Return whether the trajectory has ended.
    """
    while True:
        segment = story.segments[entity.segment]
        if time < segment.time_end or (
            math.isnan(time) and entity.path_progress < entity.path_span
        ):
            return False
        if entity.segment + 1 == action.last:
            return True
        x, y, yaw = _point(segment, _current(entity), entity.path_span)
        entity.path_progress -= entity.path_span
        _enter(story, entity, entity.segment + 1, x, y, yaw)


@kernel
def follow_trajectory(
    story: Story, entity: Record, action: Record, distance: float, time: float
) -> None:
    """Move `distance` along the trajectory or, if it is timed, to where it is at `time`."""
    timed = action.timing != Timing.UNTIMED
    own_time = (time - entity.time_zero) / action.scale if timed else math.nan
    entity.path_progress += abs(distance)
    ended = _walk(story, entity, action, own_time)
    segment, span = story.segments[entity.segment], _current(entity)
    if timed:
        duration = segment.time_end - segment.time_start
        share = (own_time - segment.time_start) / duration if duration > 0.0 else 1.0
        entity.path_progress = max(share, 0.0) * span.length
        moves = duration > 0.0 and share >= 0.0
        entity.speed = span.length / (duration * action.scale) if moves else 0.0
    along = min(entity.path_progress, span.length)
    x, y, direction = _point(segment, span, along)
    yaw = direction + (math.pi if entity.speed < 0.0 else 0.0)
    if not math.isnan(span.first_yaw):
        share = along / span.length if span.length > 0.0 else 0.0
        yaw = span.first_yaw + share * wrap_angle(span.last_yaw - span.first_yaw)
        if timed and span.length > 0.0 and math.cos(yaw - direction) < -1e-6:
            entity.speed = -entity.speed
    move_to(story.line, entity, x, y, yaw)
    if ended:
        entity.path_action, entity.changed = NONE, 1
        entity.speed_action = NONE if timed else entity.speed_action
        keep_lane(story, entity, NONE)


@kernel
def distance_along(story: Story, entity: Record, action: Record, x: float, y: float) -> float:
    """Return how far the entity has to go on its trajectory to come nearest to a point."""
    span, passed = _current(entity), -entity.path_progress
    found, least = 0.0, math.inf
    for index in range(entity.segment, action.last):
        segment, count = story.segments[index], 1 + int(span.length / _SEARCH_STEP)
        at_x, at_y, yaw = span.x, span.y, span.yaw
        for sample in range(count + 1):
            along = span.length * sample / count
            at_x, at_y, yaw = _point(segment, span, along)
            if span.length > 0.0 and math.hypot(x - at_x, y - at_y) < least:
                least = math.hypot(x - at_x, y - at_y)
                found = passed + along + (x - at_x) * math.cos(yaw) + (y - at_y) * math.sin(yaw)
        passed += span.length
        if index + 1 < action.last:
            span = _span(story, index + 1, _anchor(entity), at_x, at_y, yaw)
    return found
