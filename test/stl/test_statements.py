import pytest
import rtamt

from stlams_ros.errors import InputError
from stlams_ros.stl import Monitor, parse

PLAIN = "always (req >= 3 -> eventually[0,5] (gnt >= 3))"


@pytest.mark.parametrize(
    "text",
    [
        f"out = {PLAIN}",
        f"out = {PLAIN};",
        f"rule = {PLAIN}",
        "a = req >= 3; b = eventually[0,5] (gnt >= 3); out = always (a -> b)",
        "a = req >= 3\nb = eventually[0,5] (gnt >= 3);\nalways (a -> b)",
        "specification Grant\ninput float req\noutput float gnt\nconst float T = 5 /* s */\n"
        "const int level = 3\nout = always (req >= level -> eventually[0,T] (gnt >= level))",
    ],
)
def test_rtamts_statements_mean_the_plain_formula(text):
    assert parse(text) == parse(PLAIN)


def test_named_subformulas_have_rtamts_value():
    text = "a = x + y\nb = once[0,1] (a >= 3)\nout = always (b or (y >= 2))"
    signals = {"x": [4.0, 0.0, 0.5, 3.0], "y": [0.0, 1.0, 0.5, 1.0]}
    theirs = rtamt.StlDiscreteTimeOfflineSpecification()
    for name in "xyab":
        theirs.declare_var(name, "float")
    theirs.spec = text
    theirs.parse()
    ours = Monitor(text)
    values = [ours.update({"x": x, "y": y}) for x, y in zip(*signals.values(), strict=True)]
    assert values[-1] == theirs.evaluate({"time": [0, 1, 2, 3], **signals})[0][1] == -1.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a = always x > 0; b = always y > 0", "'a' would not be judged"),
        ("a = x > 0; b = y > 0", "'a' would not be judged"),
        ("always x > 0; always y > 0", "a second formula"),
        ("a = b and x > 0; b = a or x > 0; out = always a", "defined by itself"),
        ("mode = 1", "'=='"),
        ("always (mode = 1)", "'=='"),
        ("out =", "expected"),
    ],
)
def test_no_requirement_is_dropped_quietly(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)
