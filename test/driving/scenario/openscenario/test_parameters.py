"""Distributions, against SciPy's own and the figures of the data."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support import xosc as x
from support.xosc import el, parameter, parts_of, write_scenario

from stlams_ros.config.file import Override, load_config
from stlams_ros.config.parts import Parts
from stlams_ros.errors import InputError
from stlams_ros.sampling.noise import Noise
from stlams_ros.shipped import config_folder

N = 4000
LIMITS = el("Range", lowerLimit=1, upperLimit=4)


def drawn(parts, keys=range(N)):
    parameters = parts.logical.parameters
    return parameters.scenario(parameters.draw(Noise(1, keys, 0))).scope


def scenario(tmp_path, *declared):
    return write_scenario(tmp_path, parameters=declared or [parameter("A", 1), parameter("B", 1)])


def variation(tmp_path, kind, *distributions, declared=()):
    named = el("ScenarioFile", filepath=scenario(tmp_path, *declared).name)
    path = tmp_path / "variation.xosc"
    path.write_text(x.document(el("ParameterValueDistribution", named, el(kind, *distributions))))
    return path


def assert_follows(values, cdf):
    """A right distribution fails this once in 10,000 seeds."""
    points = np.quantile(values, np.linspace(0.02, 0.98, 25), method="lower")
    seen = (values[:, None] <= points).mean(axis=0)
    assert np.abs(seen - cdf(points)).max() < stats.kstwo.isf(1e-4, len(values))


def cut(law, low, high):
    return lambda v: (law.cdf(v) - law.cdf(low)) / (law.cdf(high) - law.cdf(low))


LOGNORMAL = stats.lognorm(np.sqrt(np.log(1.25)), scale=2 / np.sqrt(1.25))  # mean 2, SD 1
BINS = [
    el("Bin", el("Range", lowerLimit=a, upperLimit=b), weight=w)
    for a, b, w in [(0, 1, 3), (2, 4, 1)]
]


@pytest.mark.parametrize(
    ("distribution", "cdf"),
    [
        (el("UniformDistribution", LIMITS), stats.uniform(1, 3).cdf),
        (el("NormalDistribution", expectedValue=2, variance=9), stats.norm(2, 3).cdf),
        (
            el("NormalDistribution", LIMITS, expectedValue=2, variance=9),
            cut(stats.norm(2, 3), 1, 4),
        ),
        (
            el("NormalDistribution", LIMITS, expectedValue=-9, variance=1),
            stats.truncnorm(10, 13, -9).cdf,
        ),
        (el("LogNormalDistribution", expectedValue=2, variance=1), LOGNORMAL.cdf),
        (el("PoissonDistribution", LIMITS, expectedValue=3), cut(stats.poisson(3), 0, 4)),
        (el("Histogram", *BINS), lambda v: np.interp(v, [0, 1, 2, 4], [0, 0.75, 0.75, 1])),
        (
            el(
                "ProbabilityDistributionSet",
                el("Element", value=0, weight=1),
                el("Element", value=1, weight=4),
            ),
            stats.bernoulli(0.8).cdf,
        ),
    ],
)
def test_the_standards_stochastic_distributions(tmp_path, distribution, cdf):
    path = variation(
        tmp_path, "Stochastic", el("StochasticDistribution", distribution, parameterName="A")
    )
    assert_follows(drawn(parts_of(path))["A"], cdf)


@pytest.mark.parametrize(
    ("setting", "cdf"),
    [
        ({"uniform": [10, 60]}, stats.uniform(10, 50).cdf),
        ({"normal": {"mean": 1, "sd": 0.4}, "range": [0.2, 3]}, cut(stats.norm(1, 0.4), 0.2, 3)),
        ({"lognormal": {"mean": 2, "sd": 1}}, LOGNORMAL.cdf),
        ({"choice": {1: 0.64, 0: 0.36}}, stats.bernoulli(0.64).cdf),
        ({"choice": [0, 1, 1, 1]}, stats.bernoulli(0.75).cdf),
    ],
)
def test_the_configs_distributions_win(tmp_path, setting, cdf):
    theirs = el("StochasticDistribution/UserDefinedDistribution", type="mine")
    path = variation(
        tmp_path,
        "Stochastic",
        theirs.replace("Distribution>", 'Distribution parameterName="A">', 1),
    )
    assert_follows(drawn(parts_of(path, parameters={"A": setting}))["A"], cdf)


def test_each_allowed_combination_is_equally_likely(tmp_path):
    steps = el("DistributionRange", el("Range", lowerLimit=0.1, upperLimit=0.3), stepWidth=0.1)
    ranges = [
        el("DeterministicSingleParameterDistribution", steps, parameterName=name) for name in "AB"
    ]
    declared = parameter("A", 0.1), parameter("B", 0.1, lessOrEqual="$A")
    parts = parts_of(variation(tmp_path, "Deterministic", *ranges, declared=declared))
    values = drawn(parts)
    pairs, counts = np.unique([values["A"], values["B"]], axis=1, return_counts=True)
    assert pairs.T.tolist() == [
        [0.1, 0.1],
        [0.2, 0.1],
        [0.2, 0.2],
        [0.3, 0.1],
        [0.3, 0.2],
        [0.3, 0.3],
    ]
    assert stats.chisquare(counts).pvalue > 1e-4
    assert parts.logical.parameters.allowed_share == approx(6 / 9, abs=4 * 0.0034)
    # A rollout's draw does not depend on its batch.
    assert drawn(parts, [7, 3000])["B"].tolist() == values["B"][[7, 3000]].tolist()


def test_fixing_one_value_of_a_set_keeps_what_goes_with_it(tmp_path):
    sets = [
        el(
            "ParameterValueSet",
            *(
                el("ParameterAssignment", parameterRef=k, value=v)
                for k, v in zip("AB", row, strict=True)
            ),
        )
        for row in [(1, 10), (2, 20), (2, 30)]
    ]
    path = variation(
        tmp_path,
        "Deterministic",
        el("DeterministicMultiParameterDistribution/ValueSetDistribution", *sets),
    )
    values = drawn(parts_of(path))
    assert set(zip(values["A"], values["B"], strict=True)) == {(1, 10), (2, 20), (2, 30)}
    assert set(drawn(parts_of(path, parameters={"A": "2.0"}))["B"]) == {20, 30}


def test_observations_are_smoothed_and_keep_their_correlation(tmp_path):
    rows = np.random.default_rng(0).multivariate_normal([20, 5], [[4, 3.2], [3.2, 4]], 200)
    np.savetxt(tmp_path / "seen.csv", rows, delimiter=",", header="speed,B", comments="")
    seen = {"observed": str(tmp_path / "seen.csv")}
    settings = {"A": seen | {"column": "speed", "scale": 3.6}, "B": seen}
    values = drawn(parts_of(scenario(tmp_path), parameters=settings))
    assert len(set(values["A"])) == N
    kde = stats.gaussian_kde(rows.T).marginal(0)
    assert_follows(values["A"] / 3.6, np.vectorize(lambda v: kde.integrate_box_1d(-np.inf, v)))
    error = (1 - 0.8**2) / np.sqrt(N)
    assert np.corrcoef(values["A"], values["B"])[0, 1] == approx(
        np.corrcoef(rows.T)[0, 1], abs=4 * error
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"Gapp": 3}, "declares no parameter 'Gapp'. Did you mean 'Gap'"),
        (
            {"Gap": -3},
            r"scenario.xosc, line \d+: .*Gap is -3.0, which its constraints do not allow",
        ),
        ({"Gap": "3,5"}, "Gap.*not a number. Write a decimal point"),
        ({"Gap": {"uniform": [-9, -1]}}, "0.0% keep those of Gap"),
        ({"Gap": {"uniform": [9, 1]}}, "parameters.Gap: `uniform` is"),
        ({"Gap": {"uniform": [1, 9], "choice": [1]}}, "exactly one of"),
        ({"Gap": {"normal": {"mean": 1, "sigma": 2}}}, "parameters.Gap.normal.s"),
        ({"Gap": {"uniform": [1, 2], "range": [3, 4]}}, "parameters.Gap: no value"),
        ({"Gap": {"observed": "absent.csv"}}, "absent.csv: there is no such file"),
        ({"Lane": 1.5}, "Lane.*whole numbers"),
    ],
)
def test_bad_parameters(tmp_path, settings, message):
    path = scenario(tmp_path, parameter("Gap", 5, greaterThan=0), parameter("Lane", 1, "int"))
    with pytest.raises(InputError, match=message):
        parts_of(path, parameters=settings).loop()


def shipped(*overrides):
    return Parts(
        load_config(config_folder() / "cut_in.yaml", [Override(*one, "test") for one in overrides])
    )


def test_the_shipped_cut_in_is_fitted_to_the_observed_ones(shared_data):
    data = np.genfromtxt(shared_data / "cut_ins.csv", delimiter=",", names=True)
    theirs = np.array([data["ego_speed"], data["other_speed"], data["gap"]])
    values = drawn(shipped())
    ours, error = np.array([values[name] for name in ("EgoSpeed", "OtherSpeed", "Gap")]), 297**-0.5
    assert (ours.mean(axis=1) - theirs.mean(axis=1)) / theirs.std(axis=1) == approx(
        0, abs=2 * error
    )
    assert ours.std(axis=1) == approx(theirs.std(axis=1), rel=2 * error)
    assert np.corrcoef(ours) == approx(np.corrcoef(theirs), abs=2 * error)


def test_in_the_shipped_cut_in_the_gap_is_that_halfway_through_the_lane_change():
    played = x.play(config_folder() / "cut_in.xosc", parameters={"Gap": 12, "OtherSpeed": 27})
    ego, other = played.entities.values()
    assert (other.y[0], other.y[-1]) == approx((ego.y[0] + 3.5, ego.y[0]))
    halfway = np.abs(other.y - ego.y - 1.75).argmin()
    assert other.x[halfway] - ego.x[halfway] - 4.5 == approx(12, abs=0.2)
