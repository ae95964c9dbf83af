"""The verdict on `--max-probability`."""

from stlams_ros.config.parts import Parts
from stlams_ros.driving.scenario.commonroad.duration import is_brief
from stlams_ros.sampling.result import Result


def is_met(result: Result, limit: float) -> bool:
    """An interval that is not reliable may lie below the truth, so it shows nothing."""
    return result.reliable and result.interval[1] < limit


def lenient_settings(parts: Parts) -> list[str]:
    """Name the keys by which a limit could be met though the rule is often broken."""
    config, scenario, warnings = parts.config, parts.scenario, []
    if config.sampling.threshold < 0:
        warnings.append(
            f"sampling.threshold is {config.sampling.threshold:g}, so a drive that breaks the rule "
            "by less does not count against the limit."
        )
    if config.simulator.steps is not None and is_brief(scenario.steps, scenario.dt):
        warnings.append(
            f"simulator.steps ends each drive after {scenario.steps * scenario.dt:g} s, in which "
            "little can happen."
        )
    return warnings


def reason(result: Result, limit: float) -> str:
    highest = result.interval[1]
    if highest < limit and not result.reliable:
        return f"the interval reaches only {highest:.3g}, but it is not reliable. See the warnings."
    return f"the interval reaches {highest:.3g}."
