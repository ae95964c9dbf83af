"""One time step of a batch. It is cut at each instant at which something triggers."""

from typing import NamedTuple

import numpy as np

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import ROAD_SPACING, ReferenceLine, to_map, wrap_angle
from stlams_ros.driving.storyboard.actions import hand_over
from stlams_ros.driving.storyboard.conditions import survey
from stlams_ros.driving.storyboard.distances import box_of
from stlams_ros.driving.storyboard.execution import execute, start
from stlams_ros.driving.storyboard.lanes import nearest_lane, piece_at
from stlams_ros.driving.storyboard.motion import move_all
from stlams_ros.driving.storyboard.positions import way_of
from stlams_ros.driving.storyboard.records import (
    EGO,
    INIT,
    NONE,
    STORYBOARD,
    Record,
    Story,
    kernel,
    outer_kernel,
)

_RESOLUTION = 1e-4  # s, to which the instant of a trigger is found
_FINE_STEP = 0.01  # s, near a distance that could be passed and left again within one step
_MAX_CUTS = 32  # in one step; after that, triggers wait for the end of the step


class Tables(NamedTuple):
    """Views of `words`, so that a rollout's own values can be written into any of them."""

    words: np.ndarray
    setup: np.ndarray
    bodies: np.ndarray
    elements: np.ndarray
    conditions: np.ndarray
    subjects: np.ndarray
    actions: np.ndarray
    positions: np.ndarray
    segments: np.ndarray
    variables: np.ndarray


class Rollouts(NamedTuple):
    """The state of a batch, with the rollout on the first axis."""

    values: np.ndarray  # the words of the tables that depend on the parameters
    clocks: np.ndarray
    entities: np.ndarray
    statuses: np.ndarray
    memories: np.ndarray
    queues: np.ndarray
    variables: np.ndarray


@outer_kernel
def advance(
    line: ReferenceLine,
    lanes: np.ndarray,
    carriageways: np.ndarray,
    tables: Tables,
    cells: np.ndarray,
    max_yaw_rate: float,
    rollouts: Rollouts,
    sample: int,
    dt: float,
    inputs: np.ndarray,
    saved: np.ndarray,
    world: np.ndarray,
) -> None:
    """Bring `rollouts` to `sample`, in place, and write the world there. Sample 0 runs Init.

    `cells` says where in the tables a rollout's values belong. `saved` is room for its entities.
    """
    for row in range(len(world)):
        for index in range(len(cells)):
            tables.words[cells[index]] = rollouts.values[row, index]
        story = Story(
            line, lanes, tables.bodies, tables.elements, tables.conditions, tables.subjects,
            tables.actions, tables.positions, tables.segments, tables.setup[0], max_yaw_rate,
            rollouts.clocks[row, 0], rollouts.entities[row], rollouts.statuses[row],
            rollouts.memories[row], rollouts.queues[row], rollouts.variables[row],
        )  # fmt: skip
        story.clock.sample = sample
        if sample == 0:
            for index in range(len(tables.variables)):
                story.variables[index] = tables.variables[index].value
            _begin(story)
        else:
            story.clock.acceleration = inputs[row, c.COMMAND_ACCELERATION]
            story.clock.yaw_rate = inputs[row, c.COMMAND_YAW_RATE]
            _step(story, sample * dt, saved)
        _write_world(story, carriageways[story.clock.carriageway], dt, world[row])


@kernel
def _begin(story: Story) -> None:
    start(story, STORYBOARD)
    for index in range(INIT, story.elements[INIT].last):
        start(story, index)
    if story.setup.planned_from_start:
        hand_over(story, 1, 1, NONE)
    execute(story)
    ego, road = story.entities[EGO], round(story.setup.road_start / ROAD_SPACING)
    lane = story.lanes[piece_at(story.lanes, ego.s), nearest_lane(story.lanes, ego.s, ego.t)]
    story.clock.carriageway = 4 * road + 2 * (lane.id > 0) + (way_of(ego) < 0)


@kernel
def _step(story: Story, end: float, saved: np.ndarray) -> None:
    clock, longest, cuts = story.clock, end, 0
    pending, clock.pending = clock.pending, 0
    while clock.time < end:
        begin = clock.time
        until = begin + longest if begin + 1.5 * longest < end else end
        _copy(story.entities, saved)
        triggers, is_close = _try(story, saved, until, False)
        if is_close and longest > _FINE_STEP:
            longest, clock.time = _FINE_STEP, begin
            _copy(saved, story.entities)
            continue
        if triggers and cuts < _MAX_CUTS:
            cuts += 1
            while until - begin > _RESOLUTION:
                middle = 0.5 * (begin + until)
                if _try(story, saved, middle, True)[0]:
                    until = middle
                else:
                    begin = middle
            _try(story, saved, until, True)
        if triggers or (pending and until == end):
            execute(story)


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@kernel
def _try(story: Story, saved: np.ndarray, until: float, again: bool) -> tuple[bool, bool]:
    """Move from the saved entities to `until`. Return `survey`'s findings, or an action's end."""
    if again:
        _copy(saved, story.entities)
    move_all(story, until)
    story.clock.time = until
    if story.clock.terminated:
        return False, False
    triggers, is_close = survey(story, until - saved[EGO].time)
    for index in range(len(story.entities)):
        triggers |= story.entities[index].changed == 1
    return triggers, is_close


@kernel
def _write_world(story: Story, road: Record, dt: float, world: np.ndarray) -> None:
    """Replace the last sample's world by this one's, in the coordinates of the ego's road."""
    for slot in range(len(world)):
        entity, row = story.entities[slot], world[slot]
        was_present, speed, yaw = row[c.PRESENT] > 0.0, row[c.SPEED], row[c.YAW]
        box = box_of(story.line, entity, story.bodies[slot], True)
        for column in range(c.VEHICLE_WIDTH):
            row[column] = box[column] if entity.present else 0.0
        if not entity.present:
            continue
        row[c.ACCELERATION] = (entity.speed - speed) / dt if was_present else 0.0
        row[c.YAW_RATE] = wrap_angle(entity.yaw - yaw) / dt if was_present else 0.0
        along = box[c.S] - road.centre * to_map(story.line, box[c.S], 0.0)[2]
        row[c.S] = road.origin + road.direction * along
        row[c.D] = road.direction * (box[c.D] - road.centre)
        row[c.HEADING] = wrap_angle(box[c.HEADING] + (0.0 if road.direction > 0.0 else np.pi))
