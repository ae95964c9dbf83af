"""OpenDRIVE, and the road that the stack is given."""

import math

import numpy as np
import pytest
from pytest import approx
from support import xosc as x
from support.xosc import (
    at,
    el,
    lane,
    play,
    road,
    section,
    speed,
    teleport,
    write_road,
    write_scenario,
)

from stlams_ros.driving import columns as c
from stlams_ros.driving.road import lane_at, points_to_map
from stlams_ros.errors import InputError
from stlams_ros.sampling.noise import Noise


def ego_on(tmp_path, *roads, start=None, **options):
    write_road(tmp_path / "road.xodr", *roads)
    init = {"Ego": [teleport(start or at(10)), speed(20)]}
    return play(write_scenario(tmp_path, init=init, entities={"Ego": x.car()}, **options))


@pytest.mark.parametrize(
    ("shape", "first", "last"),
    [
        (el("arc", curvature=-0.004), -0.004, -0.004),
        (el("spiral", curvStart=0, curvEnd=0.01), 0, 0.01),
    ],
)
def test_bends_are_those_of_pyclothoids_and_the_speed_is_the_lanes(tmp_path, shape, first, last):
    curve = pytest.importorskip("pyclothoids").Clothoid.StandardParams(
        5, 7, 1, first, (last - first) / 300, 300
    )
    ego = ego_on(tmp_path, road(shape=shape, length=300, start=(5, 7, 1))).entities["Ego"]
    s, yaw = ego.s[-1], curve.Theta(ego.s[-1])
    assert (ego.x[-1], ego.y[-1]) == approx(
        (curve.X(s) + 5.25 * math.sin(yaw), curve.Y(s) - 5.25 * math.cos(yaw)), abs=5e-3
    )
    assert np.hypot(np.diff(ego.x), np.diff(ego.y)).sum() == approx(200, abs=0.01)


@pytest.mark.parametrize(
    "shape",
    [
        el("poly3", a=0, b=0, c=0.0005, d=0),
        el("paramPoly3", aU=0, bU=300, cU=0, dU=0, aV=0, bV=0, cV=45, dV=0, pRange="normalized"),
    ],
)
def test_polynomials(tmp_path, shape):
    length = 150 * math.sqrt(1.09) + 500 * math.asinh(0.3)  # of y = x² / 2000, up to x = 300
    start = el("RoadPosition", roadId=0, s=length / 2, t=0)
    ego = ego_on(tmp_path, road(shape=shape, length=length), start=start, stop=5).entities["Ego"]
    u = ego.x[-1] / 1000
    assert ego.y[-1] == approx(500 * u**2, abs=5e-3)
    assert 500 * (u * math.hypot(1, u) + math.asinh(u)) == approx(length / 2 + 100, abs=0.01)


def test_a_lane_is_followed_where_its_id_changes_and_it_moves(tmp_path):
    link = el("link/predecessor", id=-2)
    right = [
        lane(-1, 0, b=0.035),
        lane(-2, 3.5, el("link/predecessor", id=-1)),
        lane(-3, 3.5, link),
    ]
    played = ego_on(tmp_path, road(length=200, sections=[section(0), section(100, right)]))
    ego = played.entities["Ego"]
    assert ego.y == approx(np.interp(ego.x, [100, 200], [-5.25, -8.75]), abs=1e-6)


def test_linked_roads_are_one_even_if_they_meet_end_to_end(tmp_path):
    def link(to):
        return el("link/successor", elementType="road", elementId=to, contactPoint="end")

    write_road(
        tmp_path / "road.xodr",
        road(link(7), length=100),
        road(link(0), id=7, length=400, start=(500, 0, math.pi)),
    )
    played = play(
        write_scenario(tmp_path, init={"Other": [teleport(at(100, 2, road=7)), speed(10)]})
    )
    ego, other = played.entities.values()
    assert (ego.x[-1], ego.y[-1], other.x[-1], other.y[-1]) == approx(
        (210, -5.25, 500, -5.25), abs=1e-3
    )
    assert played.worlds[0, 1, c.S] - played.worlds[0, 0, c.S] == approx(390, abs=1e-3)


