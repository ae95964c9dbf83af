"""The verdict on `--max-probability`."""

from stlams_ros.sampling.result import Result


def is_met(result: Result, limit: float) -> bool:
    """An interval that is not reliable may lie below the truth, so it shows nothing."""
    return result.reliable and result.interval[1] < limit


def reason(result: Result, limit: float) -> str:
    highest = result.interval[1]
    if highest < limit and not result.reliable:
        return f"the interval reaches only {highest:.3g}, but it is not reliable. See the warnings."
    return f"the interval reaches {highest:.3g}."
