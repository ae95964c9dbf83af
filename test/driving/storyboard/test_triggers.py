"""When things start. The ego closes in on Other at 10 m/s, from 50 m, or 46 m between the boxes."""

import pytest
from pytest import approx
from support import xosc as x
from support.xosc import after, at, by_entity, el, event, play, speed, story, when, write_scenario

NOTHING = el("GlobalAction/EnvironmentAction/Environment", name="sunny")


def starts(tmp_path, *events, **options):
    return play(write_scenario(tmp_path, story("Other", *events), **options)).starts


def below(tag, value, *children, **more):
    return el(tag, *children, value=value, rule="lessThan", **more)


TO_OTHER = el("TimeToCollisionConditionTarget/EntityRef", entityRef="Other")
TO_PLACE = el("TimeToCollisionConditionTarget/Position", at(113))
ALONG = {"entityRef": "Other", "relativeDistanceType": "longitudinal"}


@pytest.mark.parametrize(
    ("condition", "time"),
    [
        (below("RelativeDistanceCondition", 20.5, freespace=True, **ALONG), 2.55),
        (below("RelativeDistanceCondition", 20.5, freespace=False, **ALONG), 2.95),
        (
            below(
                "TimeHeadwayCondition", 1.025, freespace=True, entityRef="Other", alongRoute=True
            ),
            2.55,
        ),
        (below("TimeToCollisionCondition", 2.05, TO_OTHER, freespace=True), 2.55),
        (below("TimeToCollisionCondition", 2.05, TO_PLACE, freespace=True), 2.95),
        (below("DistanceCondition", 9, el("Position", at(60)), freespace=False), 2.05),
        # Reached and left again within one step.
        (el("ReachPositionCondition", el("Position", at(61)), tolerance=0.4), 2.53),
        (el("CollisionCondition/EntityRef", entityRef="Other"), 4.6),
        (el("CollisionCondition/ByType", type="vehicle"), 4.6),
        (el("CollisionCondition/ByType", type="pedestrian"), None),
        (el("TraveledDistanceCondition", value=51), 2.55),
        (el("RelativeSpeedCondition", entityRef="Other", value=9, rule="greaterThan"), 0),
    ],
)
def test_a_condition_fires_at_its_instant(tmp_path, condition, time):
    fired = starts(tmp_path, event("E", NOTHING, by_entity(condition))).get("E")
    assert fired == (None if time is None else [approx(time, abs=2e-3)])


@pytest.mark.parametrize(
    ("condition", "time"),
    [
        (below("SpeedCondition", 4.9), 3.55),
        (below("AccelerationCondition", -1.5), 1),
        (el("StandStillCondition", duration=1.5), 7.5),
    ],
)
def test_conditions_on_braking(tmp_path, condition, time):
    brake = event("Brake", speed(0, "linear", "rate", 2), after(1))
    fired = starts(tmp_path, brake, event("E", NOTHING, by_entity(condition, "Other")))
    assert fired["E"] == [approx(time, abs=0.01)]


@pytest.mark.parametrize(("rule", "time"), [("any", 2), ("all", 4)])
def test_any_or_all_of_the_triggering_entities(tmp_path, rule, time):
    far = by_entity(el("TraveledDistanceCondition", value=40), "Ego", "Other", rule=rule)
    assert starts(tmp_path, event("E", NOTHING, far))["E"] == [approx(time, abs=1e-3)]


@pytest.mark.parametrize(
    ("conditions", "time"),
    [
        ([after(2, edge="rising")], 2),
        ([after(-1, edge="rising")], None),  # true from the first look, so it never rises
        ([after(2, "lessThan", edge="falling")], 2),
        ([after(2, "lessThan", edge="risingOrFalling")], 2),
        ([after(2.03, delay=1.5)], 3.53),
        ([after(2.03, "equalTo")], 2.03),
        ([after(1), after(3)], 3),
        ([after(1, edge="rising"), after(3)], None),  # an edge does not wait
    ],
)
def test_edges_delays_and_groups(tmp_path, conditions, time):
    fired = starts(tmp_path, event("E", NOTHING, *conditions)).get("E")
    assert fired == (None if time is None else [approx(time, abs=1e-3)])


@pytest.mark.parametrize(
    ("priority", "started", "lane_reached"),
    [
        ("parallel", True, True),
        ("override", True, False),
        ("overwrite", True, False),
        ("skip", False, True),
    ],
)
def test_priorities(tmp_path, priority, started, lane_reached):
    first = event("First", x.lane_change(-1), after(1))
    second = event("Second", speed(5), after(2), priority=priority)
    played = play(write_scenario(tmp_path, story("Other", first, second)))
    assert ("Second" in played.starts) == started
    assert (played.entities["Other"].y[-1] == approx(-1.75)) == lane_reached


def test_an_event_repeats_as_often_as_it_may(tmp_path):
    slower = el(
        "RelativeTargetSpeed",
        entityRef="Other",
        value=-2,
        speedTargetValueType="delta",
        continuous=False,
    )
    repeated = event("E", speed(slower, "linear", "time", 1.25), after(1), count=3)
    last = event("Last", NOTHING, when("E", "completeState"))
    played = play(write_scenario(tmp_path, story("Other", repeated, last)))
    assert played.starts == {
        "E": approx([1, 2.25, 3.5], abs=2e-3),
        "Last": approx([4.75], abs=2e-3),
    }
    assert played.entities["Other"].speed[-1] == approx(4)


@pytest.mark.parametrize(
    ("state", "time"),
    [("startTransition", 1), ("runningState", 1), ("endTransition", 4), ("stopTransition", None)],
)
def test_the_state_of_an_action(tmp_path, state, time):
    waiting = event("E", NOTHING, when("ChangeAction", state, "action"))
    fired = starts(tmp_path, waiting, event("Change", x.lane_change(-1), after(1))).get("E")
    assert fired == (None if time is None else [approx(time, abs=1e-3)])


def test_a_variable_can_end_the_scenario(tmp_path):
    head = el("VariableDeclarations/VariableDeclaration", name="n", variableType="int", value=1)
    add = el(
        "GlobalAction/VariableAction", el("ModifyAction/Rule/AddValue", value=2), variableRef="n"
    )
    stop = x.by_value(el("VariableCondition", variableRef="n", rule="equalTo", value=3), delay=0.5)
    played = play(
        write_scenario(tmp_path, story("Other", event("E", add, after(2.02))), head=head, stop=stop)
    )
    assert (played.end, len(played.worlds)) == (approx(2.52, abs=1e-3), 27)


def test_each_rollout_has_its_own_trigger_and_length(tmp_path):
    near = by_entity(below("RelativeDistanceCondition", 6, freespace=True, **ALONG))
    init = {"Ego": [x.teleport(at(10)), speed("$V")]}
    path = write_scenario(tmp_path, parameters=[x.parameter("V", 20)], init=init, stop=near)
    loop = x.parts_of(path, parameters={"V": {"uniform": [15, 30]}}).loop()
    keys = range(50)
    state = loop.reset(50, x.Noise(0, keys, 0))
    expected, going = 40 / (loop.world(state)[:, 0, 4] - 10), 0
    for t in range(loop.steps):
        going += ~loop.terminated(state)
        state = loop.step(state, t, x.Noise(0, keys, t + 1))
    assert going / 10 - 0.05 == approx(expected, abs=0.051)
