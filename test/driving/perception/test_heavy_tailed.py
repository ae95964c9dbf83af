import math

import numpy as np
import pytest
from support.detector import car_features

from stlams_ros.driving.perception.catalogue import load_model
from stlams_ros.driving.perception.heavy_tailed import in_box_frame
from stlams_ros.driving.perception.settings import PerceptionSettings

N = 100_000
ERRORS = load_model(PerceptionSettings(model="heavy-tailed")).errors


def sample(x, yaw=0.0, spread=1.0):
    normals = spread * np.random.default_rng(0).normal(size=(N, ERRORS.draws))
    return ERRORS.sample(car_features(x, yaw=yaw, n=N), normals)


def grid(low, high, cells):
    return low + (np.arange(cells) + 0.5) * (high - low) / cells


def assert_share(inside, chance):
    assert inside.mean() == pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / N))


def test_errors_grow_with_range_and_have_heavy_tails():
    medians = [np.median(np.hypot(*sample(x)[:, :2].T)) for x in (10.0, 25.0, 40.0, 55.0)]
    assert (np.diff(np.log(medians)) > 10 / math.sqrt(N)).all()
    near = sample(10.0)[:, 0]
    assert np.mean(np.abs(near) > 4 * near.std()) > 1e-3  # a Gaussian has 6e-5


def test_errors_stay_within_the_bound_whatever_is_drawn():
    errors = sample(60.0, yaw=0.7, spread=50.0)
    bounded, _ = in_box_frame(car_features(60.0, yaw=0.7, n=N), errors)
    assert (np.abs(bounded) <= ERRORS.bound + 1e-9).all()
    assert np.abs(errors[:, 2]).max() <= math.pi
    beyond = np.array([[ERRORS.bound[0] + 0.1, 0.0, 0.0]])
    assert ERRORS.log_density(car_features(60.0), beyond)[0, 0] == -np.inf


@pytest.mark.parametrize(("low", "high"), [(-0.2, 0.3), (0.3, 3.0)])
def test_the_position_density_is_that_of_the_samples(low, high):
    x, y = (axis.ravel() for axis in np.meshgrid(grid(low, high, 150), grid(low, high, 150)))
    points = np.column_stack([x, y, 0 * x])
    density = np.exp(ERRORS.log_density(car_features(40.0, yaw=0.7, n=len(x)), points)[:, 0])
    position = sample(40.0, yaw=0.7)[:, :2]
    inside = ((position > low) & (position < high)).all(axis=1)
    assert_share(inside, density.mean() * (high - low) ** 2)


@pytest.mark.parametrize(("low", "high"), [(0.0, 0.2), (2.9, math.pi)])
def test_the_joint_density_is_that_of_the_samples_also_for_flips(low, high):
    axes = np.meshgrid(grid(-0.3, 0.3, 30), grid(-0.3, 0.3, 30), grid(low, high, 40))
    points = np.column_stack([axis.ravel() for axis in axes])
    density = np.exp(ERRORS.log_density(car_features(40.0, n=len(points)), points).sum(axis=1))
    errors = sample(40.0)
    inside = ((errors > [-0.3, -0.3, low]) & (errors < [0.3, 0.3, high])).all(axis=1)
    assert inside.mean() > 0.01
    assert_share(inside, density.mean() * 0.6**2 * (high - low))
