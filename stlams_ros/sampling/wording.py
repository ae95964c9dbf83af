"""A result in plain words, and the warnings and advice that go with it."""

import math

from stlams_ros.sampling.result import Result
from stlams_ros.sampling.settings import MAX_REPEATS, SamplingSettings
from stlams_ros.sampling.splitting import SMALLEST_PROBABILITY

FEW_ANCESTORS = 4.0  # effective ones; below this the variance is itself little more than a guess
_NOT_RARE = 0.05
_METHODS = {
    "ams": "splitting",
    "mc": "plain sampling",
    "is-naive": "naive importance sampling",
    "is-ce": "cross-entropy importance sampling",
}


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
    method = f"{_METHODS.get(result.method, result.method)}, n = {result.n:,}"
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


def _evidence(result: Result) -> str:
    text = _count(result.distinct_failures, "distinct failure")
    if result.ancestors is not None:
        text += f" from {_count(result.ancestors, 'ancestor')}"
    if result.effective_sample_size is not None:
        text += f", effective sample size {result.effective_sample_size:.1f}"
    return text


def has_few_ancestors(result: Result) -> bool:
    """Whether splitting found failures, but in too few families to measure its own variance."""
    return 0 < (result.effective_ancestors or 0) < FEW_ANCESTORS and result.probability < 1


def warnings_about(result: Result, settings: SamplingSettings) -> list[str]:
    """Return what a reader must know before relying on the result."""
    warnings = []
    if result.probability == 0:
        warnings.append(
            "No failure was found. That does not show that the rule always holds: the "
            f"{result.n * len(result.estimates):,} independent rollouts rule out a probability "
            f"above {result.interval[1]:.3g}, and nothing below it."
        )
    if result.extinctions:
        warnings.append(_extinction(result))
    if has_few_ancestors(result):
        warnings.append(
            f"The failures descend from too few ancestors ({result.ancestors}, in effect "
            f"{result.effective_ancestors:.1f}). The interval has been widened, and may still "
            "be too narrow. Raise n or the repeats."
        )
    if (
        settings.precision
        and relative_width(result.probability, result.interval) > settings.precision
    ):
        warnings.append(
            f"The precision of {100 * settings.precision:g} % was not reached within the budget "
            f"of {settings.budget:,} steps and {MAX_REPEATS:,} repeats."
        )
    return warnings


def _extinction(result: Result) -> str:
    repeats = len(result.estimates)
    who = "Splitting" if repeats == 1 else f"{result.extinctions} of {repeats} repeats"
    deepest = max(
        math.prod(1 - stages.discards / result.n)
        for stages, estimate in zip(result.stages, result.estimates, strict=True)
        if estimate == 0
    )
    if deepest < SMALLEST_PROBABILITY:
        cause = f"no rollout had failed at a level with a chance of {SMALLEST_PROBABILITY:g}"
    else:
        cause = "all rollouts tied on one score, so none could be chosen to go on"
    advice = "a larger n" if result.score == "auto" else "a larger n or the score 'auto'"
    counted = " Each counts as 0 in the mean, which keeps it unbiased." if repeats > 1 else ""
    return f"{who} went extinct: {cause}.{counted} If the rule can be broken, try {advice}."


def notes_about(result: Result) -> list[str]:
    """Return advice on the choice of method."""
    if result.method == "ams" and result.probability >= _NOT_RARE:
        return ["Failures are not rare here: plain sampling (method mc) is enough."]
    if result.method == "mc" and result.distinct_failures < 10 and result.interval[1] < _NOT_RARE:
        return ["Failures are too rare for this many plain rollouts: try splitting (method ams)."]
    return []


def relative_width(probability: float, interval: tuple[float, float]) -> float:
    """Return how far the interval reaches from the estimate, as a share of it."""
    if probability == 0:
        return math.inf
    return max(interval[1] - probability, probability - interval[0]) / probability


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
