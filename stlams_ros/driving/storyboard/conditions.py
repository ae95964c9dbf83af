"""Triggers. A condition is looked at only while its element waits for it.

An edge, or a transition, holds for one instant. The first look at a condition shows no edge.
"""

import math

from stlams_ros.driving import columns as c
from stlams_ros.driving.rules.boxes import separation
from stlams_ros.driving.storyboard.distances import box_of, distance_between, point_box
from stlams_ros.driving.storyboard.records import (
    MAX_PENDING,
    NEVER,
    NONE,
    Direction,
    Edge,
    Fault,
    Measure,
    Record,
    Rule,
    Story,
    Transition,
    fail,
    kernel,
)
from stlams_ros.driving.storyboard.trajectories import locate_any

_EQUAL = 1e-9  # values that differ by less are equal: 30 steps of 0.1 s make 3 s
_UNSEEN = -1
_SPEED_CHANGE = 1.0  # m/s by which a closing speed may have been higher earlier in the step


@kernel
def _compare(rule: int, value: float, limit: float) -> bool:
    """An undefined value, NaN, keeps no rule."""
    if abs(value - limit) <= _EQUAL:
        return rule == Rule.EQUAL or rule == Rule.AT_LEAST or rule == Rule.AT_MOST
    if value > limit:
        return rule == Rule.UNEQUAL or rule == Rule.GREATER or rule == Rule.AT_LEAST
    return value < limit and (rule == Rule.UNEQUAL or rule == Rule.LESS or rule == Rule.AT_MOST)


@kernel
def _speed(story: Story, condition: Record, entity: Record) -> float:
    if condition.other == NONE:
        return 0.0 if condition.direction == Direction.LATERAL else entity.speed
    other = story.entities[condition.other]
    if condition.direction == Direction.LATERAL:
        return entity.speed * math.sin(entity.yaw - other.yaw)
    along = condition.direction == Direction.LONGITUDINAL
    return entity.speed * (math.cos(entity.yaw - other.yaw) if along else 1.0) - other.speed


@kernel
def _nearest(story: Story, condition: Record, index: int) -> tuple[float, float]:
    """Return the least separation from the entities that count, and their top relative speed."""
    least, fastest, entity = math.inf, 0.0, story.entities[index]
    own = box_of(story.line, entity, story.bodies[index], True)
    for other in range(len(story.entities)):
        theirs, body = story.entities[other], story.bodies[other]
        counts = other == condition.other or body.category == condition.which
        if counts and other != index and theirs.present:
            least = min(least, separation(own, box_of(story.line, theirs, body, True)))
            turn = theirs.yaw - entity.yaw
            ahead, across = theirs.speed * math.cos(turn), theirs.speed * math.sin(turn)
            fastest = max(fastest, math.hypot(ahead - entity.speed, across))
    return least, fastest


@kernel
def _measure(story: Story, condition: Record, index: int) -> tuple[float, float]:
    """Return what the condition compares for one entity, and how fast a distance changes."""
    kind, entity, now = condition.kind, story.entities[index], story.clock.time
    if not entity.present or (
        condition.other != NONE and not story.entities[condition.other].present
    ):
        return math.nan, 0.0
    if kind == Measure.SPEED:
        return _speed(story, condition, entity), 0.0
    if kind == Measure.ACCELERATION:
        lateral = condition.direction == Direction.LATERAL
        return entity.speed * entity.yaw_rate if lateral else entity.acceleration, 0.0
    if kind == Measure.TRAVELED:
        return entity.odometer, 0.0
    if kind == Measure.STANDSTILL or kind == Measure.END_OF_ROAD:
        since = entity.still_since if kind == Measure.STANDSTILL else entity.off_road_since
        return math.nan if since == NEVER else now - since, 0.0
    if kind == Measure.COLLISION:
        return _nearest(story, condition, index)
    freespace = condition.freespace != 0
    own = box_of(story.line, entity, story.bodies[index], freespace)
    if condition.other == NONE:
        x, y, _, s, t, _ = locate_any(story, condition.position)
        theirs = point_box(x, y, s, t, own[c.YAW], own[c.HEADING])
    else:
        other, body = story.entities[condition.other], story.bodies[condition.other]
        theirs = box_of(story.line, other, body, freespace)
    distance, closing, ahead = distance_between(own, theirs, condition.frame, condition.direction)
    if kind == Measure.HEADWAY:
        return distance / entity.speed if ahead and entity.speed > _EQUAL else math.nan, 0.0
    if kind == Measure.TIME_TO_COLLISION:
        return distance / closing if distance > 0.0 and closing > _EQUAL else math.nan, 0.0
    passing = abs(entity.speed) + abs(theirs[c.SPEED])
    return distance, passing if condition.direction == Direction.TOTAL else abs(closing)


