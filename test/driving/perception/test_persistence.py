import math

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import multivariate_normal
from support.detector import world_of
from support.drives import drive, parts_with

from stlams_ros.driving import columns as col
from stlams_ros.driving.perception import Perception, PerceptionSettings
from stlams_ros.errors import InputError
from stlams_ros.sampling.noise import Noise

SIZE = [col.LENGTH, col.WIDTH, col.HEIGHT]
CAR, PEDESTRIAN, BICYCLE = (4.5, 1.9, 1.6), (0.3, 0.5, 1.8), (1.8, 0.5, 1.6)
TRUCK = (18.75, 2.5, 3.5)


def perception(dt=0.1, slots=2, model="persistent", **settings):
    return Perception(PerceptionSettings(model=model, **settings), dt, slots)


def watch(worlds, dt=0.1, seed=1, **settings):
    """Return the detections (n, steps, slots, width) of a list of worlds."""
    n, slots, _ = worlds[0].shape
    part, seen = perception(dt, slots, **settings), []
    state = part.reset(n)
    for t, world in enumerate(worlds):
        state, detections = part.step(state, t, world, Noise(seed, np.arange(n), t + 1))
        seen.append(detections)
    return np.stack(seen, axis=1)


def misses(worlds, **settings):
    return watch(worlds, **settings)[:, :, -1, col.PRESENT] == 0


def assert_share(events, chance):
    error = math.sqrt(chance * (1 - chance) / len(events))
    assert events.mean() == pytest.approx(chance, abs=4 * error)


def test_misses_have_the_exact_law_of_one_frame_and_of_two():
    world, model = world_of((45.0, 0.0, 0.0, 4.5, 1.9), n=6000), perception().model
    (probit,) = model.detector.probit(perception().sightings(world[:1])[0])
    missed = misses([world] * 21)
    for t in (0, 20):
        assert_share(missed[:, t], ndtr(-probit))
    shares, times = model.persistence.shares[0], model.persistence.times[0]
    for frames in (1, 5, 20):
        r = shares[0] + shares[1:] @ np.exp(-0.1 * frames / times)
        both = multivariate_normal.cdf([-probit] * 2, cov=[[1, r], [r, 1]])
        assert both > 1.3 * ndtr(-probit) ** 2
        assert_share(missed[:, 0] & missed[:, frames], both)


@pytest.mark.parametrize("settings", [{}, {"model": "simple", "mean_dropout": 0.6}])
def test_dropouts_last_as_long_at_half_the_step(settings):
    world, found = world_of((45.0, 0.0, 0.0, 4.5, 1.9), n=3000), []
    for seed, dt in enumerate((0.1, 0.05)):
        missed = misses([world] * round(3 / dt), dt=dt, seed=seed, **settings)
        windows = (
            np.lib.stride_tricks.sliding_window_view(missed, round(seconds / dt), axis=1)
            for seconds in (0.3, 1.0, 2.0)
        )
        dropouts = (missed[:, 1:] & ~missed[:, :-1]).sum(axis=1)
        found.append(np.array([dropouts, *(w.all(axis=2).any(axis=1) for w in windows)]))
    coarse, fine = found
    error = np.sqrt((coarse.var(axis=1) + fine.var(axis=1)) / len(world))
    assert (np.abs(coarse.mean(axis=1) - fine.mean(axis=1)) < 4 * error).all()


def test_a_hidden_or_distant_vehicle_is_never_seen_not_even_at_the_start():
    world = world_of((15.0, 0.0, 0.0), (30.0, 0.0, 0.0), (25.0, 0.3, 1.6), (500.0, 3.5, 0.0), n=500)
    world[:, 3, SIZE] = PEDESTRIAN
    detections = watch([world] * 4)
    assert not detections[:, :, 2:].any()
    seen = detections[:, 0, 1, col.PRESENT] > 0
    assert seen.mean() > 0.95
    assert (detections[seen, 0, :2] == world[seen, :2]).all()


def test_a_car_is_seen_more_often_as_it_comes_out_of_hiding():
    rates = [
        1 - misses([world_of((15.0, 0.0, 0.0), (30.0, y, 0.0), n=2000)]).mean()
        for y in (1.1, 1.25, 1.4, 4.0)
    ]
    assert 0 == rates[0] < rates[1] < rates[2] < rates[3]


def test_a_truck_shows_above_a_car():
    world = world_of((15.0, 0.0, 0.0), (30.0, 0.0, 0.0), n=500)
    world[:, 2, SIZE] = 7.0, 2.0, 3.5
    assert misses([world]).mean() < 0.2


