import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import xosc as x
from support.drives import drive, parts_with
from support.scenarios import car, parked, recording, saved

from stlams_ros.driving import columns as c


def cruise(path, **keys):
    return x.play(path, planner__kind="acc", **keys).worlds


def published(_, state, set_speed, other_speed):
    gap, speed = state
    margin = np.clip(75 / speed, 5, 7)
    following = 0.23 * (gap - margin - 1.1 * speed) + 0.07 * (other_speed - speed)
    wanted = min(0.4 * (set_speed - speed), following if gap < 150 else np.inf)
    return other_speed - speed, max(wanted, -6)


@pytest.mark.parametrize(
    ("gap", "speed", "other_speed"), [(12, 28, 20), (40, 16, 9), (15, 20, 24), (160, 30, 12)]
)
def test_it_follows_the_published_formula(tmp_path, gap, speed, other_speed):
    init = {
        "Ego": [x.teleport(x.at(10)), x.speed(speed)],
        "Other": [x.teleport(x.at(14 + gap)), x.speed(other_speed)],
    }
    worlds = cruise(x.write_scenario(tmp_path, init=init, stop=10), simulator__dt=0.02)
    times = 0.02 * np.arange(len(worlds))
    exact = solve_ivp(
        published, times[[0, -1]], [gap, speed], t_eval=times, args=(speed, other_speed), rtol=1e-7
    ).y
    assert np.ptp(exact[1]) > 1
    # A command held over a step comes half a step late: 0.01 s, at up to 12 m/s and 6 m/s².
    np.testing.assert_allclose(worlds[:, 1, c.S] - worlds[:, 0, c.S] - 4, exact[0], atol=0.12)
    np.testing.assert_allclose(worlds[:, 0, c.SPEED], exact[1], atol=0.06)


@pytest.mark.parametrize("curvature", [1 / 250, -1 / 250])
def test_it_finds_and_keeps_its_lanes_centre_in_a_bend(tmp_path, curvature):
    x.write_road(tmp_path / "road.xodr", x.road(shape=x.el("arc", curvature=curvature), length=600))
    init = {"Ego": [x.teleport(x.at(10, -3, offset=0.8)), x.speed(25)]}
    ego = cruise(x.write_scenario(tmp_path, init=init, entities={"Ego": x.car()}))[:, 0]
    radius = np.hypot(ego[:, c.X], ego[:, c.Y] - 1 / curvature)
    # It takes the box's centre to lie midway between the axles. Here that is 0.35 m off: 5 cm.
    np.testing.assert_allclose(radius[60:], abs(1 / curvature + 8.75), atol=0.06)
    np.testing.assert_allclose(ego[:, c.SPEED], 25)


@pytest.mark.parametrize("cuts_in", [False, True])
def test_it_heeds_a_car_in_the_next_lane_only_as_that_enters(tmp_path, cuts_in):
    stories = [x.story("Other", x.event("In", x.lane_change(-2), x.after(1)))] * cuts_in
    init = {"Other": [x.teleport(x.at(45, -1)), x.speed(14)]}
    worlds = cruise(x.write_scenario(tmp_path, *stories, init=init))
    braking = np.flatnonzero(worlds[:, 0, c.ACCELERATION] < -0.01)
    assert braking.any() == cuts_in
    if cuts_in:
        assert worlds[braking[0], 1, c.D] - worlds[0, 0, c.D] > 1.75
        assert (worlds[:, 1, c.S] - worlds[:, 0, c.S]).min() > 4


def test_it_drives_a_commonroad_scenario_without_a_state(tmp_path):
    scene = recording(
        [car(11, 60, 0, 12.0, 400), parked(12, 40, 3.5)], ego=car(10, 20, 0, 15.0, 400)
    )
    parts = parts_with(
        "planner.kind=acc",
        "perception.model=perfect",
        "simulator.steps=400",
        f"scenario={saved(scene, tmp_path)}",
    )
    assert parts.planner.reset(3) == {}
    ego, leader = drive(parts).worlds[0, -1, :2]
    gap = leader[c.S] - ego[c.S] - (ego[c.LENGTH] + leader[c.LENGTH]) / 2
    # The first error of 16 m dies away at 0.1 /s.
    assert gap == pytest.approx(75 / 12 + 1.1 * 12, abs=16 * np.exp(-4))