@kernel
def _last_transition(status: Record, which: int) -> float:
    if which == Transition.START:
        return status.started
    if which == Transition.END:
        return status.ended
    return status.stopped if which == Transition.STOP else status.skipped


@kernel
def _holds(story: Story, index: int, dt: float) -> tuple[bool, bool]:
    """Return whether a condition holds, and whether it may have come and gone in the last `dt`."""
    condition = story.conditions[index]
    kind = condition.kind
    if kind == Measure.TIME:
        return _compare(condition.rule, story.clock.time, condition.value), False
    if kind == Measure.VARIABLE:
        return _compare(condition.rule, story.variables[condition.other], condition.value), False
    if kind == Measure.STATE:
        return story.statuses[condition.other].phase == condition.which, False
    if kind == Measure.TRANSITION:
        when = _last_transition(story.statuses[condition.other], condition.which)
        return when > story.memories[index].seen, False
    kept, is_close = 0, False
    for subject in range(condition.first, condition.last):
        value, rate = _measure(story, condition, story.subjects[subject].entity)
        kept += _compare(condition.rule, value, condition.value)
        if kind >= Measure.DISTANCE:
            is_close |= abs(value - condition.value) < (rate + _SPEED_CHANGE) * dt
    return kept == condition.last - condition.first if condition.all else kept > 0, is_close


@kernel
def arm(story: Story, first: int, last: int, armed: bool) -> None:
    """Start or stop looking at a trigger's conditions, with no memory of earlier looks."""
    for index in range(first, last):
        memory = story.memories[index]
        memory.armed, memory.last, memory.level, memory.pending = armed, _UNSEEN, 0, 0
        memory.pulse, memory.seen = NEVER, story.clock.time - _EQUAL


@kernel
def _is_due(story: Story, index: int) -> bool:
    if story.memories[index].pending == 0:
        return False
    return story.queues[story.conditions[index].queue, 0] <= story.clock.time + _EQUAL


@kernel
def survey(story: Story, dt: float) -> tuple[bool, bool]:
    """Return whether any condition has changed, and whether one may have changed twice."""
    changed = is_close = False
    for index in range(len(story.conditions)):
        if story.memories[index].armed:
            holds, close = _holds(story, index, dt)
            changed |= holds != (story.memories[index].last == 1) or _is_due(story, index)
            is_close |= close
    return changed, is_close


@kernel
def _look(story: Story, index: int) -> bool:
    """Return the condition's value after its edge and its delay, and remember what was seen."""
    condition, memory, now = story.conditions[index], story.memories[index], story.clock.time
    holds, edge = _holds(story, index, 0.0)[0], condition.edge
    is_level = edge == Edge.NONE and condition.kind != Measure.TRANSITION
    changes = holds != (memory.last == 1)
    if condition.kind == Measure.TRANSITION:
        memory.seen = now if holds else memory.seen
        holds = False
    elif not is_level:
        changes &= memory.last != _UNSEEN and (
            edge == Edge.EITHER or holds == (edge == Edge.RISING)
        )
    memory.last = holds
    if condition.queue == NONE:
        memory.pulse = now if changes else memory.pulse
        return holds if is_level else memory.pulse == now
    queue = story.queues[condition.queue]
    if changes and memory.pending == MAX_PENDING:
        fail(story.clock, Fault.TOO_MANY_CHANGES, index)
    elif changes:
        queue[memory.pending] = now + condition.delay
        memory.pending += 1
    while _is_due(story, index):
        memory.pending -= 1
        for later in range(memory.pending):
            queue[later] = queue[later + 1]
        memory.level = is_level and not memory.level
        if memory.level or not is_level:
            memory.pulse = now
    return memory.level == 1 or memory.pulse == now


@kernel
def fires(story: Story, first: int, last: int) -> bool:
    """Look at a trigger: all conditions of any one group must hold."""
    fired, group_holds = False, True
    for index in range(first, last):
        group_holds &= _look(story, index)
        if index + 1 == last or story.conditions[index + 1].group != story.conditions[index].group:
            fired, group_holds = fired or group_holds, True
    return fired
