"""What a campaign found: a verdict a case, and failures an hour for each rule."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from stlams_ros.campaign.rate import Term, hourly_rate

MET, EXCEEDED, UNDECIDED, NO_LIMIT = "met", "exceeded", "undecided", "no limit"
REFUSED, FAILED = "refused", "failed"
SCOPE = (
    "Failures an hour cover the listed scenarios only, at the exposures that the campaign gives "
    "them. Whatever else happens on the road adds to them."
)


@dataclass
class CaseResult:
    """An entry of `cases` in campaign.json. It holds nothing bulky, as there may be thousands."""

    number: int
    name: str
    scenario: str | None
    rule: str | None  # None if the case was refused before its rule was known
    status: str = REFUSED
    reason: str | None = None  # for the status
    probability: float | None = None  # None without a result, which is not 0
    interval: tuple[float, float] = (0.0, 1.0)
    reliable: bool = False
    max_probability: float | None = None
    per_hour: float | None = None
    share: float | None = None  # of its rule's failures an hour
    sweep: bool = False
    method: str | None = None
    rollouts: float = 0.0  # the pilot's included
    failures: int | None = None
    cause: str | None = None  # of the largest group of failures
    warnings: list[str] = field(default_factory=list)
    report: str | None = None  # this and the next are relative to the campaign's folder
    map: str | None = None

    @property
    def passes(self) -> bool:
        return self.status in (MET, NO_LIMIT)

    @property
    def rate(self) -> float | None:
        if self.per_hour is None or self.probability is None:
            return None
        return self.per_hour * self.probability


class Rate(NamedTuple):
    """One rule's failures an hour."""

    rate: float | None  # None if a case has no result
    interval: tuple[float, float]
    reliable: bool
    partial_rate: float  # of the cases that have one
    cases: list[int]  # the numbers of those that count
    without_result: list[int]
    without_exposure: list[int]  # this rule's other cases, which do not count


def rates_of(cases: Sequence[CaseResult]) -> dict[str, Rate]:
    """Return each rule's rate, and set each case's share of it."""
    rates = {}
    for rule in dict.fromkeys(case.rule for case in cases if case.per_hour and case.rule):
        # A case whose rule is not known may belong to any.
        own = [case for case in cases if case.rule in (rule, None)]
        counted = [case for case in own if case.per_hour]
        total, interval = hourly_rate(
            Term(case.per_hour or 0.0, case.probability or 0.0, case.interval) for case in counted
        )
        missing = [case.number for case in counted if case.probability is None]
        for case in counted:
            case.share = case.rate / total if case.rate else None
        rates[rule] = Rate(
            None if missing else total,
            interval,
            all(case.reliable for case in counted),
            total,
            [case.number for case in counted],
            missing,
            [case.number for case in own if not case.per_hour],
        )
    return rates


class Findings(NamedTuple):
    file: str
    seed: int
    budget: int
    cases: list[CaseResult]
    rates: dict[str, Rate]

    @property
    def passed(self) -> bool:
        return all(case.passes for case in self.cases)

    @property
    def rollouts(self) -> float:
        return round(sum(case.rollouts for case in self.cases), 1)

    def by_risk(self) -> list[CaseResult]:
        """Return the cases that found failures: by failures an hour, and then by probability."""
        failing = [case for case in self.cases if case.probability]
        return sorted(failing, key=lambda case: (-(case.rate or 0), -(case.probability or 0)))

    def verdict(self) -> str:
        """Return one sentence on the limits, and on the cases without a result."""
        count = {
            status: sum(case.status == status for case in self.cases)
            for status in (MET, EXCEEDED, UNDECIDED, REFUSED, FAILED)
        }
        limits = sum(case.max_probability is not None for case in self.cases)
        parts = [f"Limits met: {count.pop(MET):,} of {limits:,}" if limits else "No limit was set"]
        parts += [f"{status.capitalize()}: {n:,}" for status, n in count.items() if n]
        return ". ".join(parts) + "."
