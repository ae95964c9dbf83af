import math

import numpy as np
import pytest
from shapely import affinity
from shapely.geometry import LineString, Point, box
from support.detector import world_of

from stlams_ros.driving import columns as col
from stlams_ros.driving.perception.geometry import place_detections, sight


def features_of(world, reach=100.0, longest=math.inf):
    return sight(world, reach, longest, math.inf, True)[0]


def test_features_are_in_the_egos_frame_with_x_forward_and_y_left():
    world = world_of((97.0, 60.0, math.pi / 2 + 0.1), ego=(100.0, 50.0, math.pi / 2))
    assert features_of(world)[0] == pytest.approx([10, 3, 0.1, 4, 2, 1.6, 4])


def test_errors_are_turned_from_the_egos_frame_into_the_maps():
    world = world_of((0.0, 10.0, 3.1), (5.0, 5.0, 0.0), ego=(0.0, 0.0, math.pi / 2))
    ego, seen, missed = place_detections(world, np.array([1]), np.array([[1.0, 0.5, 0.1]]))[0]
    assert seen[[col.X, col.Y, col.YAW]] == pytest.approx([-0.5, 11, 3.2 - 2 * math.pi])
    assert seen[[col.PRESENT, col.LENGTH, col.SPEED]].tolist() == [1, 4, 0]
    assert (ego == world[0, 0]).all()
    assert not missed.any()


def test_absent_and_distant_vehicles_are_not_sighted():
    world = world_of((10.0, 0.0, 0.0), (20.0, 0.0, 0.0), (0.0, 51.0, 0.0), n=2)
    world[1, 1, col.PRESENT] = 0
    features, index = sight(world, 50.0, math.inf, math.inf, True)
    assert index.tolist() == [1, 2, 6]
    assert features[:, 6].tolist() == [4, 1, 4]


def test_a_car_straight_behind_is_hidden_like_one_ahead():
    assert features_of(world_of((-20.0, 0.0, 0.0), (-10.0, 0.1, 0.0)))[:, 6].tolist() == [1, 4]


def test_a_long_barrier_is_seen_by_its_nearest_piece_and_hides_what_is_behind_it():
    world = world_of((150.0, 5.0, 0.0, 400.0, 1.0), (0.0, 10.0, 0.0))
    barrier, car = features_of(world, reach=50.0, longest=6.0)
    assert barrier[[0, 1, 6]] == pytest.approx([0, 5, 4])
    assert car[6] == 1


def test_a_box_around_the_sensor_hides_nothing():
    assert features_of(world_of((1.0, 0.0, 0.0), (20.0, 0.0, 0.0)))[:, 6].tolist() == [4, 4]


def _visible_share_by_rays(polygons, i, rays=100):
    centre = math.atan2(polygons[i].centroid.y, polygons[i].centroid.x)
    corners = np.array(polygons[i].exterior.coords)
    bearings = np.angle((corners[:, 0] + 1j * corners[:, 1]) * np.exp(-1j * centre)) + centre
    visible = 0
    for bearing in np.linspace(bearings.min(), bearings.max(), 2 * rays + 1)[1::2]:
        ray = LineString([(0, 0), (200 * math.cos(bearing), 200 * math.sin(bearing))])
        hits = [(j, ray.intersection(p)) for j, p in enumerate(polygons) if ray.intersects(p)]
        visible += min(hits, key=lambda hit: hit[1].distance(Point(0, 0)))[0] == i
    return visible / rays


def test_visibility_agrees_with_ray_casting_in_shapely():
    rng, categories = np.random.default_rng(0), set()
    for _ in range(4):
        boxes, polygons = [], [Point(0, 0).buffer(1)]
        while len(boxes) < 14:
            x, y, yaw, length = rng.uniform([-25, -12, -3, 3], [25, 12, 3, 14])
            shape = affinity.rotate(box(-length / 2, -1, length / 2, 1), yaw, use_radians=True)
            shape = affinity.translate(shape, x, y)
            if not any(shape.intersects(other) for other in polygons):
                boxes.append((x, y, yaw, length, 2.0))
                polygons.append(shape)
        for i, category in enumerate(features_of(world_of(*boxes))[:, 6]):
            share = _visible_share_by_rays(polygons[1:], i)
            low, high = 1 + np.digitize([share - 0.02, share + 0.02], [0.4, 0.6, 0.8])
            assert low <= category <= high
            categories.add(category)
    assert categories == {1, 2, 3, 4}
