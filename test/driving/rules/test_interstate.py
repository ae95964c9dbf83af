"""Each rule on situations small enough to work out on paper, and against another monitor."""

import json
from collections import Counter

import numpy as np
import pytest
from support.scenarios import car, lanelet, lanes, parked, recording

from stlams_ros.driving.rules import RuleSettings, compile_rule
from stlams_ros.driving.rules.check import Checker
from stlams_ros.driving.scenario.commonroad.files import read_recording

THREE_LANES = lanes("highway", "highway", "highway")
WITH_RAMP = lanes("accessRamp", "highway", "highway")


def judged(rule, ego, others=(), lanelets=None, **parameters):
    settings = RuleSettings(**parameters)
    rules = [compile_rule(rule, None, {}, settings)]
    return Checker(recording([ego, *others], lanelets), rules, settings).judge(ego)[rule]


def jam(y, speed, count=3):
    return [car(20 + i, 110 + 10 * i, y, speed) for i in range(count)]


def test_the_safe_distance_is_the_published_formula():
    safe = (30**2 - 20**2) / (2 * 10.5) + 30 * 0.4
    ego = car(10, 50, 0, 30)
    result = judged("safe_distance", ego, [car(11, 54 + safe + 4.5, 0, 20)])
    assert result.robustness[:6] == pytest.approx([4.5, 3.5, 2.5, 1.5, 0.5, -0.5])
    assert result.holds.tolist() == [True] * 5 + [False] * 16
    assert judged("safe_distance", ego, [car(11, 60, 3.5, 20), car(12, 40, 0, 30)]).satisfied


def test_a_static_obstacle_counts():
    assert not judged("R_G1", car(10, 50, 0, 20), [parked(11, 100, 0)]).satisfied


@pytest.mark.parametrize(("grace", "first_broken"), [(0.3, 12), (1.0, 19)])
def test_a_cut_in_is_excused_for_the_grace(grace, first_broken):
    # Its corner crosses the border at 0.71 s, so the cut-in begins at step 8.
    cutting_in = car(11, 58, 3.5, 20, vy=-0.92)
    result = judged("R_G1", car(10, 50, 0, 20), [cutting_in], cut_in_grace=grace)
    assert np.flatnonzero(~result.holds)[0] == first_broken


def test_lanes_that_merge_are_the_same_lane():
    merging = [lanelet(1, [(0, 0), (400, 0)]), lanelet(2, [(0, 3.5), (60, 3.5), (80, 0)])]
    assert not judged("R_G1", car(10, 55, 3.5, 30, steps=1), [parked(11, 90, 0)], merging).satisfied


@pytest.mark.parametrize(
    ("braking", "others", "satisfied"),
    [
        (1.9, [], True),
        (3.0, [], False),
        (3.0, [car(11, 150, 0, 20)], False),
        (3.0, [car(11, 150, 0, 20, braking=2.0)], True),
        (3.0, [car(11, 150, 3.5, 20, braking=2.0)], False),
        (3.0, [car(11, 150, 0, 20, braking=2.0), car(12, 100, 0, 20)], False),
        (3.0, [car(11, 56, 0, 14)], True),
    ],
    ids=["gentle", "alone", "far", "leader too", "other lane", "one between", "too close"],
)
def test_braking_needs_a_reason(braking, others, satisfied):
    ego = car(10, 50, 0, 20, steps=3, braking=braking)
    assert judged("unnecessary_braking", ego, others).satisfied == satisfied


@pytest.mark.parametrize(
    ("kind", "limit", "margin"), [("car", np.inf, 18), ("car", 20, -5), ("truck", 30, -2.78)]
)
def test_the_lowest_speed_limit_binds(kind, limit, margin):
    result = judged("R_G3", car(10, 50, 0, 25, kind=kind), lanelets=lanes(limit=limit))
    assert result.robustness == pytest.approx(margin)


def test_only_a_slow_leader_excuses_slow_driving():
    ego = car(10, 50, 0, 20)
    assert judged("traffic_flow", ego).robustness == pytest.approx(15 - (36.11 - 20))
    assert judged("traffic_flow", ego, lanelets=lanes(limit=30)).robustness == pytest.approx(5)
    assert judged("traffic_flow", ego, [car(11, 150, 0, 20)]).satisfied
    assert not judged("traffic_flow", ego, [car(11, 150, 0, 22)]).satisfied
    assert not judged("traffic_flow", ego, [car(11, 150, 0, 20, kind="truck")]).satisfied
    assert not judged("traffic_flow", ego, [car(11, 150, 0, 20)], rule_range=90).satisfied


