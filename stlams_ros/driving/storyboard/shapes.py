"""The shapes of a transition from 0 to 1, as u runs from 0 to 1."""

import math

from stlams_ros.driving.storyboard.records import Shape, kernel


@kernel
def share_of(progress: float, span: float) -> float:
    """Return u. A transition with no span is complete at once."""
    return progress / span if progress < span else 1.0


@kernel
def rise(shape: int, u: float) -> float:
    if shape == Shape.SINUSOIDAL:
        return 0.5 * (1.0 - math.cos(math.pi * u))
    return u * u * (3.0 - 2.0 * u) if shape == Shape.CUBIC else u


@kernel
def slope(shape: int, u: float) -> float:
    if shape == Shape.SINUSOIDAL:
        return 0.5 * math.pi * math.sin(math.pi * u)
    return 6.0 * u * (1.0 - u) if shape == Shape.CUBIC else 1.0


@kernel
def area(shape: int, progress: float, span: float) -> float:
    """Return the integral of the rise from 0 to `progress`, which may lie past the span."""
    if progress >= span:
        return progress - 0.5 * span
    if math.isinf(span):
        return 0.0
    u = progress / span
    if shape == Shape.SINUSOIDAL:
        return 0.5 * span * (u - math.sin(math.pi * u) / math.pi)
    return span * u * u * (u * (1.0 - 0.5 * u) if shape == Shape.CUBIC else 0.5)


@kernel
def span_at_rate(shape: int, change: float, rate: float) -> float:
    """Return the duration at which the steepest slope of the change is `rate`."""
    return abs(change * slope(shape, 0.5) / rate) if change != 0.0 else 0.0
