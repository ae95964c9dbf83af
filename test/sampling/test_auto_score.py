"""The automatic score: its parts against theory, and the whole on systems of many kinds."""

import numpy as np
import pytest
from scipy import stats
from support.walks import EXACT, Walk, assert_unbiased, crossing_probability
from threadpoolctl import threadpool_limits

from stlams_ros import estimate
from stlams_ros.sampling.api import monitor_for
from stlams_ros.sampling.engine import Batch
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.repeat import fresh_keys
from stlams_ros.sampling.score.fit import Fitter
from stlams_ros.sampling.score.regression import stepwise
from stlams_ros.sampling.score.surprise import compile_circuit, evaluate
from stlams_ros.sampling.score.traces import Steps, Traces
from stlams_ros.sampling.score.varying import fit_fixed, fit_varying


class Hidden(Walk):
    """The noise drives a velocity that no formula can name."""

    def step(self, state, t, noise):
        return {"x": state["x"] + state["y"] - 2, "y": state["y"] + noise.normal()}

    def signals(self, state):
        return {"x": state["x"]}


class Plane(Walk):
    """Two independent walks in very different units."""

    def step(self, state, t, noise):
        return {"x": state["x"] + noise.normal(), "y": state["y"] + 1e-4 * noise.normal()}


class Turning(Walk):
    """Halfway, the walk is mirrored: its dynamics change with time."""

    def step(self, state, t, noise):
        return {"x": (-1 if t == 10 else 1) * state["x"] + noise.normal()}


def chance_of_a_run(length, chance, draws):
    by_run = np.eye(length + 1)[0]
    for _ in range(draws):
        by_run = (
            np.r_[(1 - chance) * by_run[:-1].sum(), chance * by_run[:-1]]
            + np.r_[np.zeros(length), by_run[-1]]
        )
    return by_run[-1]


KINDS = {
    **EXACT,
    "drift": (
        Walk(lambda x, noise: x - 0.5 + noise.normal(), 20),
        "always (x < 8)",
        crossing_probability(8, 20, drift=-0.5),
    ),
    "mean reversion": (
        Walk(lambda x, noise: 0.95 * x + noise.normal(), 20),
        "always (x > -12)",
        crossing_probability(12, 20, keep=0.95),
    ),
    "hidden velocity": (
        Hidden(steps=20),
        "always[20,20] (x < 200)",
        stats.norm.sf(200 / np.sqrt(np.sum(np.arange(20) ** 2))),
    ),
    "either of two": (
        Plane(steps=20),
        "always (x < 18 and y > 1.9982)",
        2 * crossing_probability(18, 20),
    ),
    "both of two": (
        Plane(steps=20),
        "eventually (x > 10) -> always (y < 2.001)",
        crossing_probability(10, 20) ** 2,
    ),
    "a constant at its bound": (
        Walk(steps=20),
        "always (y == 2 -> x < 18)",
        crossing_probability(18, 20),
    ),
    "a run of misses": (
        Walk(lambda x, noise: 1.0 * (noise.uniform() < 0.3), 20),
        "always (once[0,8] (x < 0.5))",
        chance_of_a_run(9, 0.3, 20),
    ),
    "a mirror": (Turning(steps=20), "always[20,20] (x < 17)", stats.norm.sf(17 / np.sqrt(20))),
}


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_unbiased_and_near_the_best_possible(kind):
    system, formula, exact = KINDS[kind]
    result = estimate(system, formula, n=250, k=50, repeats=10)
    assert result.extinctions == 0
    assert_unbiased(result.estimates, exact)
    # A perfect score leaves about n / (2 log(1 / p)) effective ancestors a repeat.
    assert result.effective_ancestors > 0.4 * 10 * 250 / (-2 * np.log(exact))


def test_noise_that_grows_with_the_state_does_not_kill_the_run():
    system = Walk(lambda x, noise: (x + 1) * np.exp(0.2 * noise.normal()) - 1, 20)
    result = estimate(system, f"always (x < {np.expm1(0.2 * 18)})", k=50, repeats=20)
    assert result.extinctions == 0
    assert_unbiased(result.estimates, crossing_probability(18, 20))


def fitter_of(system, formula, n):
    monitor = monitor_for(system, formula)
    keys = fresh_keys(0, 0, n, system.steps)
    batch = Batch.fresh(0, keys, stop_early=False, keep_features=True, keep_margins=True)
    traces = Traces.of(batch, LocalEngine(system, monitor).run(batch))
    return Fitter(monitor, traces, system.steps, 0.0)


