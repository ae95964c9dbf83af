"""The top of the report: the estimate in plain words, and what a reader must know beside it."""

from stlams_ros.results.limit import is_met, reason
from stlams_ros.results.report.markup import TIMES, Markup, counted, join, number, tag
from stlams_ros.sampling.methods import METHODS
from stlams_ros.sampling.result import Result

_MAX_ODDS = 0.1  # above this, "1 in N" is coarser than a percentage


def headline(result: Result, limit: float | None) -> Markup:
    warnings = [tag("p", tag("b", "Warning. "), text, class_="warning") for text in result.warnings]
    if not result.reliable:
        doubt = "The interval cannot be trusted, for the reason below."
        warnings.insert(0, tag("p", tag("b", doubt), class_="warning"))
    return join(
        [
            tag("div", _estimate(result), _cost(result), _evidence(result), class_="cards"),
            _gate(result, limit),
            warnings,
        ]
    )


def _estimate(result: Result) -> Markup:
    low, high = result.interval
    if result.probability == 0:
        return _card(
            "Probability of breaking the rule",
            "Unknown",
            f"No failure was found, which does not show that there is none. With 95 % confidence "
            f"the probability is below {number(high)}, or {_odds(high)}.",
        )
    span = f"{_odds(low) if low > 0 else 'none'} and {_odds(high)}"
    estimate, lowest, highest = (
        number(p, powers=low < 1e-3) for p in (result.probability, low, high)
    )
    return _card(
        "Probability of breaking the rule",
        estimate,
        f"About {_odds(result.probability)} of this scenario's drives. The 95 % interval is "
        f"{lowest} to {highest}: between {span}.",
    )


def _cost(result: Result) -> Markup:
    spent = f"{result.steps:,} simulated steps in {_duration(result.seconds)}"
    plain, is_plain = result.plain_steps, METHODS[result.method].is_plain
    if is_plain or plain is None or not result.steps:
        remark = "This run was plain sampling. " if is_plain else ""
        pilot = f", {result.pilot_steps:,} of them in the pilot" if result.pilot_steps else ""
        return _card("Cost", f"{result.steps:,} steps", f"{remark}It took {spent}{pilot}.")
    ratio = plain / result.steps
    return _card(
        "Plain sampling would have cost",
        f"{number(ratio, 2)} {TIMES} as much",
        f"For an interval this tight it needs about {number(plain, 2)} steps, or "
        f"{_duration(ratio * result.seconds)}. This run took {spent}.",
    )


def _evidence(result: Result) -> Markup:
    found = counted(result.distinct_failures, "distinct failure")
    starts = result.n * len(result.estimates)
    if result.ancestors is not None and result.probability > 0:
        return _card(
            "Surviving ancestors",
            f"{result.ancestors:,} of {starts:,}",
            f"The {found} descend from these first rollouts, which weigh as much as "
            f"{number(result.effective_ancestors or 0, 2)} equal families. The fewer, the less "
            "certain the estimate.",
        )
    if result.effective_sample_size is not None:
        return _card(
            "Effective sample size",
            number(result.effective_sample_size),
            f"The {found} have unequal weights, and count as this many equal ones.",
        )
    return _card(
        "Failures found", f"{result.distinct_failures:,}", f"From {starts:,} independent rollouts."
    )


def _gate(result: Result, limit: float | None) -> Markup | None:
    if limit is None:
        return None
    if is_met(result, limit):
        return tag(
            "p", f"The limit of {number(limit)} is met: the interval lies below it.", class_="note"
        )
    text = f"The limit of {number(limit)} is not met: {reason(result, limit)}"
    return tag("p", text, class_="warning")


def _card(title: str, figure: str, text: str) -> Markup:
    return tag("section", tag("h2", title), tag("p", figure, class_="figure"), tag("p", text))


def _odds(probability: float) -> str:
    if probability > _MAX_ODDS:
        return f"{number(100 * probability)} %"
    return f"1 in {number(1 / probability, 2)}"


def _duration(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{number(seconds / length, 2)} {unit}"
    return f"{number(seconds, 2)} s"
