"""Actions and positions, against what can be worked out on paper."""

import math

import numpy as np
import pytest
from pytest import approx
from support import xosc as x
from support.xosc import after, at, el, event, play, speed, story, teleport, write_scenario

RISE = {
    "linear": lambda u: u,
    "sinusoidal": lambda u: (1 - np.cos(np.pi * u)) / 2,
    "cubic": lambda u: 3 * u**2 - 2 * u**3,
}
STEEPEST = {"linear": 1, "sinusoidal": math.pi / 2, "cubic": 1.5}
TIMES = np.arange(101) / 10


def other(tmp_path, *actions, start=1.03, **options):
    """Play actions of Other, which start inside a step."""
    events = [event(f"E{i}", action, after(start)) for i, action in enumerate(actions)]
    return play(write_scenario(tmp_path, story("Other", *events), **options)).entities["Other"]


@pytest.mark.parametrize("shape", RISE)
@pytest.mark.parametrize("dimension", ["time", "distance", "rate"])
def test_a_change_of_speed_has_its_shape_and_its_exact_distance(tmp_path, shape, dimension):
    value = {"time": 4, "distance": 4 * 14, "rate": 2 * STEEPEST[shape]}[dimension]
    car = other(tmp_path, speed(18, shape, dimension, value))
    assert car.speed == approx(10 + 8 * RISE[shape](np.clip((TIMES - 1.03) / 4, 0, 1)), abs=1e-3)
    assert car.x[-1] == approx(60 + 10 * 1.03 + 14 * 4 + 18 * 4.97, abs=5e-3)


def test_performance_limits_a_change_of_speed(tmp_path):
    entities = {"Ego": x.car(), "Other": x.car(max_deceleration=2)}
    car = other(tmp_path, speed(0, "linear", "rate", 9), start=1, entities=entities)
    assert car.x[-1] == approx(60 + 10 + 10**2 / (2 * 2), abs=5e-3)


@pytest.mark.parametrize(("continuous", "last"), [(True, 15), (False, 10)])
def test_a_relative_speed_follows_only_if_continuous(tmp_path, continuous, last):
    target = el(
        "RelativeTargetSpeed",
        entityRef="Ego",
        value=0.5,
        speedTargetValueType="factor",
        continuous=continuous,
    )
    path = write_scenario(
        tmp_path,
        story("Ego", event("Faster", speed(30), after(2))),
        init={"Other": [teleport(at(60, -1)), speed(target)]},
    )
    assert play(path).entities["Other"].speed[[0, -1]] == approx([10, last])


@pytest.mark.parametrize("shape", RISE)
@pytest.mark.parametrize("dimension", ["time", "rate"])
def test_a_lane_change_has_its_shape_and_keeps_the_speed(tmp_path, shape, dimension):
    value = 4 if dimension == "time" else 3.5 / 4 * STEEPEST[shape]
    car = other(tmp_path, x.lane_change(-1, shape, dimension, value))
    assert car.y == approx(-5.25 + 3.5 * RISE[shape](np.clip((TIMES - 1.03) / 4, 0, 1)), abs=1e-3)
    assert np.hypot(np.diff(car.x), np.diff(car.y)) == approx(1.0, abs=2e-3)
    assert (car.yaw[30] > 0.05, car.yaw[-1]) == (True, 0)


def test_a_lane_change_over_a_distance_ends_there(tmp_path):
    car = other(tmp_path, x.lane_change(-3, "linear", "distance", 35), start=1)
    assert car.y == approx(np.interp(car.x, [70, 105], [-5.25, -8.75]), abs=0.02)


def test_a_lane_offset_peaks_at_its_lateral_acceleration(tmp_path):
    action = el(
        "PrivateAction/LateralAction/LaneOffsetAction",
        el("LaneOffsetActionDynamics", dynamicsShape="sinusoidal", maxLateralAcc=0.5),
        el("LaneOffsetTarget/AbsoluteTargetLaneOffset", value=-1),
        continuous=False,
    )
    car = other(tmp_path, action)
    assert car.y[-1] == approx(-6.25)
    assert np.abs(np.diff(car.y, 2)).max() / 0.1**2 == approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("position", "expected"),
    [
        (el("WorldPosition", x=50, y=-2, h=0.3), (50, -2, 0.3)),
        (el("RoadPosition", roadId=0, s=50, t=-2), (50, -2, 0)),
        (at(50, 2, offset=0.5), (50, 5.75, math.pi)),
        (at(50, -1, el("Orientation", h=1, type="relative")), (50, -1.75, 1)),
        (el("RelativeWorldPosition", entityRef="Ego", dx=5, dy=1), (15, -4.25, 0.5)),
        (
            el("RelativeObjectPosition", entityRef="Ego", dx=10, dy=0),
            (10 + 10 * math.cos(0.5), -5.25 + 10 * math.sin(0.5), 0.5),
        ),
        (el("RelativeRoadPosition", entityRef="Ego", ds=30, dt=1), (40, -4.25, 0)),
        (el("RelativeLanePosition", entityRef="Ego", dLane=-1, ds=30, offset=0.2), (40, -8.55, 0)),
        (el("RelativeLanePosition", entityRef="Ego", dLane=2, dsLane=30), (40, 1.75, math.pi)),
    ],
)
def test_positions(tmp_path, position, expected):
    # The ego is listed last, and is still placed first.
    turned = at(10, -2, el("Orientation", h=0.5, type="absolute"))
    path = write_scenario(tmp_path, init={"Ego": [teleport(turned)], "Other": [teleport(position)]})
    text = path.read_text()
    ego, rest = text.index('<Private entityRef="Ego"'), text.index('<Private entityRef="Other"')
    end = text.index("</Actions>")
    path.write_text(text[:ego] + text[rest:end] + text[ego:rest] + text[end:])
    start = play(path).entities["Other"][0]
    assert (start.x, start.y, abs(start.yaw)) == approx(expected, abs=1e-4)


