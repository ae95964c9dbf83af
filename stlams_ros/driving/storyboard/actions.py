"""Starts and ends actions. An entity has one action for its speed and one for its path."""

import math

from stlams_ros.driving.storyboard.lanes import lane_with_id, neighbour, piece_at
from stlams_ros.driving.storyboard.lateral import follow_lane, move_across, target_offset
from stlams_ros.driving.storyboard.motion import note_standstill
from stlams_ros.driving.storyboard.positions import anchor_of, keep_lane, lane_of, place, way_of
from stlams_ros.driving.storyboard.records import (
    EGO,
    NONE,
    Act,
    Dimension,
    Fault,
    Record,
    Shape,
    Story,
    Timing,
    fail,
    kernel,
)
from stlams_ros.driving.storyboard.shapes import span_at_rate
from stlams_ros.driving.storyboard.speed import ADJUSTING, ON_TIME, distance_error, target_speed
from stlams_ros.driving.storyboard.trajectories import begin_trajectory, distance_along, locate_any


@kernel
def is_running(story: Story, index: int) -> bool:
    actor = story.actions[index].actor
    if actor == NONE:
        return False
    return story.entities[actor].speed_action == index or story.entities[actor].path_action == index


@kernel
def stop_action(story: Story, index: int) -> None:
    """Cut an action short, if it is running. Its entity goes on along the lane at its speed."""
    if index == NONE or not is_running(story, index):
        return
    entity = story.entities[story.actions[index].actor]
    story.statuses[story.actions[index].element].stopped = story.clock.time
    if entity.speed_action == index:
        entity.speed_action = NONE
    if entity.path_action == index:
        entity.path_action = NONE
        keep_lane(story, entity, NONE)


@kernel
def start_action(story: Story, index: int) -> None:
    action = story.actions[index]
    kind = action.kind
    if kind == Act.SET:
        story.variables[action.other] = action.target
    elif kind == Act.ADD:
        story.variables[action.other] += action.target
    elif kind == Act.MULTIPLY:
        story.variables[action.other] *= action.target
    elif kind == Act.CONTROL:
        hand_over(story, action.longitudinal, action.lateral, index)
    elif kind != Act.NOTHING:
        _start_private(story, story.entities[action.actor], action, index)
        note_standstill(story, story.entities[action.actor], story.clock.time)


@kernel
def hand_over(story: Story, longitudinal: int, lateral: int, culprit: int) -> None:
    """Give the ego's domains to the planner (1), take them back (0), or leave them (NONE)."""
    clock, ego = story.clock, story.entities[EGO]
    if story.setup.scripted:
        return
    if longitudinal == 1:
        stop_action(story, ego.speed_action)
        if ego.speed < 0.0:
            fail(clock, Fault.REVERSING, culprit)
    if lateral == 1:
        stop_action(story, ego.path_action)
    elif lateral == 0 and clock.planned_path:
        keep_lane(story, ego, NONE)
    clock.planned_speed = clock.planned_speed if longitudinal == NONE else longitudinal
    clock.planned_path = clock.planned_path if lateral == NONE else lateral


@kernel
def _start_private(story: Story, entity: Record, action: Record, index: int) -> None:
    kind, clock = action.kind, story.clock
    if action.other != NONE and not story.entities[action.other].present:
        fail(clock, Fault.ABSENT_ENTITY, index)
        return
    if kind == Act.TELEPORT or kind == Act.DELETE:
        stop_action(story, entity.path_action)
        if kind == Act.TELEPORT:
            place(story, entity, locate_any(story, action.position))
        else:
            stop_action(story, entity.speed_action)
            entity.present = 0
        return
    timed = kind == Act.TRAJECTORY and action.timing != Timing.UNTIMED
    takes_speed, takes_path = kind <= Act.SYNCHRONIZE or timed, kind > Act.SYNCHRONIZE
    planned = (takes_speed and clock.planned_speed) or (takes_path and clock.planned_path)
    if action.actor == EGO and planned:
        return
    if takes_speed:
        stop_action(story, entity.speed_action)
        entity.speed_action = index
    if takes_path:
        stop_action(story, entity.path_action)
        entity.path_action = index
    if kind == Act.SPEED:
        _start_speed(story, entity, action)
    elif kind == Act.DISTANCE:
        _start_distance(story, entity, action)
    elif kind == Act.SYNCHRONIZE:
        _start_synchronizing(story, entity, action)
    elif kind == Act.TRAJECTORY:
        begin_trajectory(story, entity, action)
    else:
        _start_lateral(story, entity, action, index)


