"""Writes small OpenSCENARIO and OpenDRIVE files, and plays them.

Unless told otherwise the road runs along x from the origin, with three lanes of 3.5 m on each
side, so that the centre of lane -2 is at y = -5.25. A car is 4 m long, and its box's centre is 1 m
ahead of its reference point.
"""

from typing import NamedTuple
from xml.sax.saxutils import quoteattr

import numpy as np

from stlams_ros.config.file import Override, load_config
from stlams_ros.config.parts import Parts
from stlams_ros.driving.storyboard.player import records_of
from stlams_ros.sampling.noise import Noise


def el(tag, /, *children, **attributes):
    """Return an element as text. `A/B` nests them, and the attributes go to the innermost."""
    outer, _, inner = tag.partition("/")
    if inner:
        return el(outer, el(inner, *children, **attributes))
    texts = {k: str(v).lower() if isinstance(v, bool) else str(v) for k, v in attributes.items()}
    words = "".join(f" {key}={quoteattr(text)}" for key, text in texts.items())
    return f"<{tag}{words}>{''.join(children)}</{tag}>\n"


def lane(number, width=3.5, *more, kind="driving", b=0):
    return el("lane", *more, el("width", sOffset=0, a=width, b=b, c=0, d=0), id=number, type=kind)


def section(s=0, right=None, left=None):
    right = right or [lane(-number) for number in (1, 2, 3)]
    left = left or [lane(number) for number in (3, 2, 1)]
    centre = el("center/lane", id=0, type="none")
    return el("laneSection", el("left", *left), centre, el("right", *right), s=s)


def road(*more, shape="<line/>", length=2000, id=0, start=(0, 0, 0), sections=None, **attributes):
    x, y, hdg = start
    plan = el("planView/geometry", shape, s=0, x=x, y=y, hdg=hdg, length=length)
    lanes = el("lanes", *(sections or [section()]))
    return el("road", *more, plan, lanes, id=id, length=length, junction=-1, **attributes)


def write_road(path, *roads):
    path.write_text(el("OpenDRIVE", el("header", revMajor=1, revMinor=6), *roads or [road()]))
    return path


def box(length=4, width=2, x=1):
    size = el("Dimensions", length=length, width=width, height=1.5)
    return el("BoundingBox", el("Center", x=x, y=0, z=0.75), size)


def car(*more, name="car", length=4, category="car", max_deceleration=10):
    limits = el("Performance", maxSpeed=70, maxAcceleration=10, maxDeceleration=max_deceleration)
    wheels = {"wheelDiameter": 0.6, "trackWidth": 1.6, "positionZ": 0.3}
    front = el("FrontAxle", maxSteering=0.5, positionX=2.7, **wheels)
    axles = el("Axles", front, el("RearAxle", maxSteering=0, positionX=0, **wheels))
    return el("Vehicle", *more, box(length), limits, axles, name=name, vehicleCategory=category)


def pedestrian():
    return el(
        "Pedestrian", box(0.5, 0.5, 0), name="adult", mass=70, pedestrianCategory="pedestrian"
    )


def at(s, lane=-2, *orientation, offset=0, road=0):
    return el("LanePosition", *orientation, roadId=road, laneId=lane, s=s, offset=offset)


def teleport(position):
    return el("PrivateAction/TeleportAction/Position", position)


def dynamics(tag, shape, dimension, value):
    return el(tag, dynamicsShape=shape, dynamicsDimension=dimension, value=value)


def speed(target, shape="step", dimension="time", value=0):
    target = target if "<" in str(target) else el("AbsoluteTargetSpeed", value=target)
    return el(
        "PrivateAction/LongitudinalAction/SpeedAction",
        dynamics("SpeedActionDynamics", shape, dimension, value),
        el("SpeedActionTarget", target),
    )


def lane_change(lane, shape="sinusoidal", dimension="time", value=3):
    return el(
        "PrivateAction/LateralAction/LaneChangeAction",
        dynamics("LaneChangeActionDynamics", shape, dimension, value),
        el("LaneChangeTarget/AbsoluteTargetLane", value=lane),
    )


def activate():
    return el(
        "PrivateAction/ControllerAction/ActivateControllerAction", lateral=True, longitudinal=True
    )


def by_value(condition, edge="none", delay=0):
    return el(
        "Condition", el("ByValueCondition", condition), name="c", conditionEdge=edge, delay=delay
    )


def after(time, rule="greaterOrEqual", **options):
    return by_value(el("SimulationTimeCondition", value=time, rule=rule), **options)


