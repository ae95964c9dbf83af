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


def test_gaps_nan_and_unjudged_values_are_reported_and_remembered():
    trace = LiveTrace(parse("always x"), dt=1.0, max_gap=2.5)
    trace.receive("x", 0.0, 5.0)
    assert trace.advance(5.0).stale == ["x"]
    trace.receive("x", 5.1, math.nan)
    trace.receive("x", 5.2, -1.0)
    trace.receive("x", 5.3, 3.0)
    assert trace.advance(6.0) == Reading(3.0, True, False, [])
    trace.receive("x", 6.1, math.nan)
    assert trace.advance(7.0).stale == ["x"]
    assert trace.doubts == {
        "stale samples of x": 2,
        "NaN values of x": 2,
        "values of x between samples": 1,
    }


def test_a_jump_of_the_clock_is_noticed():
    trace = LiveTrace(parse("always x"), dt=0.1, max_gap=1.0)
    assert not trace.has_leapt(1e9)
    trace.receive("x", 1e9, 1.0)
    assert [trace.has_leapt(1e9 + leap) for leap in (-1, 60, 1e6)] == [True, False, True]
