import math

from stlams_ros.stl import parse
from stlams_ros.stl.live import LiveTrace, Reading


def test_the_trace_begins_when_every_signal_has_a_value():
    trace = LiveTrace(parse("always x > y"), dt=1.0, max_gap=5.0)
    trace.receive("x", 10.0, 4.0)
    assert (trace.advance(12.0), trace.awaited) == (None, ["y"])
    trace.receive("y", 12.0, 1.0)
    assert trace.advance(12.4) is None
    trace.receive("y", 12.9, 6.0)
    assert trace.advance(13.0) == Reading(3.0, True, False, [])
    assert trace.advance(14.0) == Reading(-2.0, False, True, [])
    assert not trace.doubts


def test_gaps_and_nan_are_reported_and_remembered():
    trace = LiveTrace(parse("always x"), dt=1.0, max_gap=2.5)
    trace.receive("x", 0.0, 5.0)
    assert trace.advance(5.0).stale == ["x"]
    trace.receive("x", 5.1, math.nan)
    trace.receive("x", 5.2, 1.0)
    trace.receive("x", 5.3, 3.0)
    assert trace.advance(6.0) == Reading(1.0, True, False, [])
    trace.receive("x", 6.1, math.nan)
    assert trace.advance(7.0).stale == ["x"]
    assert trace.doubts == {
        "stale samples of x": 2,
        "NaN values of x": 2,
    }


def test_values_from_before_another_signal_and_the_last_ones_are_judged():
    trace = LiveTrace(parse("always (x > 0 and y > 0)"), dt=1.0, max_gap=50.0)
    trace.receive("x", 1.0, -3.0)
    trace.receive("x", 2.0, 4.0)
    trace.receive("y", 5.0, 1.0)
    assert trace.advance(6.0) == Reading(-3.0, False, True, [])
    trace.receive("y", 6.1, -7.0)
    assert trace.finish().robustness == -7


def test_a_pass_that_needs_a_signal_before_it_began_is_doubted():
    trace = LiveTrace(parse("always (x > 0 or y > 0)"), dt=1.0, max_gap=50.0)
    trace.receive("x", 1.0, -3.0)
    trace.receive("y", 3.0, 1.0)
    assert trace.advance(4.0).satisfied
    assert trace.doubts == {"samples that need a signal before it began": 2}


def test_a_jump_of_the_clock_is_noticed():
    trace = LiveTrace(parse("always x"), dt=0.1, max_gap=1.0)
    assert not trace.has_leapt(1e9)
    trace.receive("x", 1e9, 1.0)
    assert [trace.has_leapt(1e9 + leap) for leap in (-1, 60, 1e6)] == [True, False, True]
