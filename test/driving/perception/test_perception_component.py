import math
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import ndtr
from support.detector import car_features, world_of

from stlams_ros.driving import columns as col
from stlams_ros.driving.perception import Perception, PerceptionSettings
from stlams_ros.errors import InputError
from stlams_ros.sampling.noise import Noise

N = 20_000
POSE = [col.X, col.Y, col.YAW]


def perception(model, **settings):
    return Perception(PerceptionSettings(model=model, **settings))


def detect(perception, world, t=1, keys=None):
    noise = Noise(1, np.arange(len(world)) if keys is None else keys, t + 1)
    return perception.step(perception.reset(len(world)), t, world, noise)[1]


def assert_draws_follow(perception, chance, mean, sd):
    world = world_of((20.0, 3.0, 0.0, 4.5, 1.9), n=N)
    detections = detect(perception, world)[:, 1]
    errors = detections[detections[:, col.PRESENT] == 1][:, POSE] - world[0, 1, POSE]
    assert len(errors) / N == pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / N))
    assert np.abs((errors.mean(axis=0) - mean) / sd).max() < 4 / math.sqrt(len(errors))
    assert errors.std(axis=0) == pytest.approx(sd, rel=4 / math.sqrt(2 * len(errors)))


def test_the_first_sample_is_the_truth():
    world = world_of((500.0, 0.0, 0.0))
    assert (detect(perception("gaussian"), world, t=0) == world).all()


def test_perfect_perception_sees_every_pose_exactly_and_no_speed():
    world = world_of((10.0, 0.0, 0.1), (20.0, 0.0, 0.0), (900.0, 0.0, 0.0), n=50)
    detections = detect(perception("perfect"), world)
    assert (detections[..., [col.PRESENT, *POSE]] == world[..., [col.PRESENT, *POSE]]).all()
    assert not detections[:, 1:, col.SPEED].any()


def test_the_simple_model_has_the_rate_and_noise_that_were_set():
    simple = perception("simple", miss_rate=0.25, position_sd=0.5, yaw_sd=0.1)
    assert_draws_follow(simple, 0.75, 0.0, np.array([0.5, 0.5, 0.1]))


def test_the_gaussian_model_draws_from_its_prediction():
    gaussian, features = perception("gaussian"), car_features(20.0, 3.0)
    mean, sd = gaussian.model.errors.moments(features)
    assert_draws_follow(gaussian, ndtr(gaussian.model.detector.probit(features))[0], mean[0], sd[0])


@pytest.mark.parametrize(
    ("settings", "near", "far"),
    [
        ({"model": "gaussian"}, 40.0, 300.0),
        ({"model": "gaussian", "max_range": 20}, 19.0, 21.0),
        ({"model": "simple", "max_range": 100}, 99.0, 101.0),
    ],
)
def test_nothing_is_detected_beyond_the_range(settings, near, far):
    world = world_of((near, 0.0, 0.0), (-far, 0.0, 0.0), n=1000)
    seen = detect(perception(**settings), world)[..., col.PRESENT].any(axis=0)
    assert seen.tolist() == [True, True, False]


@pytest.mark.parametrize("model", ["gaussian", "heavy-tailed", "simple"])
def test_a_rollout_is_the_same_to_the_bit_in_any_batch(model):
    world = world_of((10.0, 0.0, 0.0), (25.0, 3.0, 0.1), (70.0, -3.0, 0.0), n=70)
    world[..., POSE] += np.random.default_rng(0).normal(0, [5, 1, 0.1], (70, 4, 3))
    before, part = world.copy(), perception(model)
    together = detect(part, world)
    for rows in [*np.arange(70)[:, None], np.arange(69, 0, -3)]:
        assert (detect(part, world[rows], keys=rows) == together[rows]).all()
    assert (world == before).all()


@pytest.mark.parametrize("model", ["gaussian", "heavy-tailed"])
def test_an_empty_road_gives_the_ego_alone(model):
    world = world_of(n=3)
    assert (detect(perception(model), world) == world).all()


def test_a_truck_is_seen_as_the_largest_fitted_car_with_a_warning():
    gaussian, world = perception("gaussian"), world_of((20.0, 0.0, 0.0, 18.0, 2.5), n=100)
    longest = gaussian.model.coverage.upper[3]
    features, _ = gaussian.sightings(world)
    assert features[0, [0, 3]] == pytest.approx([11 + longest / 2, longest])
    assert set(detect(gaussian, world)[:, 1, col.LENGTH]) == {0, 18}
    (warning,) = gaussian.coverage_warnings(world)
    assert "length" in warning
    assert "18 m" in warning


def test_ordinary_cars_and_plain_models_give_no_warning():
    assert perception("gaussian").coverage_warnings(world_of((20.0, 0.0, 0.0))) == []
    assert perception("simple").coverage_warnings(world_of((20.0, 0.0, 0.0, 18.0, 2.5))) == []


def test_a_misspelt_model_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'heavy-tailed'"):
        perception("heavy_tailed")


def test_fitted_models_run_without_torch():
    script = (
        "import sys; sys.modules['torch'] = sys.modules['pyro'] = None; import numpy as np\n"
        "from stlams_ros.driving.perception import Perception, PerceptionSettings\n"
        "from stlams_ros.sampling.noise import Noise\n"
        "for name in 'gaussian', 'heavy-tailed':\n"
        "    part = Perception(PerceptionSettings(model=name))\n"
        "    _, seen = part.step({}, 1, np.ones((50, 2, 13)), Noise(0, np.arange(50), 2))\n"
        "    assert seen[:, 1, 0].any()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