def when(name, state, kind="event", **options):
    names = {"storyboardElementType": kind, "storyboardElementRef": name, "state": state}
    return by_value(el("StoryboardElementStateCondition", **names), **options)


def by_entity(condition, *who, rule="any", edge="none", delay=0):
    references = [el("EntityRef", entityRef=name) for name in who or ["Ego"]]
    subjects = el("TriggeringEntities", *references, triggeringEntitiesRule=rule)
    inner = el("ByEntityCondition", subjects, el("EntityCondition", condition))
    return el("Condition", inner, name="c", conditionEdge=edge, delay=delay)


def event(name, action, *conditions, priority="parallel", count=1):
    trigger = el("StartTrigger/ConditionGroup", *conditions) if conditions else ""
    action = el("Action", action, name=f"{name}Action")
    return el("Event", action, trigger, name=name, priority=priority, maximumExecutionCount=count)


def story(actor, *events, maneuver=None):
    actors = el("Actors", el("EntityRef", entityRef=actor), selectTriggeringEntities=False)
    maneuver = maneuver or el("Maneuver", *events, name="maneuver")
    group = el("ManeuverGroup", actors, maneuver, name="group", maximumExecutionCount=1)
    return el("Story", el("Act", group, name="act"), name=f"{actor}Story")


def parameter(name, value, kind="double", **limits):
    rules = [el("ValueConstraint", rule=rule, value=limit) for rule, limit in limits.items()]
    group = el("ConstraintGroup", *rules) if rules else ""
    return el("ParameterDeclaration", group, name=name, parameterType=kind, value=value)


def document(*parts, version=3):
    header = el("FileHeader", revMajor=1, revMinor=version, date="2026-01-01T00:00:00")
    return f'<?xml version="1.0" encoding="utf-8"?>\n{el("OpenSCENARIO", header, *parts)}'


def write_scenario(
    folder,
    *stories,
    init=None,
    entities=None,
    parameters=(),
    stop=10,
    head="",
    road_file="road.xodr",
    version=3,
):
    """By default Ego starts at s = 10 and Other at s = 60, in lane -2 at 20 and 10 m/s."""
    if not (folder / "road.xodr").exists():
        write_road(folder / "road.xodr")
    starts = {"Ego": [teleport(at(10)), speed(20)], "Other": [teleport(at(60)), speed(10)]}
    entities = entities or {"Ego": car(), "Other": car()}
    starts = {name: one for name, one in (starts | (init or {})).items() if name in entities}
    privates = [el("Private", *actions, entityRef=name) for name, actions in starts.items()]
    stop = after(stop) if isinstance(stop, int | float) else stop
    text = document(
        el("ParameterDeclarations", *parameters),
        head,
        el("RoadNetwork/LogicFile", filepath=road_file),
        el("Entities", *(el("ScenarioObject", one, name=name) for name, one in entities.items())),
        el(
            "Storyboard",
            el("Init/Actions", *privates),
            *stories,
            el("StopTrigger/ConditionGroup", stop) if stop else "",
        ),
        version=version,
    )
    (folder / "scenario.xosc").write_text(text)
    return folder / "scenario.xosc"


def parts_of(path, **keys):
    """Write `planner__kind` for the key `planner.kind`, which is `scripted` unless given."""
    keys = {
        "scenario": str(path),
        "planner__kind": "scripted",
        "perception__model": "perfect",
    } | keys
    return Parts(
        load_config(None, [Override(k.replace("__", "."), v, "test") for k, v in keys.items()])
    )


class Played(NamedTuple):
    entities: dict  # by name: records with x, y, yaw, speed and more, one a sample
    worlds: np.ndarray
    starts: dict  # by event: the times at which it started
    end: float  # or -1
    parameters: dict


def play(path, **keys):
    """Return one rollout, to its stop trigger."""
    parts = parts_of(path, **keys)
    loop, story = parts.loop(), parts.story
    state, samples, starts = loop.reset(1, Noise(0, [0], 0)), [], {}
    for t in range(loop.steps + 1):
        samples.append(loop.simulator_state(state))
        for time, name in story.starts(samples[-1], 0):
            starts[name] = sorted({*starts.get(name, ()), time})
        if loop.terminated(state)[0] or t == loop.steps:
            break
        state = loop.step(state, t, Noise(0, [0], t + 1))
    table = np.array([records_of(one, "entities")[0] for one in samples]).view(np.recarray)
    return Played(
        dict(zip(story.logical.entities, table.T, strict=True)),
        np.array([one["vehicles"][0] for one in samples]),
        starts,
        float(records_of(samples[-1], "statuses")["stopped"][0, 0]),
        story.parameters(samples[-1], 0),
    )
