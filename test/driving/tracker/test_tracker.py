import numpy as np
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter
from scipy.linalg import expm
from support.scenarios import DT, LANE_CHANGE

from stlams_ros.driving import columns as c
from stlams_ros.driving.scenario import load_scenario
from stlams_ros.driving.tracker import Tracker, TrackerSettings

HORIZON = 20
CENTRE_Y = 1.75  # of the middle lane, where d = 0
SETTINGS = TrackerSettings()


@pytest.fixture(scope="module")
def road():
    return load_scenario(LANE_CHANGE).road


def track(road, positions, first_speed=20.0, settings=SETTINGS):
    """Track one car through (s, d) positions, None for a miss. Return its rows and predictions."""
    tracker = Tracker(road, DT, 2, HORIZON, settings)
    state, rows, predictions = tracker.reset(1), [], []
    for t, position in enumerate(positions):
        seen = np.zeros((1, 2, c.VEHICLE_WIDTH))
        seen[0, 0, [c.PRESENT, c.S, c.SPEED]] = 1, 10, 25
        if position is not None:
            s, d = position
            seen[0, 1, [c.PRESENT, c.X, c.Y, c.LENGTH, c.WIDTH]] = 1, s, d + CENTRE_Y, 4, 2
            if t == 0:
                seen[0, 1, [c.S, c.D, c.SPEED]] = s, d, first_speed
        state, tracks = tracker.step(state, t, seen)
        rows.append(tracks.vehicles[0, 1])
        predictions.append(tracks.predictions[0, 0])
    return np.array(rows), np.array(predictions)


def oracle(modes, start, probabilities):
    """filterpy's IMM. A mode is its transition, its noise's effect and its constant input."""
    filters = []
    for transition, effect, push in modes:
        one = KalmanFilter(dim_x=len(start), dim_z=1)
        one.x, one.P = np.array(start, dtype=float), 0.1**2 * np.eye(len(start))
        one.F, one.Q, one.B = (
            np.array(transition),
            np.outer(effect, effect),
            np.array(push)[:, None],
        )
        one.H, one.R = np.eye(1, len(start)), np.array([[SETTINGS.position_sd**2]])
        filters.append(one)
    switches = np.full((len(modes), len(modes)), 0.05 / (len(modes) - 1))
    np.fill_diagonal(switches, 0.95)
    return IMMEstimator(filters, np.array(probabilities), switches)


def estimates(imm, measurements):
    for measured in measurements:
        imm.predict(np.ones(1))
        if measured is None:  # filterpy has no step for a miss: the modes just switch
            imm.mu = imm.cbar
            imm._compute_mixing_probabilities()
            imm._compute_state_estimate()
        else:
            imm.update(np.array([measured]))
        yield imm.x.copy()


def test_both_axes_equal_filterpy_through_noise_and_misses(road):
    rng, t = np.random.default_rng(0), DT * np.arange(60)
    noisy = np.c_[30 + 20 * t + t**2, 0.8 * np.sin(t)] + 0.3 * rng.normal(size=(len(t), 2))
    positions = [(30, 0), *(None if rng.random() < 0.3 else tuple(one) for one in noisy[1:])]
    rows, _ = track(road, positions)

    steady = [[1, DT, 0], [0, 1, 0], [0, 0, 0]], np.array([DT**2 / 2, DT, 1]), np.zeros(3)
    jerk = SETTINGS.jerk_sd * np.array([DT**3 / 6, DT**2 / 2, DT])
    accelerating = [[1, DT, DT**2 / 2], [0, 1, DT], [0, 0, 1]], jerk, np.zeros(3)
    along = oracle([steady, accelerating], [30, 20, 0], [0.5, 0.5])
    lateral = []
    for centre in (-3.5, 0, 3.5):
        for damping in (3, 4, 5):
            moves = expm(DT * np.array([[0, 1], [-7, -damping]]))
            effect = SETTINGS.lateral_acceleration_sd * np.array([DT**2 / 2, DT])
            lateral.append((moves, effect, (np.eye(2) - moves) @ [centre, 0]))
    across = oracle(lateral, [0, 0], np.repeat([0.05, 0.9, 0.05], 3))

    s, speed, _ = np.array(list(estimates(along, [p and p[0] for p in positions[1:]]))).T
    d, drift = np.array(list(estimates(across, [p and p[1] for p in positions[1:]]))).T
    expected = np.c_[s, d, np.hypot(speed, drift), np.arctan2(drift, speed)]
    np.testing.assert_allclose(rows[1:, [c.S, c.D, c.SPEED, c.HEADING]], expected, atol=1e-7)


@pytest.mark.parametrize("seconds", [1.5, 5.0])
@pytest.mark.parametrize("side", [1, -1])
def test_a_lane_change_is_followed_and_its_end_foreseen(road, seconds, side):
    t = DT * np.arange(70)
    d = side * 3.5 * (1 - np.cos(np.pi * np.clip(t / seconds, 0, 1))) / 2
    rows, predictions = track(road, list(zip(30 + 20 * t, d, strict=True)))
    assert np.abs(rows[:, c.D] - d).max() < 0.6
    well_across = np.argmax(np.abs(d) > 2.6)
    assert side * predictions[well_across, -1, 1] > 2.6
    assert predictions[-1, -1, 0] == pytest.approx(30 + 20 * (t[-1] + 2), abs=0.1)
    # A mean over the modes: the chance of changing back, about 5 %, pulls it in a little.
    assert 0.9 * 3.5 < side * predictions[-1, -1, 1] <= 3.5


def test_a_parked_car_stays_put_however_long_it_is_missed(road):
    settings = TrackerSettings(drop_after=10)
    _, predictions = track(road, [(50, 1.0), *[None] * 50], first_speed=0, settings=settings)
    np.testing.assert_allclose(predictions[-1], np.tile([50, 1.0], (HORIZON + 1, 1)), atol=1e-6)


def test_a_track_starts_coasts_ends_and_starts_again(road):
    seen = [(60 + 1.0 * t, 0) for t in range(50)]
    positions = [None, None, *seen[2:20], *[None] * 25, *seen[45:]]
    rows, _ = track(road, positions)
    assert rows[:, c.PRESENT].tolist() == [0] * 2 + [1] * 38 + [0] * 5 + [1] * 5
    assert rows[2, c.SPEED] == 25  # the ego's, until detections say otherwise
    assert rows[19, c.SPEED] == pytest.approx(10, abs=0.2)
    assert rows[39, c.S] == pytest.approx(99, abs=0.5)


def test_a_wild_detection_leaves_the_track_finite(road):
    rows, predictions = track(road, [(30, 0), (32, 0), (34, 150), (36, 0)])
    assert np.isfinite(rows).all()
    assert np.isfinite(predictions).all()
