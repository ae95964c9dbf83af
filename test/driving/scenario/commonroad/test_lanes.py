"""Lane coordinates from lanelets of any shape, however they are linked and labelled."""

from dataclasses import replace

import numpy as np
import pytest
from support.scenarios import LANE_CHANGE, bent, car, lanelet, lanes, mapped, recording, saved

from stlams_ros.driving import columns as c
from stlams_ros.driving import road as r
from stlams_ros.driving.scenario import load_scenario
from stlams_ros.driving.scenario.commonroad.carriageways import Carriageways
from stlams_ros.driving.scenario.commonroad.files import read_recording
from stlams_ros.errors import InputError

LANE_COLUMNS = [c.S, c.D, c.HEADING, c.SPEED]


def road_of(lanelets, x=20.0, y=0.0):
    vehicle = car(100, x, y, 20.0)
    return Carriageways(recording([vehicle], lanelets)).road_of(vehicle)


def across(road, x, y=0.0):
    """The grid index at a point, and what to add to a d there to get y."""
    s, d, _ = r.to_lane(road, x, y, x)
    return r.grid_index(road, s), y - d


def band(road, x):
    i, offset = across(road, x)
    return pytest.approx(
        (road.drivable_right[i] + offset, road.drivable_left[i] + offset), abs=0.05
    )


def test_the_lane_change_has_a_ramp_that_the_ego_keeps_off():
    road = load_scenario(LANE_CHANGE).road
    assert road.kind[:, 400].tolist() == [r.ACCESS_RAMP, r.MAIN_LANE, r.MAIN_LANE]
    assert road.exists.all()
    assert band(road, 100.0) == (0.0, 7.0)


@pytest.mark.parametrize(
    ("move", "tolerance"),
    [
        (lambda z: z * np.exp(2j) + (690_000 + 5_330_000j), 1e-3),
        (lambda z: -z, 1e-6),
        (bent(500.0), 0.03),
        (bent(-150.0), 0.1),
        (bent(60.0), 0.5),
    ],
    ids=["rotated, in UTM", "reversed", "curved left", "curved right", "hairpin"],
)
def test_a_moved_copy_has_the_same_lane_coordinates(move, tolerance, tmp_path):
    plain = load_scenario(LANE_CHANGE)
    moved = load_scenario(saved(mapped(read_recording(LANE_CHANGE), move), tmp_path))
    expected = plain.recorded[..., LANE_COLUMNS]
    # Smoothing moves the reference line a little into a bend.
    np.testing.assert_allclose(moved.recorded[..., LANE_COLUMNS], expected, atol=tolerance)
    np.testing.assert_allclose(moved.road.left[:, 400], plain.road.left[:, 400], atol=tolerance)
    assert moved.goal == pytest.approx(plain.goal, abs=2 * tolerance)


def test_a_mirrored_copy_has_its_ramp_on_the_left(tmp_path):
    plain = load_scenario(LANE_CHANGE)
    mirrored = load_scenario(saved(mapped(read_recording(LANE_CHANGE), np.conj), tmp_path))
    expected = plain.recorded[..., LANE_COLUMNS] * [1, -1, -1, 1]
    np.testing.assert_allclose(mirrored.recorded[..., LANE_COLUMNS], expected, atol=1e-6)
    assert mirrored.road.kind[:, 400].tolist() == [r.MAIN_LANE, r.MAIN_LANE, r.ACCESS_RAMP]


def test_to_lane_inverts_to_map_on_a_bend_and_beyond_its_ends(tmp_path):
    road = load_scenario(saved(mapped(read_recording(LANE_CHANGE), bent(100.0)), tmp_path)).road
    assert road.curvature[420] == pytest.approx(0.01, rel=0.01)
    for s, d in np.random.default_rng(0).uniform((-400, -10), (700, 10), (200, 2)):
        x, y, yaw = r.to_map(road, s, d)
        assert r.to_lane(road, x, y, s + 15.0) == pytest.approx((s, d, yaw), abs=1e-6)


@pytest.mark.parametrize("links", [(), (1,), (999,), (4,)], ids=["none", "self", "gone", "askew"])
def test_geometry_links_lanelets_whatever_the_file_says(links):
    pieces = [
        lanelet(1, [(0, 0), (100, 0)], successors=links),
        lanelet(2, [(100, 0), (200, 0)], limit=20.0),
        lanelet(3, [(0, 3.5), (100, 3.5)]),
        lanelet(4, [(100, 3.5), (200, 3.5)]),
    ]
    road = road_of(pieces)
    assert road.exists.shape[0] == 2
    assert road.exists.all()
    assert road.speed_limit[0, [350, 450]].tolist() == [np.inf, 20.0]


def test_a_declared_link_bridges_a_gap():
    pieces = [lanelet(1, [(0, 0), (100, 0)], successors=[2]), lanelet(2, [(104, 0), (200, 20)])]
    assert r.to_map(road_of(pieces), 180.0, 0.0)[1] > 10.0


