"""The page of `stlams simulate`: one drive, its events and its verdicts."""

from stlams_ros.results.report.animation import animation_data
from stlams_ros.results.report.failures import parameter_table, player, robustness_chart
from stlams_ros.results.report.markup import number, table, tag
from stlams_ros.results.report.page import html_page
from stlams_ros.results.rollout import Rollout, Verdict


def render_rollout(rollout: Rollout, scenario: str, rule: str) -> str:
    drive, scene = rollout.drive, rollout.scene
    verdicts = [(tag("code", name), verdict_text(one)) for name, one in rollout.verdicts.items()]
    events = [(f"{number(time, 4)} s", name) for time, name in rollout.events]
    facts = tag(
        "div",
        [tag("h4", "Events"), table(events)] if events else None,
        tag("h4", "Verdicts"),
        table(verdicts),
        parameter_table(rollout.parameters),
        class_="why",
    )
    animation = tag(
        "details",
        tag(
            "summary",
            tag("b", "The drive"),
            tag("span", "with the robustness of ", tag("code", rule)),
        ),
        player(drive),
        tag("div", robustness_chart(drive, scene, 0.0), facts, class_="beside"),
        class_="failure",
        data_drive=0,
        open="",
    )
    main = tag(
        "main",
        tag(
            "header",
            tag("h1", "One rollout"),
            tag("p", "Scenario ", tag("code", scenario), f", seed {rollout.seed}"),
        ),
        [tag("p", tag("b", "Warning. "), text, class_="warning") for text in rollout.warnings],
        animation,
        [tag("p", text, class_="note") for text in rollout.notes],
        tag("footer", "One rollout says nothing about how often a rule is broken."),
    )
    return html_page(f"stlams: {scenario}", main, animation_data({0: drive}, scene))


def verdict_text(verdict: Verdict) -> str:
    when = "" if verdict.broken_at is None else f" at {verdict.broken_at:g} s"
    word = "kept" if verdict.satisfied else f"BROKEN{when}"
    return f"{word}, robustness {verdict.robustness:.3g}"