def test_traffic_keeps_left_where_the_road_says_so(tmp_path):
    ego = ego_on(tmp_path, road(rule="LHT"), start=at(500)).entities["Ego"]
    assert ego.x[-1] == approx(300)


def test_speed_limits_come_from_the_road_the_lane_and_signs(tmp_path):
    kind = el("type", el("speed", max=108, unit="km/h"), s=0, type="motorway")
    sign = el("signals/signal", s=500, t=-12, type=274, value=72, unit="km/h", orientation="+")
    lanes = [lane(-1), lane(-2), lane(-3, 3.5, el("speed", sOffset=0, max=25))]
    write_road(tmp_path / "road.xodr", road(kind, sign, sections=[section(0, lanes)]))
    limits = x.parts_of(write_scenario(tmp_path)).scenario.road.speed_limit
    assert limits[:, [300 + 499, 300 + 501]].tolist() == [[25, 20], [30, 20], [30, 20]]


def test_each_rollout_has_its_own_road_direction_and_body(tmp_path):
    write_road(tmp_path / "bend.xodr", road(shape=el("arc", curvature=0.004), length=900))
    (tmp_path / "cars").mkdir()
    entries = x.car(name="small"), x.car(name="long", length=12, category="truck")
    (tmp_path / "cars/cars.xosc").write_text(x.document(el("Catalog", *entries, name="cars")))
    declared = [
        x.parameter(*one, "string")
        for one in [("Road", "road.xodr"), ("Lane", -2), ("Model", "small")]
    ]
    path = write_scenario(
        tmp_path,
        parameters=declared,
        head=el("CatalogLocations/VehicleCatalog/Directory", path="cars"),
        road_file="$Road",
        entities={
            "Ego": x.car(),
            "Other": el("CatalogReference", catalogName="cars", entryName="$Model"),
        },
        init={"Ego": [teleport(at(400, "$Lane")), speed(20)]},
    )
    options = {"Road": ["road.xodr", "bend.xodr"], "Lane": [-3, 1], "Model": ["small", "long"]}
    parts = x.parts_of(
        path,
        spec="always (s > 0 and forall o: type_speed_limit(o) > 0)",
        parameters={name: {"choice": one} for name, one in options.items()},
    )
    state = parts.story.reset(64, Noise(0, range(64), 0))
    first = state["vehicles"]
    for t in range(50):
        state = parts.story.step(state, t, np.zeros((64, 3)), None)
    last, stack_road = state["vehicles"], parts.scenario.road
    assert stack_road.roads == 4
    assert points_to_map(stack_road, last[..., [c.S, c.D]]) == approx(
        last[..., [c.X, c.Y]], abs=5e-3
    )
    assert last[:, 0, c.S] - first[:, 0, c.S] == approx(100, abs=1.5)
    assert last[:, 0, c.HEADING] == approx(0, abs=0.01)
    signals = parts.signals(last)
    assert signals["s"].max() < 2000
    assert (
        np.isfinite(signals["type_speed_limit(o)"][:, 0]).tolist()
        == (last[:, 1, c.LENGTH] == 12).tolist()
    )
    for row, (ego, other) in enumerate(last):
        drawn = parts.story.parameters(state, row)
        assert other[c.LENGTH] == {"small": 4, "long": 12}[drawn["Model"]]
        assert (abs(math.sin(ego[c.YAW])) > 0.1) == (drawn["Road"] == "bend.xodr")
        assert lane_at(stack_road, ego[c.S], ego[c.D]) == {"-3": 0, "1": 2}[drawn["Lane"]]


@pytest.mark.parametrize(
    ("roads", "message"),
    [
        ([road(), el("junction", id=1)], r"road.xodr, line \d+: .*Junctions are out of scope"),
        ([road(length=5)], "s is 10, but its road in road.xodr runs from 0 to 5"),
        ([road(id=3)], "its road is not in road.xodr"),
        ([road(length=1e6)], "longer than the limit"),
        ([road(sections=[section(0, [lane(-1)])])], r"line \d+: LanePosition: .*no such lane"),
    ],
)
def test_roads_that_are_refused(tmp_path, roads, message):
    with pytest.raises(InputError, match=message):
        ego_on(tmp_path, *roads)
