import random

import numpy as np
import pytest
from support.formulas import as_text, by_definition, random_formula, random_trace

from stlams_ros.stl import BatchMonitor, Monitor, parse


def cases(seed, count, longest):
    rng = random.Random(seed)
    for _ in range(count):
        formula = random_formula(rng, rng.randint(1, 4))
        if rng.random() < 0.5:
            formula = (rng.choice(["always", "eventually"]), (0, np.inf), formula)
        yield formula, random_trace(rng, rng.randint(2, longest))


def columns(samples):
    return {name: np.array([sample[name] for sample in samples]) for name in "xyz"}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_every_prefix_equals_rtamt():
    rtamt = pytest.importorskip("rtamt")
    for formula, trace in cases(1, 150, 12):
        oracle = rtamt.StlDiscreteTimeOfflineSpecification()
        for name in "xyz":
            oracle.declare_var(name, "float")
        oracle.spec = as_text(formula, for_rtamt=True)
        oracle.parse()
        monitor = Monitor(as_text(formula), dt=1.0)
        monitor.update(trace[0])  # rtamt cannot judge a single sample
        for length in range(2, len(trace) + 1):
            data = {name: column.tolist() for name, column in columns(trace[:length]).items()}
            expected = oracle.evaluate({"time": list(range(length)), **data})[0][1]
            assert monitor.update(trace[length - 1]) == expected, (as_text(formula), length)


def test_every_prefix_and_its_verdict_equal_the_definition():
    for formula, trace in cases(2, 600, 16):
        monitor = Monitor(as_text(formula), dt=1.0)
        for length, sample in enumerate(trace, 1):
            prefix = trace[:length]
            assert monitor.update(sample) == by_definition(formula, prefix), as_text(formula)
            assert monitor.satisfied == (by_definition(formula, prefix, boolean=True) > 0)


@pytest.mark.parametrize("length_is_known", [True, False])
def test_bounds_tighten_and_hold_for_every_continuation(length_is_known):
    rng = random.Random(3)
    for formula, trace in cases(4, 500, 14):
        traces = [trace, random_trace(rng, len(trace))]
        monitor = BatchMonitor(
            parse(as_text(formula)), 1.0, len(trace) if length_is_known else None
        )
        state, seen = monitor.reset(2), []
        for t, samples in enumerate(zip(*traces, strict=True)):
            state, verdicts = monitor.update(state, t, columns(samples))
            seen.append(verdicts)
        for row in range(2):
            prefixes = [by_definition(formula, traces[row][: t + 1]) for t in range(len(trace))]
            lower, upper = [v.lower[row] for v in seen], [v.upper[row] for v in seen]
            assert [v.robustness[row] for v in seen] == prefixes, as_text(formula)
            for t in range(len(trace)):
                assert lower[t] <= min(prefixes[t:]), as_text(formula)
                assert upper[t] >= max(prefixes[t:]), as_text(formula)
            assert lower == sorted(lower), as_text(formula)
            assert upper == sorted(upper, reverse=True), as_text(formula)
            assert not length_is_known or lower[-1] == upper[-1]


def test_offline_values_and_their_causes_equal_the_definition():
    for formula, trace in cases(5, 400, 14):
        monitor = BatchMonitor(parse(as_text(formula)), 1.0)
        margins, truths = monitor.margins(columns(trace), len(trace))
        values, verdicts = monitor.evaluate(np.stack([margins, truths]))
        for t in range(len(trace)):
            assert values[t] == by_definition(formula, trace, at=t), as_text(formula)
            assert (verdicts[t] > 0) == (by_definition(formula, trace, True, t) > 0)
        cause = monitor.explain(margins)
        deciding = np.inf if cause.atom is None else margins[cause.step, cause.atom]
        assert abs(deciding) == abs(values[0]), as_text(formula)
