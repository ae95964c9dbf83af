"""Distances between entities, in each of OpenSCENARIO's senses."""

import math
from typing import Any

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import ReferenceLine, grid_index, wrap_angle
from stlams_ros.driving.rules.boxes import separation
from stlams_ros.driving.storyboard.records import Direction, Frame, Record, kernel

Box = Any  # a tuple, laid out as a row of the world, with the storyboard's s and t


@kernel
def point_box(x: float, y: float, s: float, t: float, yaw: float, heading: float) -> Box:
    return 1.0, x, y, yaw, 0.0, 0.0, 0.0, s, t, heading, 0.0, 0.0, 0.0


@kernel
def box_of(line: ReferenceLine, entity: Record, body: Record, freespace: bool) -> Box:
    """Return the entity's bounding box or, without `freespace`, its reference point."""
    x, y, s, t, size = entity.x, entity.y, entity.s, entity.t, 1.0 if freespace else 0.0
    if freespace:
        cos, sin = math.cos(entity.yaw), math.sin(entity.yaw)
        x += body.centre_x * cos - body.centre_y * sin
        y += body.centre_x * sin + body.centre_y * cos
        cos, sin = math.cos(entity.heading), math.sin(entity.heading)
        ahead = body.centre_x * cos - body.centre_y * sin
        curvature = line.curvature[grid_index(line, s)]
        stretch = 1.0 / max(1.0 - curvature * t, 0.5)
        s += ahead * stretch
        t += body.centre_x * sin + body.centre_y * cos - 0.5 * curvature * stretch * ahead**2
        heading = entity.heading - curvature * stretch * ahead
    else:
        heading = entity.heading
    return (
        1.0, x, y, entity.yaw, entity.speed, entity.acceleration, entity.yaw_rate,
        s, t, heading, size * body.length, size * body.width, body.height,
    )  # fmt: skip


@kernel
def _reach(box: Box, angle: float) -> float:
    """Return half the box's extent along an axis at this angle to it."""
    return 0.5 * (box[c.LENGTH] * abs(math.cos(angle)) + box[c.WIDTH] * abs(math.sin(angle)))


@kernel
def offset_and_reach(a: Box, b: Box, frame: int, lateral: bool) -> tuple[float, float]:
    """Return how far b's centre is ahead of a's, or to its left, and how much the boxes fill."""
    turn = 0.5 * math.pi if lateral else 0.0
    if frame == Frame.ENTITY:
        axis = a[c.YAW] + turn
        offset = (b[c.X] - a[c.X]) * math.cos(axis) + (b[c.Y] - a[c.Y]) * math.sin(axis)
        return offset, _reach(a, turn) + _reach(b, b[c.YAW] - axis)
    offset = b[c.D] - a[c.D] if lateral else b[c.S] - a[c.S]
    if frame == Frame.LANE and not lateral:
        offset -= a[c.D] * wrap_angle(b[c.YAW] - b[c.HEADING] - a[c.YAW] + a[c.HEADING])
    if math.cos(a[c.HEADING]) < 0.0:
        offset = -offset
    return offset, _reach(a, a[c.HEADING] - turn) + _reach(b, b[c.HEADING] - turn)


@kernel
def distance_between(a: Box, b: Box, frame: int, direction: int) -> tuple[float, float, bool]:
    """Return the distance, the speed at which it shrinks, and whether b is ahead of a."""
    lateral = direction == Direction.LATERAL
    offset, reach = offset_and_reach(a, b, frame, lateral)
    if direction == Direction.TOTAL:
        distance = max(separation(a, b), 0.0)
        if a[c.LENGTH] == 0.0 and b[c.LENGTH] == 0.0:
            distance = math.hypot(b[c.X] - a[c.X], b[c.Y] - a[c.Y])
        axis = math.atan2(b[c.Y] - a[c.Y], b[c.X] - a[c.X])
        angle_a, angle_b, side = a[c.YAW] - axis, b[c.YAW] - axis, 1.0
    else:
        distance, side = max(abs(offset) - reach, 0.0), math.copysign(1.0, offset)
        turn = 0.5 * math.pi if lateral else 0.0
        if frame == Frame.ENTITY:
            angle_a, angle_b = -turn, b[c.YAW] - a[c.YAW] - turn
        else:
            turn += math.pi if math.cos(a[c.HEADING]) < 0.0 else 0.0
            angle_a, angle_b = a[c.HEADING] - turn, b[c.HEADING] - turn
    closing = side * (a[c.SPEED] * math.cos(angle_a) - b[c.SPEED] * math.cos(angle_b))
    return distance, closing, lateral or offset >= 0.0
