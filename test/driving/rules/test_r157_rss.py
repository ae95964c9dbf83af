"""UN R157, RSS and the two times, on situations that can be worked out on paper.

Cars are 4 by 2 m, lanes are 3.5 m wide, and a step is 0.1 s.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.scenarios import car, parked, recording

from stlams_ros.driving import columns as c
from stlams_ros.driving.rules import RuleSettings, compile_rule, rule_names
from stlams_ros.driving.rules.check import Checker

SETTINGS = RuleSettings()


def judged(ego, other, name=None, spec=None, own=None):
    rule = compile_rule(name, spec, own or {}, SETTINGS)
    return Checker(recording([ego, other]), [rule], SETTINGS).judge(ego)[rule.name]


def cutting_in(gap, speed, vy=1.0, starts=0):
    """From the left lane into that of an ego at x = 50, with its box along the road."""
    track = car(11, 54 + gap, 3.5, speed, steps=60)
    y = np.clip(3.5 - vy * 0.1 * (np.arange(-1, 61) - starts), 0, 3.5)
    rows = track.rows.copy()
    rows[:, c.Y], rows[:, c.LENGTH] = y[1:], 1e-9  # of no length: its heading moves no corner
    rows[:, c.X] -= 2
    sideways = np.diff(y) / 0.1
    rows[:, c.YAW], rows[:, c.SPEED] = np.arctan2(sideways, speed), np.hypot(sideways, speed)
    return replace(track, rows=rows)


@pytest.mark.parametrize(
    ("kmh", "distance"),
    [
        (3.6, 2.0),
        (7.2, 2.0),
        (8.6, 8.6 / 3.6 * 1.05),
        (10, 10 / 3.6 * 1.1),
        (36, 10 * 1.36),
        (60, 60 / 3.6 * 1.6),
        (90, 25 * 1.6),
    ],
)
def test_the_following_distance_is_the_table(kmh, distance):
    for margin in (0.5, -0.5):
        ego, leader = car(10, 50, 0, kmh / 3.6), car(11, 54 + distance + margin, 0, kmh / 3.6)
        assert judged(ego, leader, "r157_following").robustness == pytest.approx(margin)


@pytest.mark.parametrize(
    ("speed", "other", "satisfied"),
    [
        (0, parked(11, 55, 0), True),
        (10, parked(11, 80, 0), False),
        (10, car(11, 60, 3.5, 10), True),
        (10, car(11, 110, 0, -10), True),
    ],
    ids=["at a standstill", "standing", "next lane", "oncoming"],
)
def test_what_is_followed(speed, other, satisfied):
    assert judged(car(10, 50, 0, speed), other, "r157_following").satisfied == satisfied


def test_the_distance_is_regained_after_a_cut_in():
    # Its side crosses the border at 0.75 s, and the grace ends 3 s after the next sample.
    stays = judged(car(10, 50, 0, 15, steps=60), cutting_in(6, 15), "r157_following")
    assert np.flatnonzero(~stays.holds)[0] == 39
    assert judged(car(10, 50, 0, 14.5, steps=60), cutting_in(6, 15), "r157_following").satisfied


@pytest.mark.parametrize(("ttc", "avoidable"), [(0.87, True), (0.83, False), (-0.2, False)])
def test_a_cut_in_is_avoidable_above_the_time_to_collision(ttc, avoidable):
    # It is 0.3 m inside at 1.05 s, between two samples. At 6 m/s the bound is 0.5 + 0.35 s.
    ego, other = car(10, 50, 0, 16, steps=60), cutting_in(6 * (1.05 + ttc) + 0.1, 10)
    assert not judged(ego, other, "no_collision").satisfied
    assert judged(ego, other, "r157_cut_in").satisfied != avoidable


@pytest.mark.parametrize(("vy", "avoidable"), [(1.3, True), (2.0, False)])
def test_a_cut_in_must_have_been_visible(vy, avoidable):
    # It takes 1.05 m / vy to get 0.3 m inside: 0.81 s or 0.53 s.
    ego, other = car(10, 50, 0, 16, steps=60), cutting_in(24, 10, vy, starts=10)
    assert not judged(ego, other, "no_collision").satisfied
    assert judged(ego, other, "r157_cut_in").satisfied != avoidable


@pytest.mark.parametrize(("vy", "cuts_in"), [(1.0, True), (0.05, False)])
def test_a_vehicle_that_starts_inside_cuts_in_only_if_it_has_just_come(vy, cuts_in):
    ego, other = car(10, 50, 0, 16, steps=60), cutting_in(20, 10, vy, starts=-20 / vy)
    assert not judged(ego, other, "no_collision").satisfied
    assert judged(ego, other, "r157_cut_in").satisfied != cuts_in


def test_only_a_collision_after_a_cut_in_breaks_that_rule():
    braking = car(10, 50, 0, 16, steps=60, braking=2)
    assert judged(braking, cutting_in(15, 10), "r157_cut_in").satisfied
    assert judged(car(10, 50, 0, 16), parked(11, 70, 0), "r157_cut_in").satisfied


@pytest.mark.parametrize(("speed", "braking_distance"), [(0, 0), (12, 12), (-12, -12)])
def test_the_rss_distance_is_the_published_formula(speed, braking_distance):
    distance = 20 * 0.75 + 3 * 0.75**2 / 2 + 22.25**2 / 12 - braking_distance
    found = judged(car(10, 50, 0, 20), car(11, 55 + distance, 0, speed), "rss_longitudinal")
    assert (found.robustness[0], found.satisfied) == (pytest.approx(1), False)


@pytest.mark.parametrize(
    ("speed", "other", "ttc", "time_gap"),
    [
        (20, car(11, 94, 0, 10), 4, 2),
        (20, car(11, 94, 0, 20), math.inf, 2),
        (20, car(11, 94, 0, 30), math.inf, 2),
        (20, parked(11, 94, 0), 2, 2),
        (20, car(11, 94, 0, -20), 1, 2),
        (20, car(11, 94, 3.5, -20), math.inf, math.inf),
        (20, car(11, 26, 0, 30), 2, math.inf),
        (20, car(11, 52, 0, 20), 0, 0),
        (0, parked(11, 94, 0), math.inf, math.inf),
        (0, car(11, 94, 0, -20), 2, math.inf),
        (-5, parked(11, 36, 0), 2, math.inf),
        (20, car(11, 93, 6, 0, vy=-2), 2, math.inf),
        (20, car(11, 93, 6, 0, vy=-1), math.inf, math.inf),
        (20, car(11, 93, 0, 0, vy=-2), math.inf, 2),
    ],
    ids=[
        *("slower", "as fast", "faster", "standing", "head-on", "oncoming", "from behind"),
        *("overlapping", "both standing", "standing ego", "reversing"),
        *("crossing", "crossing later", "has crossed by then"),
    ],
)
def test_the_time_to_collision_and_the_time_gap(speed, other, ttc, time_gap):
    ego = car(10, 50, 0, speed, yaw=0.0)
    for name, expected in (("ttc", ttc), ("time_gap", time_gap)):
        found = judged(ego, other, spec=f"always (forall o: {name}(o) > 0)")
        assert found.robustness[0] == pytest.approx(expected), name


def test_an_older_config_keeps_its_own_use_of_these_names():
    own = {
        "ttc(o)": "gap(o) / 10",
        "rss_braking": "speed > 19",
        "r157_gap": "always rss_braking",
        "rss_longitudinal": "always (forall o: ttc(o) > 1)",
    }
    ego, other = car(10, 50, 0, 20), car(11, 94, 0, 20)
    assert rule_names(own).count("rss_longitudinal") == 1
    for name, margin in (("rss_longitudinal", 3), ("r157_gap", 1), ("r157_following", 8)):
        assert judged(ego, other, name, own=own).robustness == pytest.approx(margin)
