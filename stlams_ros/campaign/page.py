"""The overview: the verdict, the largest risk and why, failures an hour, and every case."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stlams_ros.campaign import verdicts
from stlams_ros.campaign.verdicts import CaseResult, Findings, Rate
from stlams_ros.results.report.chart import Axis
from stlams_ros.results.report.markup import Markup, counted, join, number, tag
from stlams_ros.results.report.page import html_page

_MAX_SHARES = 8  # cases that are listed under a rate
_FOOTER = (
    "The figures hold for these scenarios, this perception model and this stack, as simulated. "
    "Each interval covers the error of sampling with 95 % confidence, for that figure alone."
)


def render_overview(findings: Findings) -> str:
    about = (
        f"{counted(len(findings.cases), 'case')}, {findings.rollouts:,.0f} rollouts, "
        f"seed {findings.seed}"
    )
    header = tag("header", tag("h1", "Campaign ", tag("code", findings.file)), tag("p", about))
    parts = [
        header,
        _verdict(findings),
        _largest_risks(findings),
        _without_result(findings.cases),
        _rates(findings),
        _all_cases(findings),
    ]
    return page(f"stlams: campaign {findings.file}", parts)


def page(title: str, parts: list[Any], drives: Markup | None = None) -> str:
    """Return a page in the style of a run's report."""
    style = Markup(Path(__file__).with_name("style.css").read_text(encoding="utf-8"))
    return html_page(title, tag("main", tag("style", style), parts, tag("footer", _FOOTER)), drives)


def grid(heads: Sequence[object], rows: Sequence[Sequence[object]], kind: str = "") -> Markup:
    head = tag("thead", tag("tr", [tag("th", one) for one in heads]))
    body = tag("tbody", [tag("tr", [tag("td", cell) for cell in row]) for row in rows])
    return tag("div", tag("table", head, body, class_=f"list {kind}".strip()), class_="scroll")


def span(interval: tuple[float, float]) -> str:
    return f"{number(interval[0], 2)} to {number(interval[1], 2)}"


def _verdict(findings: Findings) -> Markup:
    has_limits = any(case.max_probability is not None for case in findings.cases)
    word = "Not passed. " if not findings.passed else "Passed. " if has_limits else ""
    doubts = sum(case.probability is not None and not case.reliable for case in findings.cases)
    more = f" Results that are not reliable: {doubts:,}." if doubts else ""
    style = "note" if findings.passed and not doubts else "warning"
    return tag("p", tag("b", word), findings.verdict(), more, class_=style)


def _largest_risks(findings: Findings) -> Markup:
    """Rules differ in how much a failure matters, so each has a largest risk of its own."""
    worst: dict[str | None, CaseResult] = {}
    for case in findings.by_risk():
        worst.setdefault(case.rule, case)
    title = tag("h2", "The largest risk under each rule", class_="part")
    if not worst:
        return join(
            [title, tag("p", "No failure was found, which does not show that there is none.")]
        )
    cards = [_risk(case, findings) for case in list(worst.values())[:_MAX_SHARES]]
    return join([title, tag("div", cards, class_="cards risks")])


def _risk(case: CaseResult, findings: Findings) -> Markup:
    probability, hourly, why = case.probability or 0.0, None, None
    figure = _percent(probability) if probability >= 0.01 else f"1 in {number(1 / probability, 2)}"
    if case.rate:
        share = f"{_percent(case.share or 0.0)} of those found under this rule"
        hourly = f" Failures an hour: {number(case.rate, 2)}, or {share}."
    if case.cause:
        link = tag("a", "See it", href=f"{case.report}#causes")
        why = tag("p", tag("b", "Why. "), "Of its failures, ", case.cause, " ", link)
    others = [one for one in findings.cases if one.rule == case.rule and one is not case]
    broken = sum(bool(one.probability) for one in others)
    rivals = sum(
        one.interval[1] * one.per_hour >= case.rate
        if case.rate and one.per_hour
        else one.interval[1] >= probability
        for one in others
    )
    rest = f"Other cases that break the rule: {broken:,}. That may be as large: {rivals:,}."
    return tag(
        "section",
        tag("h2", tag("code", case.rule)),
        tag("p", tag("b", _link(case))),
        tag("p", figure, tag("small", " of its drives", _doubt(case.reliable)), class_="figure"),
        tag("p", f"The probability's 95 % interval is {span(case.interval)}.", hourly),
        why,
        tag("p", rest, class_="legend") if others else None,
    )


def _without_result(cases: Sequence[CaseResult]) -> Markup | None:
    rows = [
        (case.number, case.name, tag("code", case.rule or ""), _status(case), case.reason)
        for case in cases
        if case.probability is None
    ]
    if not rows:
        return None
    return join(
        [
            tag("h2", "Cases without a result", class_="part"),
            tag("p", "Nothing is known of these. Any of them may be the largest risk."),
            grid(("", "case", "rule", "", "why"), rows),
        ]
    )


def _rates(findings: Findings) -> Markup | None:
    if not findings.rates:
        return None
    cards = [_rate(rule, rate, findings.cases) for rule, rate in findings.rates.items()]
    title = tag("h2", "Failures an hour", class_="part")
    return join([title, tag("p", verdicts.SCOPE), tag("div", cards, class_="cards rates")])


