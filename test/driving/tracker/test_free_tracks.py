import numpy as np
import pytest
from support.scenarios import DT, LANE_CHANGE

from stlams_ros.driving import columns as c
from stlams_ros.driving.scenario import load_scenario
from stlams_ros.driving.tracker import Tracker, TrackerSettings

CENTRE_Y = 1.75  # of the middle lane, where d = 0; the others' centres are at ±3.5
TIMES = DT * np.arange(30)


@pytest.fixture(scope="module")
def tracker():
    return Tracker(load_scenario(LANE_CHANGE).road, DT, 2, 20, TrackerSettings(lateral="free"))


def last_tracks(tracker, s, d, yaw, sd=0.0, n=1):
    """Track something that is first seen after step 0, by an ego at 25 m/s."""
    rng, state = np.random.default_rng(0), tracker.reset(n)
    for t, pose in enumerate(np.column_stack(np.broadcast_arrays(s, d + CENTRE_Y, yaw, TIMES)), 1):
        seen = np.zeros((n, 2, c.VEHICLE_WIDTH))
        seen[:, 0, [c.PRESENT, c.S, c.SPEED]] = 1, 10, 25
        seen[:, 1, [c.PRESENT, c.LENGTH, c.WIDTH]] = 1, 4, 2
        seen[:, 1, [c.X, c.Y, c.YAW]] = pose[:3] + sd * rng.normal(size=(n, 3))
        state, tracks = tracker.step(state, t, seen)
    return tracks.vehicles[:, 1], tracks.predictions[:, 0]


@pytest.mark.parametrize(
    ("start", "velocity", "yaw"),
    [
        ((100, -7), (0, 1.4), np.pi / 2),
        ((100, 14), (0, -4.2), -np.pi / 2),
        ((200, 7), (-30, 0), np.pi),
        ((100, -6), (1.4, 0), 0),
        ((100, 1.6), (10, 0), 0),
        ((100, 2.5), (0, 0), 1),
    ],
    ids=["walks across", "rides across", "oncoming", "on the verge", "on a border", "stands"],
)
def test_steady_motion_is_found_and_carried_on(tracker, start, velocity, yaw):
    s, d = np.array(start)[:, None] + np.outer(velocity, TIMES)
    (row,), (path,) = last_tracks(tracker, s, d, yaw)
    np.testing.assert_allclose(path[-1], np.add(start, np.multiply(velocity, 4.9)), atol=0.15)
    direction = np.array([np.cos(row[c.HEADING]), np.sin(row[c.HEADING])])
    np.testing.assert_allclose(row[c.SPEED] * direction, velocity, atol=0.05)
    assert np.cos(row[c.HEADING] - yaw) == pytest.approx(1, abs=1e-3)


def test_flipped_yaws_leave_a_standing_boxs_axis_as_it_is(tracker):
    (row,), _ = last_tracks(tracker, 100, 0, 1.2 + np.pi * (np.arange(30) % 2))
    assert row[c.HEADING] == pytest.approx(1.2)


@pytest.mark.parametrize("speed", [20, -20])
def test_a_lane_change_is_taken_to_end_at_the_next_lanes_centre(tracker, speed):
    d = 3.5 - 2.5 * np.maximum(TIMES - 2, 0)
    _, (path,) = last_tracks(tracker, 120 + speed * TIMES, d, 0)
    assert path[-1, 1] == pytest.approx(0, abs=0.01)


def test_noise_does_not_put_an_oncoming_car_into_the_next_lane(tracker):
    _, paths = last_tracks(tracker, 200 - 25 * TIMES, 3.5, np.pi, sd=0.15, n=200)
    assert paths[:, :, 1].min() > 2