@pytest.mark.parametrize(
    ("others", "satisfied"),
    [([], False), (jam(0, 2), True), (jam(0, 2, count=2), False), ([parked(11, 60, 0)], True)],
)
def test_stopping_needs_a_reason(others, satisfied):
    assert judged("R_I1", car(10, 50, 0, 0), others).satisfied == satisfied


@pytest.mark.parametrize(
    ("ego_y", "speed", "others", "lanelets", "satisfied"),
    [
        (0, 18, [], None, False),
        (0, 14, [], None, True),
        (7, 18, [], THREE_LANES, True),
        (0, 18, jam(3.5, 15), None, True),
        (0, 22, jam(3.5, 15), None, False),
        (0, 18, jam(0, 15), None, False),
        (0, 18, [], WITH_RAMP, True),
    ],
    ids=["faster", "slower", "on the left", "queue", "much faster", "own queue", "on the ramp"],
)
def test_passing_on_the_right(ego_y, speed, others, lanelets, satisfied):
    ego, passed = car(10, 50, ego_y, speed), car(11, 51, 3.5, 15)
    assert judged("faster_than_left", ego, [passed, *others], lanelets).satisfied == satisfied


def test_oncoming_traffic_is_not_passed():
    assert judged("R_I2", car(10, 50, 0, 20), [car(11, 70, 3.5, -20)]).satisfied


@pytest.mark.parametrize(
    ("speed", "yaw", "satisfied"), [(5, 0.0, True), (-1, 0.0, False), (5, 1.6, False)]
)
def test_no_u_turn_or_reversing(speed, yaw, satisfied):
    assert judged("R_I3", car(10, 50, 0, speed, yaw=yaw)).satisfied == satisfied


@pytest.mark.parametrize(
    ("lanelets", "lane_y", "offset", "satisfied"),
    [
        (THREE_LANES, 7.0, 0.7, True),
        (THREE_LANES, 7.0, -0.7, False),
        (THREE_LANES, 3.5, -0.7, True),
        (THREE_LANES, 3.5, 0.0, False),
        (None, 0.0, -0.7, True),
        (None, 3.5, 0.7, False),
    ],
)
def test_the_emergency_corridor(lanelets, lane_y, offset, satisfied):
    ego = car(10, 50, lane_y + offset, 2)
    assert judged("R_I4", ego, jam(lane_y, 2), lanelets).satisfied == satisfied
    assert judged("R_I4", ego, jam(lane_y, 20), lanelets).satisfied


def test_room_is_left_for_entering_vehicles():
    entering, staying = car(11, 90, 0, 20, vy=1.0), car(11, 90, 0, 20)
    moving_right = car(10, 50, 7, 20, vy=-1.0)
    assert not judged("R_I5", moving_right, [entering], WITH_RAMP).satisfied
    assert judged("R_I5", moving_right, [staying], WITH_RAMP).satisfied
    assert judged("R_I5", car(10, 50, 7, 20), [entering], WITH_RAMP).satisfied


def test_a_collision_is_an_overlap_of_boxes():
    result = judged("no_collision", car(10, 50, 0, 10), [parked(11, 60.5, 0)])
    assert result.robustness[:8] == pytest.approx(6.5 - np.arange(8))
    assert not result.satisfied


def test_the_signs_agree_with_commonroad_stl_monitor(shared_data):
    scenarios = json.loads((shared_data / "rule_verdicts.json").read_text())["scenarios"]
    settings, steps, agreed = RuleSettings(), Counter(), Counter()
    rules = [compile_rule(name, None, {}, settings) for name in ("R_G1", "R_G2", "R_G4", "R_I2")]
    for name, vehicles in scenarios.items():
        recorded = read_recording(shared_data / "scenarios" / name)
        checker, tracks = Checker(recorded, rules, settings), {t.id: t for t in recorded.tracks}
        for vehicle, theirs in vehicles.items():
            ours = checker.judge(tracks[int(vehicle)])
            for rule, values in theirs["robustness"].items():
                assert ours[rule].first_step == theirs["first_step"]
                steps[rule] += len(values)
                same = (ours[rule].robustness[: len(values)] < 0) == (np.array(values) < 0)
                agreed[rule] += same.sum()
    assert len(steps) == 4
    assert min(agreed[rule] / steps[rule] for rule in steps) >= 0.98
