"""The map and the route, as the Lanelet2 library reads them."""

import math

import numpy as np
import pytest
from support import xosc
from support.xosc import el, lane, section

from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import Config
from stlams_ros.driving import columns as col
from stlams_ros.driving.lanelet_map import one_road, write_map
from stlams_ros.driving.road import ROAD_SPACING
from stlams_ros.driving.route import route_from
from stlams_ros.errors import InputError

lanelet2 = pytest.importorskip("lanelet2")


def loaded(road, folder):
    """Return the map, its routing graph and its traffic rules."""
    rules = lanelet2.traffic_rules
    projector = lanelet2.projection.LocalCartesianProjector(lanelet2.io.Origin(0, 0))
    found, errors = lanelet2.io.loadRobust(str(write_map(road, folder / "map")), projector)
    assert not errors
    cars = rules.create(rules.Locations.Germany, rules.Participants.Vehicle)
    graph = lanelet2.routing.RoutingGraph(found, cars)
    assert not graph.checkValidity()
    return found, graph, cars


def under(found, x, y):
    near = lanelet2.geometry.findWithin2d(found.laneletLayer, lanelet2.core.BasicPoint2d(x, y), 0)
    return [one for _, one in near]


def route_of(scenario):
    return route_from(scenario.road, *scenario.ego_start[[col.S, col.D]])


def assert_drivable(route, found, graph):
    """The library finds a way along the route's lanelets, and every pose lies on one of them."""
    taken = [found.laneletLayer[number] for number, _ in route.lanelets]
    assert graph.getRoute(taken[0], taken[-1]) is not None
    for x, y, _ in route.poses[::7]:
        assert {one.id for one in under(found, x + 1e-3, y)} & {one.id for one in taken}
    assert taken[-1] in under(found, *route.poses[-1, :2])


def test_the_lane_change_has_its_lanes_where_the_file_has_them(tmp_path):
    scenario = Parts(Config()).scenario
    found, graph, _ = loaded(scenario.road, tmp_path)
    [ramp], [right], [left] = (under(found, 30.5, y) for y in (-1.75, 1.75, 5.25))
    assert (graph.left(ramp), graph.left(right), graph.left(left)) == (right, left, None)
    assert [point.y for point in left.leftBound] == pytest.approx([7.0] * len(left.leftBound))
    assert not under(found, 30.5, 7.1)
    route = route_of(scenario)
    assert_drivable(route, found, graph)
    np.testing.assert_allclose(route.poses[:, 1:], [[1.75, 0]] * len(route.poses), atol=1e-6)
    assert route.poses[0, 0] == pytest.approx(scenario.ego_start[col.X], abs=0.5)


@pytest.fixture(scope="module")
def bend(tmp_path_factory):
    """A left bend about (5000, 3250), with a shoulder. Ego's lane ends, and the limit drops."""
    folder = tmp_path_factory.mktemp("bend")
    slow = el("speed", sOffset=0, max=60, unit="km/h")
    wide = section(0, [lane(-1), lane(-2), lane(-3, kind="shoulder")])
    parts = [wide, section(200, [lane(-1, 3.5, slow)])]
    arc = el("arc", curvature=1 / 250)
    road = xosc.road(shape=arc, length=400, start=(5000, 3000, 0), sections=parts)
    xosc.write_road(folder / "road.xodr", road)
    scenario = xosc.parts_of(xosc.write_scenario(folder, stop=1)).scenario
    return scenario, *loaded(scenario.road, folder)


def on_bend(s, offset):
    return 5000 + (250 + offset) * math.sin(s / 250), 3250 - (250 + offset) * math.cos(s / 250)


def test_a_bend_keeps_its_shape_its_markings_and_its_limits(bend):
    _, found, graph, cars = bend
    [inner], [outer], [shoulder] = (under(found, *on_bend(90, d)) for d in (1.75, 5.25, 8.75))
    for point in outer.rightBound:
        assert math.hypot(point.x - 5000, point.y - 3250) == pytest.approx(257, abs=0.02)
        local = float(point.attributes["local_x"]), float(point.attributes["local_y"])
        assert local == pytest.approx((point.x, point.y), abs=1e-3)
    assert (graph.left(outer), graph.right(outer)) == (inner, None)
    assert outer.rightBound.id == shoulder.leftBound.id
    assert outer.rightBound.attributes["subtype"] == "solid"
    assert not cars.canPass(shoulder)
    assert not cars.canPass(inner.invert())
    [narrow] = under(found, *on_bend(300, 1.75))
    assert cars.speedLimit(narrow).speedLimit == pytest.approx(60)
    assert cars.speedLimit(inner).speedLimit > 200
    assert not under(found, *on_bend(300, 5.25))


def test_the_route_leaves_a_lane_that_ends(bend):
    scenario, found, graph, _ = bend
    route = route_of(scenario)
    assert_drivable(route, found, graph)
    radii = np.hypot(route.poses[:, 0] - 5000, route.poses[:, 1] - 3250)
    assert radii[[0, 100, 300]] == pytest.approx([255.25, 255.25, 251.75], abs=0.02)
    assert route.poses[100, 2] == pytest.approx(math.asin((route.poses[100, 0] - 5000) / 255.25))
    assert [len(route.lanelets[i][1]) for i in (0, -1)] == [2, 1]  # never the shoulder


def test_one_of_several_roads_has_a_route_and_together_they_have_no_map(bend, tmp_path):
    road = bend[0].road
    arrays = {k: v for k, v in road._asdict().items() if isinstance(v, np.ndarray)}
    both = road._replace(roads=2, **{k: np.concatenate([v, v], -1) for k, v in arrays.items()})
    both.x[len(road.x) :] += 7
    moved = route_from(one_road(both, 1), ROAD_SPACING + 10, 0).poses
    np.testing.assert_allclose(moved - [7, 0, 0], route_from(road, 10, 0).poses, atol=1e-6)
    with pytest.raises(InputError, match="2 different roads"):
        write_map(both, tmp_path)
