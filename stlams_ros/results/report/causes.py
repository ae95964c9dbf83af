"""The groups of failures: each with its share, what removes it and one typical drive."""

import json
import shlex

from stlams_ros.results.causes.grouping import MAX_SHOWN, causes_of_drives
from stlams_ros.results.causes.groups import REMOVES, Causes, Group, Rerun
from stlams_ros.results.drives import Drive
from stlams_ros.results.evidence import Evidence
from stlams_ros.results.report.failures import drive_view
from stlams_ros.results.report.markup import Markup, counted, join, number, table, tag
from stlams_ros.results.report.parameters import parameters_section

_FEW_FAILURES = 10  # effective ones
_CAUTION = (
    "A rare failure needs several things at once, so more than one change may remove it. The "
    "changed system may fail in other ways: only a new estimate gives its probability."
)


def causes_section(evidence: Evidence) -> tuple[Markup, dict[int, Drive]]:
    """Return the section, and the drives that it shows."""
    title, result, causes = (
        tag("h2", "Why it fails", class_="part", id="causes"),
        evidence.result,
        evidence.causes,
    )
    if causes is None and evidence.drives:
        causes = causes_of_drives(result.failures, evidence.drives, evidence.scene)
    if causes is None:
        return join([title, tag("p", _why_none(evidence))]), {}
    shown, rest = causes.groups[:MAX_SHOWN], causes.groups[MAX_SHOWN:]
    others = None
    if rest:
        share = number(100 * sum(each.share for each in rest), 2)
        lines = [tag("li", f"{each.share_text}: {each.summary}") for each in rest]
        summary = tag("summary", f"{counted(len(rest), 'smaller group')}, together {share} %")
        others = tag("details", summary, tag("ul", lines))
    advice = tag("p", _CAUTION, class_="legend")
    if not any(each.reruns for each in shown) and evidence.causes:
        command = tag("code", "stlams report DIR --reruns")
        advice = tag("p", "No failure has been run again. ", command, " finds what removes them.")
    typical = [next((i for i in each.members if i in evidence.drives), None) for each in shown]
    section = join(
        [
            title,
            tag("p", _overview(evidence, causes)),
            [_group(evidence, group, place, typical[place]) for place, group in enumerate(shown)],
            others,
            advice,
            parameters_section(causes, result.failures),
        ]
    )
    return section, {index: evidence.drives[index] for index in typical if index is not None}


def _why_none(evidence: Evidence) -> str:
    result = evidence.result
    if result.probability == 0:
        return "No failure was found."
    if not result.failures and result.effective_sample_size is not None:
        return (
            "Importance sampling keeps no failures: its drives are drawn with distorted perception "
            "errors, and are not typical ones. Splitting (the method ams) keeps them."
        )
    return f"The run folder keeps {counted(len(result.failures), 'failure')}, and no drive."


def _overview(evidence: Evidence, causes: Causes) -> str:
    grouped, effective = sum(len(each.members) for each in causes.groups), causes.effective_failures
    text = (
        f"Shares of the probability, with 95 % intervals. They rest on {grouped:,} of the "
        f"{counted(evidence.result.distinct_failures, 'distinct failure')}, which count as "
        f"{number(effective, 2)} independent ones."
    )
    if effective < _FEW_FAILURES:
        text += " That is few: even a large cause may be missing."
    if evidence.causes is None:
        text += " An earlier release kept these, and not as a fair sample, so the shares are rough."
    return text


def _group(evidence: Evidence, group: Group, place: int, typical: int | None) -> Markup:
    width = f"width: {100 * group.share:.1f}%"
    summary = tag(
        "summary",
        tag("b", group.share_text),
        tag("span", tag("span", style=width), class_="share"),
        tag("span", group.summary, class_="what"),
    )
    return tag(
        "details",
        summary,
        tag("div", _facts(evidence, group), _reruns(group.reruns), class_="beside"),
        None if typical is None else drive_view(evidence, typical),
        class_=f"failure group{place}",
        data_drive=typical,
        open=None if place else "",
    )


def _facts(evidence: Evidence, group: Group) -> Markup:
    impact = group.impact_speed and [3.6 * speed for speed in group.impact_speed]
    rows = [
        ("Probability", number(group.share * evidence.result.probability, 2)),
        ("What breaks the rule", tag("code", group.predicate)),
        ("When", _span(group.time, "s")),
        ("The ego's speed", _span(group.ego_speed, "m/s")),
        (f"That of {group.vehicle}", group.vehicle_speed and _span(group.vehicle_speed, "m/s")),
        ("Impact speed, relative", impact and _span(impact, "km/h")),
        *((tag("code", name), f"{values}, in 9 of 10") for name, values in group.where.items()),
    ]
    return tag(
        "div", tag("h4", f"The group, from {counted(len(group.members), 'failure')}"), table(rows)
    )


def _span(quantiles: list[float], unit: str) -> str:
    low, middle, high = (number(round(each, 2)) for each in quantiles)
    return f"{middle} {unit}" + (f"; {low} to {high} in 9 of 10" if low != high else "")


def _reruns(reruns: list[Rerun]) -> Markup | None:
    if not reruns:
        return None
    rows = [
        tag(
            "tr",
            tag("td", each.change, title=_as_flags(each)),
            tag("td", f"{100 * each.removed:.0f} % of {each.tried}"),
            class_="removes" if each.removed >= REMOVES else None,
        )
        for each in reruns
    ]
    head = tag("tr", tag("th", "run again on the same noise, with"), tag("th", "no longer fail"))
    return tag("div", tag("h4", "What removes it"), tag("table", head, rows))


def _as_flags(rerun: Rerun) -> str:
    settings = (f"{key}={json.dumps(value)}" for key, value in rerun.settings.items())
    return " ".join(f"--set {shlex.quote(each)}" for each in settings)
