import numpy as np
import pytest
from scipy.special import ndtr
from support.detector import car_features, made_up_rows, true_chance

from stlams_ros.driving.perception.sparse_gp import GPDetector, kernel_inputs

torch = pytest.importorskip("torch")
pyro_gps = pytest.importorskip("stlams_ros.driving.perception.pyro_gps")

ROWS = made_up_rows(1200)
FEATURES, DETECTED = ROWS[:, :7].copy(), ROWS[:, 7] == 1
UNSEEN = made_up_rows(200, seed=1)[:, :7].copy()
WITH_OUTLIERS = np.vstack([UNSEEN, 30 * UNSEEN[:5]])


@pytest.fixture(scope="module")
def classifier():
    with pyro_gps.isolated(0):
        fitted = pyro_gps.fit_classifier(FEATURES, DETECTED, lambda *_: None)
        yield fitted, pyro_gps.export(fitted)


@pytest.fixture(scope="module")
def regression():
    errors = ROWS[DETECTED, 8:]
    errors[:, 2] = np.sin(errors[:, 2])
    with pyro_gps.isolated(0):
        fitted = pyro_gps.fit_regression(FEATURES[DETECTED], errors, lambda *_: None)
        yield fitted, pyro_gps.export(fitted)


@torch.no_grad()
def test_the_classifier_equals_pyros_prediction(classifier):
    fitted, exported = classifier
    latent, variance = fitted.module(fitted.standardise(WITH_OUTLIERS))
    mean, sd = exported.predict(WITH_OUTLIERS)
    assert mean[:, 0] == pytest.approx(latent.numpy() + fitted.offset, abs=1e-7)
    assert sd[:, 0] ** 2 == pytest.approx(variance.numpy() + 1, abs=1e-7)

    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    spread = latent[:, None] + variance.sqrt()[:, None] * torch.from_numpy(nodes)
    chance = fitted.module.likelihood.response_function(spread).numpy() @ weights / weights.sum()
    assert ndtr(GPDetector(exported).probit(WITH_OUTLIERS)) == pytest.approx(chance, abs=1e-6)


@torch.no_grad()
def test_the_regression_equals_pyros_prediction_with_observation_noise(regression):
    fitted, exported = regression
    latent, variance = fitted.module(fitted.standardise(WITH_OUTLIERS), noiseless=False)
    mean, sd = exported.predict(WITH_OUTLIERS)
    assert mean == pytest.approx(latent.numpy().T * fitted.scale + fitted.offset, abs=1e-7)
    assert sd == pytest.approx(variance.sqrt().numpy().T * fitted.scale, abs=1e-7)


def test_the_classifier_finds_the_true_chance(classifier):
    chance = ndtr(GPDetector(classifier[1]).probit(UNSEEN))
    # Some ten parameters from 1,200 coin flips: a standard error of 0.5 * sqrt(10 / 1200).
    assert np.abs(chance - true_chance(UNSEEN[:, 0], UNSEEN[:, 1])).mean() < 0.046


def test_the_regression_finds_the_bias_and_each_outputs_own_noise(regression):
    mean, sd = regression[1].predict(car_features(30.0))
    assert mean[0] == pytest.approx([0.6, 0, 0], abs=0.08)
    assert sd[0] == pytest.approx([0.2, 0.2, 0.05], rel=4 / np.sqrt(2 * DETECTED.sum()))


def test_there_are_100_inducing_points_and_none_is_a_row(classifier, regression):
    for _, exported in (classifier, regression):
        distances = np.abs(exported.inducing[:, None] - kernel_inputs(FEATURES)).max(axis=2)
        assert distances.shape[0] == 100
        assert distances.min() > 1e-2
