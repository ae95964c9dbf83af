import math

import numpy as np
import pytest

from stlams_ros.driving.scenario.openscenario.values import resolve
from stlams_ros.errors import InputError

SCOPE = {"a": 3.0, "text": "-4", "many": np.array([1.0, 4.0])}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 - 8 / 4 / 2", 6),
        ("-$a * -(1 + 1)", 6),
        ("10 - 3 - 2", 5),
        ("7 % 4", -1),  # the remainder, not the modulus
        ("pow(2, $a) + sqrt(16) + 1e1 + .5", 22.5),
        ("round(2.6) + floor(-0.5) + ceil(0.1) + sign(-9) + abs($text)", 6),
        ("min(1, max(-2, cos(pi))) + 4 * atan(1)", math.pi - 1),
        ("not false and false or true", 1),
        ("not (true or false)", 0),
        ("sqrt($many) * $a", [3, 6]),
    ],
)
def test_values(text, value):
    assert resolve(f"${{{text}}}", SCOPE) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 +", "not the end"),
        ("(1", r"expected '\)'"),
        ("1 2", "expected the end"),
        ("$b", "'b' is not declared"),
        ("a", r"written \$a|Did you mean"),
        ("__import__('os')", "not a function"),
        ("2 ** 3", "not '\\*'"),
        ("(" * 60 + "1" + ")" * 60, "deeper than the limit"),
        ("1+" * 2000 + "1", "longer than the limit"),
    ],
)
def test_faults(text, message):
    with pytest.raises(InputError, match=message):
        resolve(f"${{{text}}}", SCOPE)
