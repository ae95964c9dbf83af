import math

import numpy as np
import pytest

from stlams_ros.errors import InputError
from stlams_ros.stl import BatchMonitor, parse

INF = math.inf


def run(monitor, trace, state=None, first=0):
    """`trace` is (samples, n). Returns the last state, and the verdicts at each sample."""
    state, seen = state or monitor.reset(trace.shape[1]), []
    for t, x in enumerate(trace, first):
        state, verdicts = monitor.update(state, t, {"x": x})
        seen.append(verdicts)
    return state, seen


@pytest.mark.parametrize(
    ("text", "lower", "upper"),
    [
        ("always x", [-INF] * 4, [3, 1, 1, -2]),
        ("eventually x", [3, 3, 4, 4], [INF] * 4),
        ("always[0,1] eventually[0,2] x", [-INF, 1, 4, 4], [INF, INF, 4, 4]),
        ("x until x > 3.5", [-0.5, -0.5, 0.5, 0.5], [3, 1, 1, 0.5]),
        ("always (x > 2 and F[0,1] G[0,1] x)", [-INF] * 4, [1, -1, -1, -4]),
    ],
)
def test_bounds_are_as_tight_as_on_paper(text, lower, upper):
    _, seen = run(BatchMonitor(parse(text), 1.0, 10), np.array([[3.0], [1], [4], [-2]]))
    assert [verdicts.lower[0] for verdicts in seen] == lower
    assert [verdicts.upper[0] for verdicts in seen] == upper


@pytest.mark.parametrize(
    "text", ["G (x > 1 -> F[1,4] x < 0)", "G (F[0,3] G[0,2] x or O[0,5] x < 0)"]
)
def test_rows_can_be_taken_at_any_step_and_are_left_unchanged(text):
    monitor = BatchMonitor(parse(text), 1.0, 30)
    trace, rows = np.random.default_rng(0).normal(size=(30, 21)), [20, 3, 3]
    state, _ = run(monitor, trace[:11])
    before = {key: value.copy() for key, value in state.items()}
    _, whole = run(monitor, trace[11:], state, 11)
    _, part = run(monitor, trace[11:, rows], {key: v[rows] for key, v in state.items()}, 11)
    np.testing.assert_equal(state, before)
    for all_rows, some in zip(whole, part, strict=True):
        np.testing.assert_equal([field[rows] for field in all_rows[:-1]], list(some[:-1]))


@pytest.mark.parametrize(
    "text", ["G H x", "G (x S x < 1)", "G F[0,5] x", "G (F[0,3] x or O[0,2] G[1,4] F[0,2] x)"]
)
def test_the_state_does_not_grow_with_the_trace(text):
    monitor = BatchMonitor(parse(text), 1.0)
    state, _ = run(monitor, np.ones((300, 2)))
    sizes = [{key: value.shape for key, value in s.items()} for s in (state, monitor.reset(2))]
    assert sizes[0] == sizes[1]
    assert sum(value[0].size for value in state.values()) < 100


@pytest.mark.parametrize(
    ("text", "expected"),
    [("forall o: gap(o) > v", [-1, 2, INF]), ("exists car: gap(car) > v", [2, 2, -INF])],
)
def test_quantifiers_range_over_the_members_that_are_present(text, expected):
    monitor = BatchMonitor(parse(text), 1.0, 1, members=2)
    signals = {"v": np.ones(3), "gap(o)": np.array([[0.0, 3]] * 3)}
    present = np.array([[1, 1], [0, 1], [0, 0]])
    _, verdicts = monitor.update(monitor.reset(3), 0, {**signals, "present(o)": present})
    assert verdicts.robustness.tolist() == expected
    assert verdicts.satisfied.tolist() == [value > 0 for value in expected]
    assert monitor.evaluate(verdicts.margins[:, None])[:, 0].tolist() == expected
    assert monitor.explain(verdicts.margins[1:2])[2:] == (1, "gap(o) > v")
    assert monitor.update(monitor.reset(3), 0, signals)[1].robustness.tolist() == [expected[0]] * 3


def test_with_no_members_forall_holds():
    monitor = BatchMonitor(parse("always forall o: gap(o)"), 1.0, 1, members=0)
    _, verdicts = monitor.update(monitor.reset(2), 0, {})
    assert verdicts.robustness.tolist() == [INF, INF]
    assert monitor.evaluate(verdicts.margins[:, None]).tolist() == [[INF], [INF]]


def test_quantifiers_cannot_expand_without_limit():
    text = "forall a: forall b: forall c: forall d: v(a) + v(b) > v(c) + v(d)"
    with pytest.raises(InputError, match="200,000 operations"):
        BatchMonitor(parse(text), 1.0, members=100)


def test_atoms_tell_their_strictness_and_polarity():
    atoms = BatchMonitor(parse("(x >= 1 -> -(x + 1) < 2) and (y <-> x >= 1)"), 1.0).atoms
    assert [(atom.text, atom.strict, atom.polarity) for atom in atoms] == [
        ("x >= 1", False, 0),
        ("-(x + 1) < 2", True, 1),
        ("y > 0", True, 0),
    ]


@pytest.mark.parametrize(
    ("signals", "cause"),
    [
        ({"x": np.array([1, np.nan])}, "'x > 0' has no value at step 0"),
        ({"x": np.ones((2, 3))}, r"shape \(2,\)"),
        ({"y": np.ones(2)}, "unknown signal 'x'"),
    ],
)
def test_bad_signals_are_refused(signals, cause):
    monitor = BatchMonitor(parse("always x"), 1.0)
    with pytest.raises(InputError, match=cause):
        monitor.update(monitor.reset(2), 0, signals)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("prev false or x > 0", [INF, -2, 3]), ("once[2,5] true and x > 0", [-INF, -INF, 3])],
)
def test_a_constant_under_a_past_operator_depends_on_the_step(text, expected):
    monitor = BatchMonitor(parse(text), 1.0, 3)
    margins, _ = monitor.margins({"x": np.array([-1.0, -2, 3])}, 3)
    assert monitor.evaluate(margins[None])[0].tolist() == expected
