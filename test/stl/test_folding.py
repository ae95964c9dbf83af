import random

import numpy as np
from support.formulas import STEPS, as_text, by_definition, random_formula, random_trace

from stlams_ros.stl import parse
from stlams_ros.stl.folding import Folding, without_ties
from stlams_ros.stl.offline import run
from stlams_ros.stl.program import offline_code

FOREVER = (0, float("inf"))


def folded(formula, rows, starts):
    folding = Folding(parse(as_text(formula)), 1.0)
    margins = folding.margins({name: np.array([row[name] for row in rows]) for name in "xyz"})
    return run(offline_code(folding.lowering), folding.fold(margins, np.array(starts)))[-1, 0]


def test_with_one_row_a_sample_nothing_changes():
    rng = random.Random(0)
    for _ in range(400):
        formula, rows = random_formula(rng, 3), random_trace(rng, rng.randint(1, 9))
        value = folded(formula, rows, range(len(rows)))
        assert without_ties(value) == by_definition(formula, rows), as_text(formula)
        assert (value > 0) == (by_definition(formula, rows, boolean=True) > 0), as_text(formula)


def untimed_formula(rng, depth):
    """One that means the same on rows as on samples, since only their order matters to it."""
    if depth == 0:
        return random_formula(rng, 0)
    binary = ["and", "or", "->", "until", "since"]
    name = rng.choice([*binary, "not", "always", "eventually", "historically", "once", *STEPS])
    interval = None if name in ("and", "or", "->", "not", *STEPS) else FOREVER
    count = 2 if name in binary else 1
    return (name, interval, *(untimed_formula(rng, rng.randrange(depth)) for _ in range(count)))


def test_bunching_rows_never_raises_the_robustness_and_mostly_keeps_it():
    rng, equal = random.Random(0), 0
    for _ in range(1000):
        formula, rows = untimed_formula(rng, 4), random_trace(rng, 8)
        starts = [0, *sorted(rng.sample(range(1, 8), rng.randint(0, 6)))]
        value, exact = without_ties(folded(formula, rows, starts)), by_definition(formula, rows)
        assert value <= exact, (as_text(formula), starts)
        equal += value == exact
    assert equal > 500