def test_an_entity_in_an_oncoming_lane_drives_against_the_road(tmp_path):
    played = play(write_scenario(tmp_path, init={"Other": [teleport(at(300, 1)), speed(10)]}))
    assert (played.entities["Other"].x[-1], played.entities["Other"].y[-1]) == approx((200, 1.75))


@pytest.mark.parametrize(
    "limits", ["", el("DynamicConstraints", maxAcceleration=5, maxDeceleration=5, maxSpeed=40)]
)
def test_a_distance_is_taken_up_and_kept(tmp_path, limits):
    action = el(
        "PrivateAction/LongitudinalAction/LongitudinalDistanceAction",
        limits,
        entityRef="Ego", timeGap=1.5, freespace=True, continuous=True,
        displacement="leadingReferencedEntity",
    )  # fmt: skip
    car = other(tmp_path, action, stop=20)
    assert (car.x[-1], car.speed[-1]) == approx((410 + 4 + 30, 20), abs=0.05)
    assert (np.abs(np.diff(car.speed)).max() < 0.51) == bool(limits)


def follow(shape, timing=""):
    return el(
        "PrivateAction/RoutingAction/FollowTrajectoryAction",
        el("TrajectoryRef/Trajectory", el("Shape", shape), name="path", closed=False),
        el("TimeReference", timing or el("None")),
        el("TrajectoryFollowingMode", followingMode="position"),
    )


def test_a_timed_polyline_is_met_at_its_times(tmp_path):
    corners = [(0, 100, -10), (2, 100, -6), (3, 103, -2)]
    vertices = [el("Vertex", el("Position/WorldPosition", x=a, y=b), time=t) for t, a, b in corners]
    timing = el("Timing", domainAbsoluteRelative="relative", scale=2, offset=0)
    car = other(tmp_path, follow(el("Polyline", *vertices), timing), start=1)
    assert (car.x[30], car.y[30], car.speed[30], car.yaw[30]) == approx(
        (100, -8, 1, math.pi / 2), abs=1e-3
    )
    assert (car.x[60], car.y[60], car.speed[60]) == approx((101.5, -4, 2.5), abs=1e-3)


def test_a_clothoid_is_that_of_pyclothoids(tmp_path):
    pyclothoids = pytest.importorskip("pyclothoids")
    start = el("Position/WorldPosition", x=100, y=-8, h=0.1)
    shape = el("Clothoid", start, curvature=0.002, curvaturePrime=-0.0001, length=95)
    car = other(tmp_path, follow(shape), start=1)
    curve = pyclothoids.Clothoid.StandardParams(100, -8, 0.1, 0.002, -0.0001, 95)
    assert (car.x[-1], car.y[-1], car.yaw[-1]) == approx(
        (curve.X(90), curve.Y(90), curve.Theta(90)), abs=2e-3
    )


def test_a_synchronized_entity_arrives_with_its_master(tmp_path):
    action = el(
        "PrivateAction/SynchronizeAction",
        el("TargetPositionMaster", at(170)),
        el("TargetPosition", at(120)),
        el("FinalSpeed/AbsoluteSpeed", value=4),
        masterEntityRef="Ego",
    )
    car = other(tmp_path, action)
    assert (car.x[80], car.speed[80]) == approx((120, 4), abs=0.1)


def test_an_entity_is_there_only_between_being_added_and_deleted(tmp_path):
    def action(inner):
        return el("GlobalAction/EntityAction", inner, entityRef="Other")

    added = event("Add", action(el("AddEntityAction/Position", at(500))), after(2))
    deleted = event("Delete", action(el("DeleteEntityAction")), after(4))
    played = play(write_scenario(tmp_path, story("Other", added, deleted), init={"Other": []}))
    assert np.flatnonzero(played.worlds[:, 1, 0]).tolist() == list(range(20, 40))


def test_the_planner_drives_from_the_activation_on_and_within_the_files_limits(tmp_path):
    events = event("Slower", speed(15), after(1)), event("Go", x.activate(), after(2.05))
    late = event("Ignored", speed(30), after(3))
    entities = {"Ego": x.car(max_deceleration=3), "Other": x.car()}
    path = write_scenario(tmp_path, story("Ego", *events, late), entities=entities)
    simulator = x.parts_of(path, planner__kind="builtin").simulator
    state, speeds = simulator.reset(1, x.Noise(0, [0], 0)), []
    for t in range(40):
        state = simulator.step(state, t, np.array([[-9.0, 0.0, 0.0]]), None)
        speeds.append(state["vehicles"][0, 0, 4])
    expected = np.where(TIMES[1:41] < 1, 20, 15 - 3 * np.maximum(TIMES[1:41] - 2.05, 0))
    assert speeds == approx(expected, abs=1e-3)
    assert "Ignored" in simulator.notes()[0]
