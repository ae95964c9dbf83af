import random

import numpy as np
import pytest
from support.formulas import as_text, random_formula

from stlams_ros.errors import InputError
from stlams_ros.stl import BatchMonitor, Monitor, body_of, check_signals, parse, signal_names


@pytest.mark.parametrize(
    ("text", "same"),
    [
        (
            "G[0:2s] !p | F[500ms,inf] q;",
            "(always[0,2] (not p > 0)) or (eventually[0.5,inf] q > 0)",
        ),
        ("H p & O q -> p U q S p", "(historically p and once q) implies ((p until q) since p)"),
        ("always p -> q", "(always p) -> q"),
        ("p -> q -> r", "(p -> q) -> r"),
        ("p or q and r <-> p", "(p or (q and r)) iff p"),
        ("a - b + c / d * -e > 1e-1 # remark", "((a - b) + ((c / d) * (-e))) > .1"),
        (
            "G F > S and X - 1 != Y U X p",
            "(always ((F) > (S))) and (((X) - 1 !== (Y)) until next p)",
        ),
    ],
)
def test_spellings_and_precedence(text, same):
    assert parse(text) == parse(same)


@pytest.mark.parametrize(
    ("marked", "cause"),
    [
        ("always (x > ^)", "expected a signal"),
        ("always (x > 0^", r"expected '\)'"),
        ("x > 0^)", "closes nothing"),
        ("^alwys (x > 0)", "Did you mean 'always'"),
        ("^eventualy[0,1] x", "Did you mean 'eventually'"),
        ("^Always x > 0", "Did you mean 'always'"),
        ("x > 0 ^AND y > 0", "Did you mean 'and'"),
        ("x ^= 1", "'=='"),
        ("0 < x ^< 1", "a < x and x < b"),
        ("always^[3,1] x", "start <= end"),
        ("always[^-1,1] x", "0 or more"),
        ("always ^3", "expected a condition"),
        ("gap(^o) > 0", "not bound"),
        ("^", "found the end"),
    ],
)
def test_a_mistake_gets_a_caret(marked, cause):
    with pytest.raises(InputError, match=cause) as raised:
        parse(marked.replace("^", ""))
    assert str(raised.value).splitlines()[-1] == "  " + " " * marked.index("^") + "^"


def test_an_unknown_signal_gets_a_suggestion_also_inside_a_definition():
    formula = parse("always slow", {"slow": "v > 0 and\nsped < 3"})
    with pytest.raises(InputError, match=r"definition of 'slow', line 2, column 1.*mean 'speed'"):
        check_signals(formula, ["speed", "v"])


def test_definitions_and_constants_are_put_in():
    definitions = {"near": "once[0,grace] distance < limit", "distance": "a + b"}
    formula = parse("always (near and 2 * distance > 1)", definitions, {"grace": 3, "limit": 7})
    assert body_of(formula) == parse("once[0,3] a + b < 7 and 2 * (a + b) > 1")
    assert signal_names(formula) == ["a", "b"]


def test_a_definition_captures_no_variable():
    definitions = {"least(o)": "forall p: v(o) <= v(p)"}
    monitor = BatchMonitor(parse("forall p: least(p)", definitions), 1.0, members=2)
    _, verdicts = monitor.update(monitor.reset(1), 0, {"v(o)": np.array([[1.0, 4.0]])})
    assert verdicts.robustness == [-3]


@pytest.mark.parametrize(
    ("text", "definitions", "cause"),
    [
        ("x" * 20_001, {}, "limit is 20,000"),
        ("(" * 5000 + "x" + ")" * 5000, {}, "nesting"),
        ("!" * 5000 + "x", {}, "nesting"),
        ("x" + "-x" * 5000, {}, "nesting"),
        ("(" * 50 + "x" + ("-x" * 40 + ")") * 50, {}, "nesting"),
        ("a", {"a": "b", "b": "not a"}, "a -> b -> a"),
        ("d0", {f"d{k}": f"d{k + 1}" for k in range(999)}, "nesting"),
        ("d0", {f"d{k}": f"d{k + 1} or d{k + 1}" for k in range(40)}, "50,000 tokens"),
    ],
    ids=range(8),
)
def test_limits(text, definitions, cause):
    with pytest.raises(InputError, match=cause):
        parse(text, definitions)


@pytest.mark.parametrize(
    "text",
    [
        " and ".join(f"x > {k}" for k in range(1000)),
        "x > 0" + " <-> next x > 0" * 90,
        "x until[1,3] (" * 45 + "x" + ")" * 45,
        "G F[0,2] " * 49 + "x",
        "G[0,2] " * 98 + "x",
    ],
    ids=range(5),
)
def test_large_formulas_within_the_limits_work(text):
    monitor = Monitor(text, 1.0)
    for _ in range(140):
        monitor.update({"x": 2000.0})
    assert monitor.satisfied


@pytest.mark.filterwarnings("ignore:.*no multiple of dt")
def test_damaged_formulas_end_in_a_monitor_or_our_own_error():
    rng = random.Random(0)
    pieces = [*"()[],:;<>=!&|+-*/.#\n\0é²٣GUSX019 ", "", "", "inf", "1e999", "1e-999", "9e12", "ms"]
    pieces += ["forall o:", "x(o)", "abs(", "pow(x,", "true", " until", "sqrt(-x)", "/0"]
    accepted = 0
    for _ in range(4000):
        text = as_text(random_formula(rng, rng.randint(0, 3)))
        for _ in range(rng.randint(1, 2)):
            at = rng.randint(0, len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.randint(0, 2) :]
        try:
            robustness = Monitor(text, 0.5).update({"x": 1.0, "y": 0.0, "z": -np.inf})
        except InputError:
            continue
        assert not np.isnan(robustness), text
        accepted += 1
    assert 200 < accepted < 3800
