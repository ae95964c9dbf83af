"""Systems as users write them, slips included."""

import numpy as np
import pytest
from support.walks import Walk

from stlams_ros import InputError, estimate

FORMULA = "always (x < 9)"
SMALL = {"n": 40, "k": 10}


def walk_with(**methods):
    return type("Mine", (Walk,), methods)(steps=12)


def in_place(self, state, t, noise):
    state["x"] += noise.normal()
    return state


def shared_zeros(self, n, noise):
    return dict.fromkeys("xy", np.broadcast_to(0.0, n))


STYLES = {
    "in place": {"step": in_place},
    "one array twice, read-only": {"step": in_place, "reset": shared_zeros},
    "integers at first": {"reset": lambda self, n, noise: {"x": np.zeros(n, dtype=int)}},
    "lists": {"reset": lambda self, n, noise: {"x": [0] * n}},
    "a key added later": {
        "step": lambda self, s, t, noise: {"x": s["x"] + noise.normal(), "old": s["x"]}
    },
    "a matrix behind the signal": {
        "reset": lambda self, n, noise: {"m": np.zeros((n, 2, 2))},
        "step": lambda self, s, t, noise: {"m": s["m"] + noise.normal(1, 1)},
        "signals": lambda self, s: {"x": s["m"][:, 1, 0], "name": "ignored"},
    },
    "NaN that no formula reads": {
        "reset": lambda self, n, noise: {"x": np.zeros(n), "y": np.full(n, np.nan)}
    },
    "no features": {"features": lambda self, s: np.empty((len(s["x"]), 0))},
}


@pytest.mark.parametrize("score", ["auto", "robustness"])
@pytest.mark.parametrize("style", STYLES)
def test_the_style_does_not_change_the_estimate(style, score):
    expected = estimate(walk_with(), FORMULA, score=score, **SMALL).probability
    assert (
        estimate(walk_with(**STYLES[style]), FORMULA, score=score, **SMALL).probability == expected
    )
    assert expected > 0


def stepping_to(value):
    return {"step": lambda self, s, t, noise: {"x": value(s["x"])}}


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"step": None}, r"Mine is not a System: it lacks step\(\)"),
        ({"dt": 0}, "Mine.dt must be a positive number"),
        ({"step": lambda *_: None}, r"Mine.step\(\) at t = 0 returned NoneType"),
        ({"reset": lambda self, n, noise: {"x": 0.0}}, r"reset\(\) returned 'x' with shape \(\)"),
        ({"signals": lambda self, s: s["x"]}, r"signals\(\) returned ndarray"),
        ({"signals": lambda self, s: {"xx": s["x"]}}, "Did you mean 'xx'"),
        ({"features": lambda self, s: s["x"]}, r"features\(\) returned float64 of shape"),
        (stepping_to(lambda x: x[:-1]), "first axis"),
        (stepping_to(lambda x: x[:, None]), "signal 'x' must hold numbers in the shape"),
        (stepping_to(lambda x: x.astype(object)), "dtype object"),
        (stepping_to(lambda x: [[0] * row for row in range(len(x))]), "unequal length"),
        (stepping_to(lambda x: x * np.nan), "at step 1: a signal is NaN"),
    ],
)
def test_a_slip_gets_one_clear_message(methods, message):
    with pytest.raises(InputError, match=message):
        estimate(walk_with(**methods), FORMULA)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 0}, "n should be greater than or equal to 1"),
        ({"n": 2.5}, "n should be a valid integer"),
        ({"n": 10**8}, "between 2 and 1,000,000"),
        ({"n": 20, "k": 20}, "k must be between 1 and n - 1 = 19"),
        ({"seed": -1}, "seed should be"),
        ({"repeats": True}, "repeats cannot be True"),
        ({"precision": float("nan")}, "precision should be"),
        ({"method": "MC"}, "method should be 'auto', 'ams'"),
        ({"method": "is-ce"}, "`stlams estimate`"),
        ({"score": "best"}, "score should be 'auto' or 'robustness'"),
        ({"score": lambda state, t: 1.0}, "not one number for each"),
        ({"score": lambda state, t: state["x"] * np.nan}, "NaN at t = 0"),
        ({"score": lambda state: state["x"]}, r"score\(state, t\)"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        estimate(Walk(), FORMULA, **arguments)


def test_a_class_or_a_formula_that_is_no_text_is_refused():
    with pytest.raises(InputError, match=r"instance of the system, Walk\(\)"):
        estimate(Walk, FORMULA)
    with pytest.raises(InputError, match="must be text"):
        estimate(Walk(), None)


def test_numpy_numbers_are_arguments_too():
    result = estimate(Walk(steps=np.int64(12)), FORMULA, n=np.int64(40), k=10, seed=np.uint32(0))
    assert result == estimate(Walk(steps=12), FORMULA, **SMALL)


@pytest.mark.parametrize("method", ["ams", "mc"])
def test_steps_and_events_count_every_simulated_step(method):
    sizes = []

    def step(self, state, t, noise):
        sizes.append(len(state["x"]))
        return Walk.step(self, state, t, noise)

    system = walk_with(step=step, counts=lambda self, s: {"twice": s["y"]})
    result = estimate(system, "always (x < 6)", method=method, repeats=2)
    assert result.steps == sum(sizes) == result.counts["twice"] / 2
    assert (result.pilot_steps > 0) == (method == "ams")


def test_a_rollout_stops_once_its_verdict_is_certain():
    assert estimate(Walk(), "always[0,5] (x < 3)", method="mc", n=100).steps < 500


def test_quantifiers_range_over_the_columns_of_an_indexed_signal():
    system = walk_with(signals=lambda self, s: {"x(o)": np.stack([s["x"], s["y"]], axis=1)})
    result = estimate(system, "always (forall o: x(o) < 9)", **SMALL)
    assert result.probability == estimate(walk_with(), FORMULA, **SMALL).probability


def test_the_bar_is_drawn_on_stderr_and_only_on_request(capsys):
    estimate(walk_with(), FORMULA, **SMALL)
    assert capsys.readouterr() == ("", "")
    estimate(walk_with(), FORMULA, **SMALL, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "100%" in err
