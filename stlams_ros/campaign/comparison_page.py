"""The page of a comparison: the verdict, both estimates, and drives in which B alone fails."""

from stlams_ros.campaign.comparison import SIDES, Compared
from stlams_ros.campaign.page import page, span
from stlams_ros.campaign.ratio import BETTER
from stlams_ros.config.parts import Parts
from stlams_ros.results.drives import Drive, drive_again
from stlams_ros.results.report.animation import animation_data
from stlams_ros.results.report.failures import parameter_table, player, robustness_chart
from stlams_ros.results.report.markup import Markup, number, tag
from stlams_ros.sampling.result import Result

_MAX_DRIVES = 6


def render_comparison(compared: Compared) -> str:
    shown, evidence = compared.only_b[:_MAX_DRIVES], compared.evidence_b
    failures = [evidence.result.failures[index] for index in shown]
    driven = drive_again(Parts(compared.config_b), failures)
    drives = {shown[row]: drive for row, drive in driven.items()}
    differ = ", ".join(compared.changed)
    about = f"The configs differ in {differ}." if differ else "The configs do not differ."
    style = "note" if compared.comparison.verdict == BETTER else "warning"
    sides = zip(SIDES, compared.names, compared.results, strict=True)
    parts = [
        tag("header", tag("h1", "Is B better than A?"), tag("p", about)),
        tag("p", tag("b", compared.sentence()), class_=style),
        tag("div", [_side(*one) for one in sides], class_="cards rates"),
        [tag("p", tag("b", "Warning. "), text, class_="warning") for text in compared.warnings],
        tag("h2", "Failures that only B has", class_="part"),
        tag("p", compared.on_new_failures(), " Their numbers are those of B's run." * bool(shown)),
        [_failure(compared, index, drive, index == min(drives)) for index, drive in drives.items()],
    ]
    animations = animation_data(drives, evidence.scene) if drives else None
    return page(f"stlams: {' and '.join(compared.names)}", parts, animations)


def _side(side: str, name: str, result: Result) -> Markup:
    return tag(
        "section",
        tag("h2", f"{side.upper()}: ", tag("code", name)),
        tag(
            "p",
            number(result.probability) if result.probability else "No failure found",
            class_="figure",
        ),
        tag(
            "p",
            f"The 95 % interval of the probability is {span(result.interval)}. ",
            tag("a", "Report", href=f"{side}/report.html"),
        ),
    )


def _failure(compared: Compared, index: int, drive: Drive, is_open: bool) -> Markup:
    evidence, cause = compared.evidence_b, drive.cause
    scene = evidence.scene
    summary = tag(
        "summary",
        tag("b", f"Failure {index + 1}"),
        tag("span", f"at {number(cause.step * scene.dt, 4)} s"),
        tag("span", "the ego alone" if cause.slot is None else scene.name(cause.slot)),
    )
    facts = parameter_table(evidence.parameters[index] if evidence.parameters else {})
    chart = robustness_chart(drive, scene, evidence.result.threshold)
    return tag(
        "details",
        summary,
        player(drive),
        tag("div", chart, tag("div", facts, class_="why"), class_="beside"),
        class_="failure",
        data_drive=index,
        open="" if is_open else None,
    )
