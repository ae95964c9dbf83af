"""A result in plain words."""

import math

from stlams_ros.sampling.intervals import relative_width
from stlams_ros.sampling.methods import METHODS
from stlams_ros.sampling.result import Result


def describe(result: Result) -> str:
    """Return the result as a few lines of text."""
    low, high = result.interval
    if result.probability > 0:
        lines = [
            f"Probability of failure: {result.probability:.3g}",
            f"95 % interval:          {low:.3g} to {high:.3g}",
        ]
    else:
        lines = [
            "Probability of failure: unknown (no failure was found)",
            f"95 % interval:          0 to {high:.3g}",
        ]
    method = f"{METHODS[result.method].title}, n = {result.n:,}"
    if result.k is not None:
        method += f", k = {result.k:,}, score {result.score}"
    lines.append(f"Method:                 {method}, {_count(len(result.estimates), 'repeat')}")
    lines.append(f"Seed:                   {result.seed}")
    pilot = f" ({result.pilot_steps:,} in the pilot)" if result.pilot_steps else ""
    lines.append(f"Cost:                   {result.steps:,} steps{pilot}, {result.seconds:.1f} s")
    if result.probability > 0:
        lines.append(f"Evidence:               {_evidence(result)}")
    events = [f"{name} {count:,}" for name, count in result.counts.items() if count]
    if events:
        lines.append(f"Events:                 {', '.join(events)}")
    lines += [f"Warning: {text}" for text in result.warnings]
    lines += [f"Note: {text}" for text in result.notes]
    return "\n".join(lines)


def cost_advice(result: Result, pilot_rollouts: float) -> str:
    """Return what the result cost, and what a tighter interval would."""
    spent = result.rollouts or 0.0
    said = f"This took {spent:,.0f} rollouts."
    if result.probability == 0 or not result.reliable:
        return f"{said} They are too few to tell what a good interval needs: try {4 * spent:,.0f}."
    width = relative_width(result.probability, result.interval)
    wanted = next((each for each in (0.5, 0.2, 0.1) if each < 0.7 * width), width / 2)
    growth = (math.log1p(width) / math.log1p(wanted)) ** 2
    needed = float(f"{pilot_rollouts + growth * (spent - pilot_rollouts):.2g}")
    return (
        f"{said} An interval within {100 * wanted:.2g} % of the estimate would take about "
        f"{needed:,.0f}."
    )


def _evidence(result: Result) -> str:
    text = _count(result.distinct_failures, "distinct failure")
    if result.ancestors is not None:
        text += f" from {_count(result.ancestors, 'ancestor')}"
    if result.effective_sample_size is not None:
        text += f", effective sample size {result.effective_sample_size:.1f}"
    return text


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