def _rate(rule: str, rate: Rate, cases: Sequence[CaseResult]) -> Markup:
    counted_cases = [cases[index - 1] for index in rate.cases]
    ranked = sorted((case for case in counted_cases if case.share), key=lambda c: -(c.share or 0))
    rows = [
        tag("tr", tag("td", _share_bar(case.share or 0.0)), tag("td", _link(case)))
        for case in ranked[:_MAX_SHARES]
    ]
    if rest := ranked[_MAX_SHARES:]:
        bar = _share_bar(sum(case.share or 0.0 for case in rest))
        rows.append(tag("tr", tag("td", bar), tag("td", counted(len(rest), "other case"))))
    text = f"The 95 % interval is {span(rate.interval)}."
    if rate.rate:
        text = f"One in {number(1 / rate.rate, 2)} hours. {text}" if rate.rate < 1 else text
    doubt = tag("small", _doubt(rate.reliable))
    remarks = {
        "no failure found, and their upper bounds are in the interval": sum(
            case.probability == 0 for case in counted_cases
        ),
        "no result, and the interval allows that they always fail": len(rate.without_result),
        "a result that is not reliable, so the rate is not either": sum(
            case.probability is not None and not case.reliable for case in counted_cases
        ),
        "no exposure, which are left out": len(rate.without_exposure),
    }
    return tag(
        "section",
        tag("h2", tag("code", rule)),
        tag("p", number(rate.rate, 2) if rate.rate else "Unknown", doubt, class_="figure"),
        tag("p", text),
        tag("table", rows, class_="shares"),
        [
            tag("p", f"Cases with {what}: {n:,}.", class_="legend")
            for what, n in remarks.items()
            if n
        ],
    )


def _share_bar(share: float) -> Markup:
    bar = tag("span", tag("i", style=f"width:{100 * share:.1f}%"), class_="bar")
    return join([bar, " ", _percent(share)])


def _percent(share: float) -> str:
    return f"{number(100 * share, 2)}\N{NO-BREAK SPACE}%"


def _all_cases(findings: Findings) -> Markup | None:
    known = [case for case in findings.cases if case.probability is not None]
    if not known:
        return None
    known.sort(key=lambda c: (-(c.rate or 0), -(c.probability or 0), c.passes, -c.interval[1]))
    ends = [end for c in known for end in (*c.interval, c.max_probability) if end]
    axis = Axis.decades("", max(min(ends) / 2, 1e-30))
    ticks = [tag("span", text, style=_at(axis, value)) for value, text in axis.ticks()]
    heads = "", "case", "probability", "95 % interval", tag("div", ticks, class_="ticks")
    legend = (
        "Most failures first. In the picture the bar is the interval, the dot the estimate and the "
        "red line the limit. A limit is met if the interval is reliable and lies wholly below it."
    )
    tables = [
        [
            tag("h3", tag("code", rule)),
            grid(
                (*heads, "limit", "an hour", "rollouts"),
                [_row(case, axis) for case in known if case.rule == rule],
                "cases",
            ),
        ]
        for rule in dict.fromkeys(case.rule for case in known)
    ]
    return join([tag("h2", "All cases", class_="part"), tag("p", legend, class_="legend"), tables])


def _row(case: CaseResult, axis: Axis) -> list[object]:
    limit = case.max_probability
    remarks = [tag("p", text) for text in filter(None, [case.cause, *case.warnings])]
    label = "why" if case.cause else "warnings"
    more = tag("details", tag("summary", label), remarks) if remarks else None
    return [
        case.number,
        [_link(case), case.map and [" (", tag("a", "map", href=case.map), ")"], more],
        [
            number(case.probability, 2) if case.probability else "no failure found",
            _doubt(case.reliable),
        ],
        span(case.interval),
        _picture(case, axis),
        "" if limit is None else [_status(case), " ", number(limit)],
        [number(case.rate, 2), f" ({_percent(case.share or 0.0)})"] if case.rate else "",
        f"{case.rollouts:,.0f}",
    ]


def _picture(case: CaseResult, axis: Axis) -> Markup:
    low, high = (100 * float(axis.share(end)) for end in case.interval)
    marks = [tag("i", style=f"left:{low:.1f}%;width:{math.ceil(high - low)}%")]
    if case.probability:
        marks.append(tag("b", style=_at(axis, case.probability)))
    if case.max_probability:
        marks.append(tag("u", style=_at(axis, case.max_probability)))
    return tag("div", marks, class_="range")


def _at(axis: Axis, value: float) -> str:
    return f"left:{100 * float(axis.share(value)):.1f}%"


def _link(case: CaseResult) -> Markup:
    words = re.split(r"(?<=[_/])", case.name)  # so that a long file name breaks there
    return tag("a", [[word, Markup("<wbr>")] for word in words], href=case.report)


def _status(case: CaseResult) -> Markup:
    return tag("span", case.status, class_=f"status {case.status}")


def _doubt(reliable: bool) -> Markup | None:
    return None if reliable else join([" ", tag("span", "not reliable", class_="status")])