def test_the_band_narrows_gradually_where_a_lane_ends():
    road = road_of([lanelet(1, [(0, 0), (400, 0)]), lanelet(2, [(0, 3.5), (200, 3.5)])])
    assert band(road, 100.0) == (-1.75, 5.25)
    assert band(road, 191.0) == (-1.75, 2.75)
    assert band(road, 300.0) == (-1.75, 1.75)


def test_the_road_goes_on_when_no_one_lane_does():
    pieces = [
        lanelet(1, [(0, 0), (100, 0)]),
        lanelet(2, [(100, 0), (200, 0)]),
        lanelet(3, [(100, 3.5), (200, 3.5)]),
        lanelet(4, [(200, 3.5), (230, 3.5), (300, 30)]),
    ]
    road = road_of(pieces)
    assert r.to_map(road, 280.0, 0.0)[2] == pytest.approx(np.arctan2(26.5, 70), abs=0.01)
    assert road.exists[:, 350].tolist() == [True, False]


@pytest.mark.parametrize(
    ("centre", "kind"),
    [
        ([(0, -25), (100, -3.5), (200, -3.5)], r.ACCESS_RAMP),
        ([(200, -3.5), (300, -3.5), (400, -25)], r.EXIT_RAMP),
    ],
)
def test_an_unlabelled_ramp_is_known_by_its_shape(centre, kind):
    road = road_of([*lanes("urban", "urban"), lanelet(3, centre, "urban")])
    assert set(road.kind[0, road.exists[0]]) == {kind}
    assert not road.kind[1:].any()
    assert band(road, 190.0) == (-1.75, 5.25)
    assert band(road, 210.0) == (-1.75, 5.25)


def test_an_ego_that_starts_on_the_ramp_may_use_it(tmp_path):
    made_up = recording([], lanes("accessRamp", "highway", "shoulder"), ego=car(10, 20, 0, 20))
    assert band(load_scenario(saved(made_up, tmp_path)).road, 50.0) == (-1.75, 5.25)


@pytest.mark.parametrize("kind", ["shoulder", "sidewalk", "accessRamp"])
def test_a_road_labelled_wrongly_throughout_is_still_a_road(kind):
    assert band(road_of(lanes(kind, kind)), 50.0) == (-1.75, 5.25)


def test_each_direction_is_a_road_of_its_own(tmp_path):
    other_way = [lanelet(3, [(400, 12), (0, 12)]), lanelet(4, [(400, 15.5), (0, 15.5)])]
    tracks = [car(11, 50, 0, 20), car(12, 300, 12, -20), car(13, 250, 15.5, -20)]
    path = saved(recording(tracks, lanes() + other_way), tmp_path)
    westward = load_scenario(path, ego=12)
    assert westward.vehicle_ids == (12, 13)
    assert westward.recorded[-1, 1, [c.S, c.HEADING]] == pytest.approx([190.0, 0.0], abs=1e-6)
    assert "stay off the ego's road: 1" in westward.notes[0]


def test_a_closed_track_ends():
    angles = np.linspace(0, np.pi, 200)
    halves = [np.column_stack([np.sin(a), 1 - np.cos(a)]) * 100 for a in (angles, angles + np.pi)]
    road = road_of([lanelet(1, halves[0]), lanelet(2, halves[1])], x=20.0, y=2.0)
    assert len(road.x) - 600 == pytest.approx(200 * np.pi, abs=2)


def crossroads(at):
    angles = np.linspace(0, np.pi / 2, 20)
    return [
        lanelet(1, [(0, 0), (at - 10, 0)]),
        lanelet(2, [(at - 10, 0), (at + 100, 0)]),
        lanelet(3, np.column_stack([at - 10 + 10 * np.sin(angles), 10 - 10 * np.cos(angles)])),
        lanelet(4, [(at, -50), (at, 10)]),
        lanelet(5, [(at, 10), (at, 60)]),
    ]


def test_an_intersection_is_refused_only_within_the_ego_s_reach(tmp_path):
    ego = car(10, 20, 0, 20)
    assert load_scenario(saved(recording([], crossroads(500), ego), tmp_path)).steps == 20
    with pytest.raises(InputError, match="lanelet 3 belongs to an intersection"):
        load_scenario(saved(recording([], crossroads(60), ego), tmp_path))


def test_an_exit_that_the_file_calls_an_intersection_is_not_one():
    before = replace(lanelet(1, [(0, 0), (50, 0)]), at_junction=True)
    pieces = [before, lanelet(2, [(50, 0), (100, 0)]), lanelet(3, [(50, 0), (100, -8)])]
    vehicle = car(11, 20, 0, 20)
    assert Carriageways(recording([vehicle], pieces)).junction_near(None) is None
    straight_across = lanelet(4, [(70, -30), (70, 30)])
    assert (
        Carriageways(recording([vehicle], [*pieces, straight_across])).junction_near(None)
        is not None
    )
