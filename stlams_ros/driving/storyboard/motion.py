"""Moves all entities over a time in which nothing triggers. Only their own records change."""

import math

from stlams_ros.driving.single_track import chord_of, limit_acceleration, limit_yaw_rate
from stlams_ros.driving.storyboard.lateral import follow_lane, move_across
from stlams_ros.driving.storyboard.positions import move_to
from stlams_ros.driving.storyboard.records import EGO, NEVER, NONE, Act, Record, Story, kernel
from stlams_ros.driving.storyboard.speed import change_speed, keep_distance, synchronize
from stlams_ros.driving.storyboard.trajectories import follow_trajectory

_STANDING = 0.01  # m/s


@kernel
def move_all(story: Story, until: float) -> None:
    """An entity that keeps to another's speed or place moves after that one."""
    entities, waiting, stuck = story.entities, True, False
    while waiting:
        waiting, moved = False, False
        for index in range(len(entities)):
            entity = entities[index]
            if entity.time == until:
                continue
            if not stuck and _waits(story, entity, until):
                waiting = True
                continue
            if entity.present:
                _move(story, entity, index, until - entity.time)
                note_standstill(story, entity, until)
            entity.time, moved, stuck = until, True, False
        stuck = not moved  # entities that keep to one another: any may go first


@kernel
def _waits(story: Story, entity: Record, until: float) -> bool:
    for index in (entity.speed_action, entity.path_action):
        if index != NONE:
            action = story.actions[index]
            follows = action.kind == Act.DISTANCE or (action.continuous and action.other != NONE)
            if follows and story.entities[action.other].time != until:
                return True
    return False


@kernel
def note_standstill(story: Story, entity: Record, now: float) -> None:
    """Note since when the entity has stood, and since when it has been past the road's end."""
    if abs(entity.speed) > _STANDING:
        entity.still_since = NEVER
    elif entity.still_since == NEVER:
        entity.still_since = now
    if 0.0 <= entity.s - story.setup.road_start <= story.setup.road_length:
        entity.off_road_since = NEVER
    elif entity.off_road_since == NEVER:
        entity.off_road_since = now


@kernel
def _move(story: Story, entity: Record, index: int, dt: float) -> None:
    speed, yaw, x, y = entity.speed, entity.yaw, entity.x, entity.y
    distance = _travel(story, entity, index, dt)
    if index == EGO and story.clock.planned_path:
        _steer(story, entity, distance, dt)
    elif entity.path_action == NONE:
        if distance != 0.0:
            follow_lane(story, entity, distance)
    elif story.actions[entity.path_action].kind == Act.TRAJECTORY:
        action = story.actions[entity.path_action]
        follow_trajectory(story, entity, action, distance, entity.time + dt)
        distance = math.hypot(entity.x - x, entity.y - y)
    else:
        move_across(story, entity, story.actions[entity.path_action], distance, dt)
    entity.odometer += abs(distance)
    entity.acceleration, entity.yaw_rate = (entity.speed - speed) / dt, (entity.yaw - yaw) / dt


@kernel
def _travel(story: Story, entity: Record, index: int, dt: float) -> float:
    """Change the entity's speed, and return the distance that it covers."""
    if index == EGO and story.clock.planned_speed:
        body, speed = story.bodies[EGO], entity.speed
        acceleration = limit_acceleration(
            story.clock.acceleration, speed, body.max_speed,
            body.max_acceleration, body.max_deceleration, dt,
        )  # fmt: skip
        entity.speed = max(speed + acceleration * dt, 0.0)
        return (speed + 0.5 * acceleration * dt) * dt
    if entity.speed_action != NONE:
        action = story.actions[entity.speed_action]
        if action.kind == Act.SPEED:
            return change_speed(story, entity, action, dt)
        if action.kind == Act.DISTANCE:
            return keep_distance(story, entity, action, dt)
        if action.kind == Act.SYNCHRONIZE:
            return synchronize(story, entity, action, dt)
    return entity.speed * dt


@kernel
def _steer(story: Story, ego: Record, distance: float, dt: float) -> None:
    limit = story.bodies[EGO].max_curvature
    yaw_rate = limit_yaw_rate(story.clock.yaw_rate, abs(distance) / dt, story.max_yaw_rate, limit)
    half_turn = 0.5 * yaw_rate * dt
    chord, course = chord_of(distance, half_turn), ego.yaw + half_turn
    x, y = ego.x + chord * math.cos(course), ego.y + chord * math.sin(course)
    move_to(story.line, ego, x, y, course + half_turn)
