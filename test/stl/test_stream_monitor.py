import copy
import math

import pytest

import stlams_ros
from stlams_ros.errors import InputError
from stlams_ros.stl import Monitor, kernels, parse
from stlams_ros.stl.lowering import Lowering
from stlams_ros.stl.monitor import Stream


def feed(monitor, values):
    return [monitor.update({"x": value}) for value in values]


def test_only_the_monitor_is_public():
    assert stlams_ros.stl.__all__ == ["Monitor"]


def test_the_verdict_shows_a_violation_that_a_robustness_of_zero_hides():
    monitor = Monitor("always (a == 1 -> b == 2)", dt=0.1)
    assert (monitor.update({"a": 1, "b": 2}), monitor.satisfied) == (0, True)
    assert (monitor.update({"a": 1, "b": 5}), monitor.satisfied) == (0, False)


def test_arithmetic():
    text = "abs(-x) * 3 - sqrt(x) / 4 + pow(x, 2) + exp(x - 4) > max(x, 5) + min(x, 5)"
    assert feed(Monitor(text, 1.0), [4]) == [12 - 0.5 + 16 + 1 - 9]


@pytest.mark.parametrize("text", ["G F[0,2] x", "G (F x or F[0,3] G x > 1)", "G O[1,3] x or x U x"])
def test_a_copy_goes_its_own_way(text):
    start, one, other = [3, -1, 2], [-5, -4, -6, -7, 1, 2], [4, 9, -2, 8, 7, -1]
    original = Monitor(text, 1.0)
    feed(original, start)
    fork = copy.deepcopy(original)
    results = [(feed(original, [a]), feed(fork, [b])) for a, b in zip(one, other, strict=True)]
    assert [a for (a,), _ in results] == feed(Monitor(text, 1.0), start + one)[3:]
    assert [b for _, (b,) in results] == feed(Monitor(text, 1.0), start + other)[3:]


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        ({"speed": math.nan}, "at sample 1.*NaN"),
        ({"speed": -1}, "root of a negative"),
        ({"sped": 1}, "Did you mean 'sped'"),
        ({"speed": "fast"}, "one number"),
        ({"speed": [1, 2]}, "one number"),
    ],
)
def test_a_bad_sample_is_refused_and_changes_nothing(sample, cause):
    monitor = Monitor("always[1,1] min(sqrt(speed), 9) > 0", 1.0)
    monitor.update({"speed": 1})
    with pytest.raises(InputError, match=cause):
        monitor.update(sample)
    assert monitor.update({"speed": 4}) == 2


@pytest.mark.filterwarnings("error")
def test_bounds_are_seconds_whatever_the_rounding():
    assert feed(Monitor("eventually[0.3,700ms] x", 0.1), range(10))[2:] == [
        -math.inf, 3, 4, 5, 6, 7, 7, 7,
    ]  # fmt: skip


def test_a_bound_between_samples_is_reported():
    with pytest.warns(UserWarning, match=r"from 0\.4 to 2\.8 s"):
        assert feed(Monitor("eventually[0.1,3] x", 0.4), range(10))[-1] == 7
    with pytest.raises(InputError, match="holds no sample"):
        Monitor("eventually[0.1,0.3] x", 0.4)


@pytest.mark.parametrize("dt", [0, -1, math.nan, math.inf, "1"])
def test_a_bad_period_is_refused(dt):
    with pytest.raises(InputError, match="dt must be"):
        Monitor("x", dt)


def test_a_window_too_wide_to_remember_is_refused():
    with pytest.raises(InputError, match="limit is 20,000,000"):
        Monitor("always once[0,1e9] x", 1.0)


@pytest.mark.parametrize(
    "text",
    [
        "G (x -> O[2,{0}] y)",
        "G (x S[2,{0}] y)",
        "G (x -> F[2,{0}] y)",
        "G (x -> G[2,{0}] (y and F[0,{0}] z))",
        "G (x -> y U[2,{0}] z)",
        "F[0,{0}] (x and G[0,{0}] y)",
        "G (x -> F y) and F G H[0,{0}] z",
    ],
)
def test_these_windows_are_never_searched_again(text):
    narrow, wide = (
        Stream(Lowering(parse(text.format(width)), 1.0, 0)).program for width in (10, 10_000)
    )
    assert kernels.TAIL not in wide.code[:, kernels.OP]
    assert len(wide.code) == len(narrow.code)
    assert wide.history_length == 0


@pytest.mark.parametrize(
    ("text", "values", "finals"),
    [
        ("always x > 0", [1, -1, 1], [False, True, True]),
        ("eventually x > 0", [-1, 0, 1], [False, False, True]),
        ("always[0,1] x >= 0", [1, 0, -1], [False, True, True]),
        ("eventually (x > 0 and next x < 0)", [1, 2, -1], [False, False, True]),
        ("always (x > 0 -> eventually[0,1] x < 0)", [1, -1, 1, 1], [False, False, False, True]),
    ],
)
def test_final_is_true_once_no_sample_can_change_the_verdict(text, values, finals):
    monitor = Monitor(text)
    assert not monitor.final
    for value, final in zip(values, finals, strict=True):
        monitor.update({"x": value})
        assert monitor.final is final