@kernel
def _start_speed(story: Story, entity: Record, action: Record) -> None:
    speed, target, body = entity.speed, target_speed(story, action), story.bodies[action.actor]
    span = action.value
    if action.dimension == Dimension.RATE:
        span = span_at_rate(action.shape, target - speed, action.value)
    elif action.dimension == Dimension.DISTANCE and target != speed:
        reverses = target * speed < 0.0
        mean = (target**2 + speed**2) / abs(target - speed) if reverses else abs(target + speed)
        span = 2.0 * action.value / mean
    elif action.dimension == Dimension.DISTANCE:
        span = 0.0
    if action.shape == Shape.STEP or span == 0.0:
        entity.speed, span = target, 0.0
        entity.speed_action = entity.speed_action if action.continuous else NONE
    else:
        limit = body.max_acceleration if target > speed else body.max_deceleration
        span = max(span, span_at_rate(action.shape, target - speed, limit))
    entity.speed_from, entity.speed_to = speed, target
    entity.speed_progress, entity.speed_span = 0.0, span


@kernel
def _start_distance(story: Story, entity: Record, action: Record) -> None:
    if math.isinf(action.max_acceleration):
        for _ in range(3):  # in a bend, the entity's own axis turns as it moves
            follow_lane(story, entity, distance_error(story, entity, action))
        entity.speed = story.entities[action.other].speed
        entity.speed_action = entity.speed_action if action.continuous else NONE


@kernel
def _goal(story: Story, entity: Record, position: int) -> tuple[float, float]:
    """Return the odometer's reading at a position, if on a trajectory, and the position's s."""
    pose, path = locate_any(story, position), entity.path_action
    if path == NONE or story.actions[path].kind != Act.TRAJECTORY:
        return math.nan, pose.s
    ahead = distance_along(story, entity, story.actions[path], pose.x, pose.y)
    return entity.odometer + ahead, pose.s


@kernel
def _start_synchronizing(story: Story, entity: Record, action: Record) -> None:
    master = story.entities[action.other]
    entity.goal, entity.goal_s = _goal(story, entity, action.position)
    entity.master_goal, entity.master_goal_s = _goal(story, master, action.master_position)
    # At the very start no speed has been seen yet, so the entity may take the one that it needs.
    entity.approach = ON_TIME if story.clock.time == 0.0 else ADJUSTING


@kernel
def _start_lateral(story: Story, entity: Record, action: Record, index: int) -> None:
    if action.kind == Act.LANE_CHANGE:
        lanes, steps = story.lanes, int(action.target)
        if action.other == NONE:
            lane = lane_with_id(lanes, entity.s, lanes[piece_at(lanes, entity.s), 0].sign * steps)
        else:
            other, own = story.entities[action.other], anchor_of(story, action.other)
            lane = neighbour(lanes, lane_of(story, own), other.s, way_of(other) * steps)
        if lane == NONE:
            fail(story.clock, Fault.NO_TARGET_LANE, index)
        keep_lane(story, entity, lane)
    entity.path_from, entity.path_to = entity.offset, target_offset(story, entity, action)
    change, span = entity.path_to - entity.path_from, action.value
    if action.kind == Act.LANE_OFFSET:
        # `value` is the peak acceleration. A straight ramp has none, and takes the cubic's time.
        peak = 0.5 * math.pi**2 if action.shape == Shape.SINUSOIDAL else 6.0
        span = math.sqrt(peak * abs(change) / action.value) if change != 0.0 else 0.0
    elif action.dimension == Dimension.RATE:
        span = span_at_rate(action.shape, change, action.value)
    entity.path_progress, entity.path_span = 0.0, 0.0 if action.shape == Shape.STEP else span
    if entity.path_span == 0.0:
        move_across(story, entity, action, 0.0, 0.0)
