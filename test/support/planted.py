"""Scenarios with two planted causes of collisions, which have 70 % and 30 % of the probability."""

from scipy.special import ndtri
from support import xosc as x


def short_gap_or_miss(folder, probability):
    """The same car is hit in the same way: it stands too near, or is missed for the whole drive."""
    x.write_scenario(
        folder,
        parameters=[x.parameter("Gap", 30), x.parameter("Unused", 0)],
        init={"Ego": [x.teleport(x.at(10)), x.speed(10)], "Other": [_ahead("$Gap")]},
        stop=3.1,
    )
    near = 0.7 * probability
    return f"""
scenario: scenario.xosc
rule: no_collision
parameters:
  Gap: {{choice: {{5: {near}, 30: {1 - near}}}}}
  Unused: {{uniform: [0, 1]}}
planner: {{kind: acc}}
perception: {{model: simple, miss_rate: {0.3 * probability / (1 - near)}, mean_dropout: 1000}}
"""


def two_parameters(folder, probability):
    """The ego drives 20 m, towards a car whose gap is the lesser of two parameters."""
    declared = [x.parameter(name, 30) for name in ("A", "B", "Unused")]
    gap = x.parameter("Gap", "${min($A, $B)}")
    x.write_scenario(folder, parameters=[*declared, gap], init={"Other": [_ahead("$Gap")]}, stop=1)
    a, b = 20 - ndtri(0.7 * probability), 20 - ndtri(0.3 * probability)
    return f"""
scenario: scenario.xosc
rule: no_collision
parameters:
  A: {{normal: {{mean: {a}, sd: 1}}}}
  B: {{normal: {{mean: {b}, sd: 1}}}}
  Unused: {{uniform: [0, 1]}}
planner: {{kind: scripted}}
"""


def _ahead(gap):
    return x.teleport(x.at(f"${{14 + {gap}}}"))