def test_on_a_walk_the_deviation_is_the_root_of_the_steps_ahead():
    forecast = fitter_of(Walk(), "always (x < 30)", 100).steady().forecast
    assert forecast.slopes.tolist() == [[[1.0] * 41]]
    deviations = forecast.sizes[0] / forecast.sharpness[0, 0, 1:]
    np.testing.assert_allclose(deviations, np.sqrt(np.arange(1, 41)), rtol=4 / np.sqrt(8000))


def test_changing_dynamics_get_a_fit_a_step_whatever_the_threads():
    fits = []
    for threads in (1, 4):
        with threadpool_limits(threads):
            fitter = fitter_of(Turning(steps=20), "always (x < 17)", 1000)
            assert fitter.steady() is None
            fits.append(fitter.varying().forecast)
    np.testing.assert_equal(*fits)
    before, after = fits[0].slopes[8, 0, 12], fits[0].slopes[12, 0, 8]  # on the margin at t = 20
    assert (before, after) == pytest.approx((-1, 1), abs=0.2)


def test_stepwise_regression_finds_the_least_squares_fit_on_what_matters():
    random = np.random.default_rng(0)
    x = random.normal(size=(500, 6))
    x[:, 5] = 3 * x[:, 1]
    y = (2 * x[:, 1] - x[:, 4] + random.normal(size=500))[:, None]
    chosen, slopes = stepwise(x.T @ x, x.T @ y, np.sum(y**2, axis=0), 16 / 500, 6, -1)
    assert chosen.tolist() == [1, 4]
    np.testing.assert_allclose(slopes[chosen], np.linalg.lstsq(x[:, chosen], y, rcond=None)[0])


def surprise(formula, z, independence):
    monitor = monitor_for(Walk(steps=z.shape[1] - 1), formula)
    code, weights = compile_circuit(monitor, z.shape[1], np.full(len(z), independence))
    scratch = np.empty((len(code), z.shape[1])), np.empty(z.shape[1], np.int64)
    return evaluate(code, weights, z, *scratch)


@pytest.mark.parametrize(
    "formula",
    [
        "always[1,6] eventually[1,3] (x > 0 and y > 0)",
        "x > 0 until[1,5] y > 0",
        "always[4,9] (x > 0 -> (y > 0 since[0,3] prev x > 0))",
        "eventually[2,20] historically[1,2] (x > 0 <-> next y > 0)",
        "eventually[0,3] (x > 0 and once[2,4] true) or always not y > 0",
    ],
)
def test_on_a_known_trace_surprise_is_the_monitors_verdict(formula):
    traces = np.where(np.random.default_rng(1).random((200, 10, 2)) < 0.6, np.inf, -np.inf)
    holds = monitor_for(Walk(steps=9), formula).evaluate(traces)[:, 0] > 0
    found = np.array([surprise(formula, trace.T.copy(), 0.5) for trace in traces])
    assert holds.any()
    assert not holds.all()
    np.testing.assert_allclose(found, np.where(holds, np.inf, 0), atol=1e-6)


def test_surprise_adds_over_what_must_all_fail():
    z = np.full((2, 5), 3.0)
    one = surprise("x > 0", z[:1], 1.0)
    assert one == pytest.approx(-stats.norm.logcdf(-3), rel=0.15)
    assert surprise("x > 0 and y > 0", z, 1.0) == one
    assert surprise("x > 0 or y > 0", z, 1.0) == pytest.approx(2 * one)
    assert surprise("eventually[0,2] x > 0", z[:1], 1.0) == pytest.approx(3 * one)
    assert surprise("eventually[0,2] x > 0", z[:1], 0.0) == pytest.approx(one)


@pytest.mark.parametrize("stride", [1, 3])
def test_a_margin_that_no_rollout_changes_gets_the_model_that_a_regression_finds(stride):
    time = np.tile(np.arange(8), 30)
    traces = Traces(np.cos(time)[:, None], time)
    direct = fit_fixed(Steps.of(traces, 7), 0, stride)
    (regressed,) = fit_varying(traces, np.array([0]), np.array([0]), 8, stride)
    for ours, theirs in zip(direct, regressed, strict=True):
        assert ours.shape == theirs.shape
        np.testing.assert_allclose(ours, theirs, atol=1e-12)
