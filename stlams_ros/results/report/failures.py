"""One drive: its animation, its robustness and what broke the rule."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stlams_ros.driving import columns as col
from stlams_ros.results.causes.judge import Condition
from stlams_ros.results.drives import Drive, Scene
from stlams_ros.results.evidence import Evidence
from stlams_ros.results.report.chart import Axis, Chart
from stlams_ros.results.report.markup import Markup, join, number, table, tag

_MAX_VEHICLES_LISTED = 4
_MAX_STRETCHES_LISTED = 12
_MAX_PARAMETERS_OPEN = 12
_LEGEND = {
    "ego": "ego",
    "involved": "the vehicle concerned",
    "other": "others",
    "detected": "detection",
    "tracked": "track and prediction",
    "missed": "missed",
}


def drive_view(evidence: Evidence, index: int) -> Markup:
    drive, scene = evidence.drives[index], evidence.scene
    parameters = evidence.parameters[index] if evidence.parameters else {}
    chart = robustness_chart(drive, scene, evidence.result.threshold)
    return join(
        [
            tag("h4", f"Failure {index + 1}, a typical one"),
            player(drive),
            tag("div", chart, _why(drive, scene, parameters), class_="beside"),
        ]
    )


def player(drive: Drive) -> Markup:
    last = len(drive.world) - 1
    slider = Markup(
        f'<input type="range" min="0" max="{last}" value="{drive.cause.step}" aria-label="step">'
    )
    legend = [
        tag("span", text, class_=f"key {style}")
        for style, text in _LEGEND.items()
        if style != "involved" or drive.cause.slot is not None
    ]
    return join(
        [
            tag("canvas", "The drive from above.", role="img"),
            tag("div", tag("button", "Play"), slider, tag("output"), class_="controls"),
            tag("div", legend, class_="legend"),
        ]
    )


def robustness_chart(drive: Drive, scene: Scene, threshold: float) -> Markup:
    times = scene.dt * np.arange(len(drive.robustness))
    has_margin = not np.isnan(drive.margin).any()
    values = [threshold, *drive.robustness, *(drive.margin if has_margin else ())]
    y = Axis.around("robustness", values).padded()
    chart = Chart(Axis.around("time (s)", times), y, width=460, height=200)
    chart.band(y.low, threshold, "broken")
    caption = "The robustness of the drive so far."
    if has_margin:
        chart.line(times, drive.margin, "series thin")
        caption = "Thick: the robustness of the drive so far. Thin: the rule's margin at each step."
    chart.line(times, drive.robustness, "series")
    if drive.cause.needed:
        marked = drive.margin if has_margin else drive.robustness
        chart.dot(times[drive.cause.step], marked[drive.cause.step], "mark")
    chart.upright(0.0, y.low, y.high, "cursor")
    return tag("figure", chart.svg("Robustness over time"), tag("figcaption", caption))


def parameter_table(parameters: Mapping[str, Any]) -> Markup | None:
    if not parameters:
        return None
    shown = [
        (tag("code", name), number(value, 5) if isinstance(value, float) else str(value))
        for name, value in parameters.items()
    ]
    is_open = "" if len(shown) <= _MAX_PARAMETERS_OPEN else None
    return tag("details", tag("summary", "Parameters"), table(shown), open=is_open)


def _why(drive: Drive, scene: Scene, parameters: Mapping[str, Any]) -> Markup:
    cause = drive.cause
    ego = drive.world[cause.step, col.EGO]
    whom = "" if cause.slot is None else f" and for {scene.name(cause.slot)}"
    return tag(
        "div",
        tag("h4", "Why it failed"),
        tag("p", f"At step {cause.step} ({number(cause.step * scene.dt, 4)} s){whom}:"),
        tag("ul", [_statement(one, cause.step) for one in cause.needed]),
        tag(
            "p",
            f"The ego's speed was {number(ego[col.SPEED])} m/s, and its acceleration "
            f"{number(round(ego[col.ACCELERATION], 2))}\N{NO-BREAK SPACE}m/s².",
        ),
        _conditions(cause.others),
        tag("h4", "Detections missed before it"),
        _misses(drive, scene),
        parameter_table(parameters),
        class_="why",
    )


def _statement(condition: Condition, step: int) -> Markup:
    when = "" if condition.step == step else f" at step {condition.step}"
    by = f", by {number(abs(condition.margin))}" if np.isfinite(condition.margin) else ""
    return tag("li", _named(condition), f" was {_truth(condition)}{when}{by}.")


def _named(condition: Condition) -> Markup:
    within = condition.within and [" in ", tag("code", condition.within)]
    return tag("span", tag("code", condition.name, title=condition.text), within)


def _truth(condition: Condition) -> str:
    return "true" if condition.holds else "false"


def _conditions(conditions: list[Condition]) -> Markup | None:
    if not conditions:
        return None
    rows = [
        tag(
            "tr",
            tag("td", _named(one)),
            tag("td", _truth(one)),
            tag("td", number(one.margin)),
        )
        for one in conditions
    ]
    head = tag("tr", [tag("th", title) for title in ("condition", "was", "margin")])
    title = tag("summary", "The rule's other conditions at that step")
    return tag("details", title, tag("table", head, rows))


def _misses(drive: Drive, scene: Scene) -> Markup:
    """List the vehicle concerned first, then the others by their distance from the ego."""
    cause, before = drive.cause, drive.world[: drive.cause.step]
    there = drive.world[cause.step]
    distance = np.hypot(*(there[:, [col.X, col.Y]] - there[col.EGO, [col.X, col.Y]]).T)
    distance[there[:, col.PRESENT] == 0] = np.inf
    slots = [slot for slot in range(1, len(there)) if before[:, slot, col.PRESENT].any()]
    slots.sort(key=lambda slot: (slot != cause.slot, distance[slot]))
    items = []
    for slot in slots[:_MAX_VEHICLES_LISTED]:
        missed, name = drive.missed(slot), scene.name(slot)
        missed, present = missed[missed < cause.step], int(before[:, slot, col.PRESENT].sum())
        text = f"{len(missed)} of {present}, at {_stretches(missed)}" if len(missed) else "none"
        items.append(tag("li", f"{name[:1].upper()}{name[1:]}: {text}."))
    if more := len(slots) - len(items):
        items.append(tag("li", f"For {more} farther off, see failures.json."))
    return tag("ul", items) if items else tag("p", "There was nothing to detect before that step.")


def _stretches(steps: np.ndarray) -> str:
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    words = [f"{run[0]}\N{EN DASH}{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    earlier = "… " if len(words) > _MAX_STRETCHES_LISTED else ""
    return f"step{'s' * (len(steps) > 1)} {earlier}{', '.join(words[-_MAX_STRETCHES_LISTED:])}"