@pytest.mark.parametrize("size", [CAR, PEDESTRIAN, BICYCLE, TRUCK])
@pytest.mark.parametrize("yaw", [0.0, 0.3, math.pi / 2, math.pi])
def test_whatever_is_in_plain_view_at_30_m_is_seen_about_as_well_as_a_car(size, yaw):
    world = world_of((30.0, 0.0, yaw), n=2000)
    world[:, 1, SIZE] = size
    detections = watch([world] * 2)[:, 1, 1]
    seen = detections[detections[:, col.PRESENT] > 0]
    assert len(seen) > 0.85 * len(world)
    assert np.median(np.hypot(seen[:, col.X] - 30, seen[:, col.Y])) < 0.35


def test_an_empty_road_gives_the_ego_alone():
    world = world_of(n=3)
    assert (watch([world] * 3, latency=0.1) == world[:, None]).all()


def test_a_rollout_is_the_same_in_any_batch():
    parts = parts_with("perception.model=persistent", "perception.latency=0.2")
    together = drive(parts, keys=range(19)).worlds
    np.testing.assert_array_equal(drive(parts, keys=[17, 3]).worlds, together[[17, 3]])
    assert not np.array_equal(together[0], together[1])


def test_the_simple_model_has_the_mean_dropout_that_was_set():
    world = world_of((20.0, 0.0, 0.0), n=4000)
    missed = misses([world] * 30, model="simple", miss_rate=0.2, mean_dropout=0.8)
    assert_share(missed[:, -1], 0.2)
    # If dropouts last 8 frames on average, one missed frame in 8 is the last of its dropout.
    excess = (missed[:, :-1] * (8 * ~missed[:, 1:] - 1)).sum(axis=1)
    assert abs(excess.mean()) < 4 * excess.std() / math.sqrt(len(world))


def test_the_simple_models_errors_fade_with_their_time_constant():
    world = world_of((20.0, 0.0, 0.0), n=4000)
    x = watch([world] * 12, model="simple", miss_rate=0, error_time_constant=1.0)[:, :, 1, col.X]
    error = 1 / math.sqrt(len(world))
    assert x[:, 11].std() == pytest.approx(0.3, rel=4 * error / math.sqrt(2))
    assert np.corrcoef(x[:, 1], x[:, 11])[0, 1] == pytest.approx(1 / math.e, abs=4 * error)


def test_a_mean_dropout_shorter_than_chance_gives_is_refused():
    with pytest.raises(InputError, match=r"mean_dropout is 0\.15 s.* 0\.2 s"):
        perception(model="simple", miss_rate=0.5, mean_dropout=0.15)


def approach(steps):
    """The ego drives at 20 m/s toward a standing car."""
    worlds = [world_of((40.0, 0.0, 0.0), ego=(2.0 * t, 0.0, 0.0), n=50) for t in range(steps)]
    for world in worlds:
        world[:, 1, col.SPEED] = 0.0
    return worlds


@pytest.mark.parametrize("model", ["gaussian", "persistent", "simple", "perfect"])
def test_latency_delivers_what_was_seen_earlier_relative_to_the_ego(model):
    prompt, late = (watch(approach(9), model=model, latency=latency) for latency in (0, 0.25))
    np.testing.assert_array_equal(late[:, :, col.EGO], prompt[:, :, col.EGO])
    seen = prompt[:, :-3, 1, col.PRESENT]
    np.testing.assert_array_equal(late[:, 3:, 1, col.PRESENT], seen)
    np.testing.assert_allclose(late[:, 3:, 1, col.X], prompt[:, :-3, 1, col.X] + 6.0 * seen)


def test_latency_holds_from_the_first_sample():
    late = watch(approach(6), model="perfect", latency=0.3)
    np.testing.assert_allclose(late[:, :, 1, col.X], 46.0)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"model": "heavy-tailed"}, "its misses and errors independently"),
        ({"model": "simple", "mean_dropout": 1}, "its errors independently"),
        ({"model": "simple", "error_time_constant": 1}, "its misses independently"),
        ({"model": "simple", "mean_dropout": 1, "error_time_constant": 1}, None),
        ({"model": "perfect"}, None),
    ],
)
def test_a_note_names_what_is_drawn_independently(settings, words):
    assert [words in note for note in perception(**settings).notes()] == [True] * bool(words)
