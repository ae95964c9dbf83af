"""How far an entity goes in a short time, by whichever action sets its speed."""

import math

from stlams_ros.driving.storyboard.distances import box_of, offset_and_reach
from stlams_ros.driving.storyboard.positions import way_of
from stlams_ros.driving.storyboard.records import NONE, Act, Record, Reference, Shape, Story, kernel
from stlams_ros.driving.storyboard.shapes import area, rise, share_of

# How a synchronized entity approaches its goal: it changes speed until one constant acceleration
# leads there in time, keeps to that, and at last holds its final speed.
ADJUSTING, ON_TIME, STEADY = range(3)
_ARRIVED = 1e-6  # m
_DISTANCE_REACHED = 0.1  # m
_STIFFNESS = 0.4  # 1/m; with the acceleration limit, the gain at which a distance is approached


@kernel
def target_speed(story: Story, action: Record) -> float:
    target = action.target
    if action.reference == Reference.DELTA:
        target += story.entities[action.other].speed
    elif action.reference == Reference.FACTOR:
        target *= story.entities[action.other].speed
    limit = story.bodies[action.actor].max_speed
    return max(min(target, limit), -limit)


@kernel
def accelerate(entity: Record, acceleration: float, dt: float) -> float:
    """Change the speed, which stops at 0, and return the distance."""
    speed = entity.speed
    if speed >= 0.0 > speed + acceleration * dt:
        entity.speed = 0.0
        return -0.5 * speed * speed / acceleration
    entity.speed = speed + acceleration * dt
    return (speed + 0.5 * acceleration * dt) * dt


@kernel
def _finish(entity: Record) -> None:
    entity.speed_action, entity.changed = NONE, 1


@kernel
def change_speed(story: Story, entity: Record, action: Record, dt: float) -> float:
    """A SpeedAction. The distance is the exact integral of its shape."""
    before, span = entity.speed_progress, entity.speed_span
    entity.speed_progress = after = before + dt
    if action.continuous:
        entity.speed_to = target_speed(story, action)
        if before >= span:
            body, wanted = story.bodies[action.actor], (entity.speed_to - entity.speed) / dt
            if action.shape != Shape.STEP:
                wanted = max(min(wanted, body.max_acceleration), -body.max_deceleration)
            entity.speed += wanted * dt
            return (entity.speed - 0.5 * wanted * dt) * dt
    change = entity.speed_to - entity.speed_from
    entity.speed = entity.speed_from + change * rise(action.shape, share_of(after, span))
    if after >= span and not action.continuous:
        _finish(entity)
    gained = area(action.shape, after, span) - area(action.shape, before, span)
    return entity.speed_from * dt + change * gained


@kernel
def distance_error(story: Story, entity: Record, action: Record) -> float:
    """Return how far the entity has to move forward to be at the action's distance."""
    other = story.entities[action.other]
    own = box_of(story.line, entity, story.bodies[action.actor], action.freespace != 0)
    theirs = box_of(story.line, other, story.bodies[action.other], action.freespace != 0)
    ahead, reach = offset_and_reach(own, theirs, action.frame, False)
    leading = action.leading if action.leading != 0 else (1 if ahead < 0.0 else -1)
    return ahead + leading * (action.target + action.time_gap * abs(other.speed) + reach)


@kernel
def keep_distance(story: Story, entity: Record, action: Record, dt: float) -> float:
    """A LongitudinalDistanceAction. The other entity has moved already."""
    other, error = story.entities[action.other], distance_error(story, entity, action)
    if math.isinf(action.max_acceleration):
        entity.speed = other.speed
        return error
    error -= entity.speed * dt
    gain = _STIFFNESS * (action.max_deceleration if error >= 0.0 else action.max_acceleration)
    wanted = gain * error + 2.0 * math.sqrt(gain) * (other.speed - entity.speed)
    wanted = min(wanted, action.max_acceleration, (action.max_speed - entity.speed) / dt)
    wanted = max(wanted, -action.max_deceleration)
    if wanted > 0.0:
        wanted = min(wanted, max(entity.acceleration, 0.0) + action.max_jerk * dt)
    else:
        wanted = max(wanted, min(entity.acceleration, 0.0) - action.max_braking_jerk * dt)
    if abs(error) < _DISTANCE_REACHED and not action.continuous:
        _finish(entity)
    return accelerate(entity, wanted, dt)


@kernel
def _left(story: Story, entity: Record, goal: float, goal_s: float) -> float:
    """Return the distance to a goal: along the trajectory that was being followed, or the road."""
    path = entity.path_action
    if path != NONE and story.actions[path].kind == Act.TRAJECTORY and not math.isnan(goal):
        return goal - entity.odometer
    return (goal_s - entity.s) * way_of(entity) * (-1.0 if entity.speed < 0.0 else 1.0)


@kernel
def synchronize(story: Story, entity: Record, action: Record, dt: float) -> float:
    """A SynchronizeAction: arrive when the master would, if that kept its speed."""
    master = story.entities[action.other]
    master_left = _left(story, master, entity.master_goal, entity.master_goal_s)
    master_left -= action.master_tolerance
    left = _left(story, entity, entity.goal, entity.goal_s) - action.tolerance
    has_final = action.reference != Reference.UNSET
    final = target_speed(story, action) if has_final else entity.speed
    time = master_left / abs(master.speed) + master.time - entity.time
    if master.speed == 0.0 and master_left > _ARRIVED and entity.approach != STEADY:
        entity.speed = 0.0
        return 0.0
    if not time > dt or left <= abs(entity.speed) * dt + _ARRIVED:
        entity.speed = final
        _finish(entity)
        return final * dt
    if not has_final:
        return accelerate(entity, 2.0 * (left - entity.speed * time) / (time * time), dt)
    steady = action.steady_distance + action.steady_time * final
    if steady > 0.0:
        left, time = left - steady, time - steady / final
    if entity.approach == STEADY or left <= _ARRIVED or time <= dt:
        entity.approach, entity.speed = STEADY, final
        return final * dt
    return accelerate(entity, _approach(entity, left, time, final, dt), dt)


@kernel
def _approach(entity: Record, left: float, time: float, final: float, dt: float) -> float:
    """Return the acceleration that covers `left` in `time` and ends at the speed `final`."""
    speed, on_time = entity.speed, 2.0 * left / time - final
    if entity.approach == ADJUSTING and max(speed, on_time) > 0.0:
        # Two phases of equal and opposite acceleration, or a stop if those would reverse.
        excess = left - 0.5 * (speed + final) * time
        root = math.copysign(math.hypot(2.0 * excess, (final - speed) * time), excess)
        acceleration = (2.0 * excess + root) / (time * time)
        if acceleration * time + speed + final < 0.0:
            return -0.5 * (speed * speed + final * final) / left
        if abs(on_time - speed) > 2.0 * abs(acceleration) * dt:
            return acceleration
    entity.approach, entity.speed = ON_TIME, max(on_time, 0.0)
    return (final - on_time) / time if on_time > 0.0 else 0.0
