"""Puts the report's parts on one page."""

import base64
import hashlib
import json
from pathlib import Path

from stlams_ros.inputs.text import read_text
from stlams_ros.results.copies import CONFIG
from stlams_ros.results.evidence import Evidence
from stlams_ros.results.folder import RunFolder
from stlams_ros.results.manifest import Manifest
from stlams_ros.results.report.animation import animation_data
from stlams_ros.results.report.causes import causes_section
from stlams_ros.results.report.diagnostics import diagnostics
from stlams_ros.results.report.headline import headline
from stlams_ros.results.report.markup import Markup, counted, join, number, table, tag
from stlams_ros.sampling.result import Result

_MAX_CONFIG_BYTES = 64 << 20
_LONGEST_DETAIL = 300
_SCOPE = (
    "The figure holds for this scenario, this perception model and this stack, as simulated. "
    "The interval covers the error of sampling, and not how far those differ from the road."
)


def render_report(folder: RunFolder, evidence: Evidence) -> str:
    manifest, result = folder.manifest, evidence.result
    section, shown = causes_section(evidence)
    main = tag(
        "main",
        _title(manifest),
        headline(result, manifest.max_probability),
        section,
        diagnostics(result),
        _particulars(folder, evidence),
        tag("footer", _SCOPE),
    )
    drives = animation_data(shown, evidence.scene) if shown else None
    return html_page(f"stlams: {manifest.rule} in {manifest.scenario}", main, drives)


def html_page(title: str, main: Markup, drives: Markup | None) -> str:
    script, scripts = _asset("player.js"), None
    if drives:
        data = tag("script", drives, type="application/json", id="drives")
        scripts = [data, tag("script", script)]
    page = tag("html", _head(title, script), tag("body", main, scripts), lang="en")
    return f"<!DOCTYPE html>\n{page}\n"


def _asset(name: str) -> Markup:
    return Markup(Path(__file__).with_name(name).read_text(encoding="utf-8"))


def _head(title: str, script: str) -> Markup:
    # A second line of defence: the browser fetches nothing, and runs no script but this one.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return tag(
        "head",
        Markup('<meta charset="utf-8">'),
        Markup(f'<meta http-equiv="Content-Security-Policy" content="{policy}">'),
        Markup('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        tag("title", title),
        tag("style", _asset("style.css")),
    )


def _title(manifest: Manifest) -> Markup:
    rule = "this formula" if manifest.rule == "spec" else tag("code", manifest.rule)
    return tag(
        "header",
        tag("h1", "How often is ", rule, " broken?"),
        tag("p", "Scenario ", tag("code", manifest.scenario), f", seed {manifest.seed}"),
        tag("pre", manifest.formula.strip(), class_="formula"),
    )


def _particulars(folder: RunFolder, evidence: Evidence) -> Markup:
    manifest, result = folder.manifest, evidence.result
    events = ", ".join(f"{name.replace('_', ' ')}: {n:,}" for name, n in result.counts.items())
    about = "about " if evidence.scene.names else ""  # a stop trigger ends each
    facts = [
        ("Method", _method(result)),
        (
            "A drive",
            f"{about}{counted(result.rollout_steps, 'step')} of {number(evidence.scene.dt)} s",
        ),
        ("Fails if", f"its robustness is below {number(result.threshold)}"),
        ("Perception model", manifest.model),
        ("Engine", manifest.engine),
        ("Events in all steps", events or None),
        *(
            (name.replace("_", " ").capitalize(), _detail(value))
            for name, value in result.details.items()
        ),
        ("Started", manifest.created),
        ("Software", ", ".join(f"{name} {version}" for name, version in manifest.versions.items())),
    ]
    names = table(
        (tag("code", name), tag("code", text)) for name, text in manifest.definitions.items()
    )
    config = tag("pre", read_text(folder.path / CONFIG, _MAX_CONFIG_BYTES))
    return join(
        [
            tag("h2", "The run", class_="part"),
            table(facts),
            tag("details", tag("summary", "The rule's predicates"), names)
            if manifest.definitions
            else None,
            tag("details", tag("summary", "The config"), config),
        ]
    )


def _detail(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_DETAIL else "see the details in result.json"


def _method(result: Result) -> str:
    text = f"{result.method}, n = {result.n:,}"
    if result.k is not None:
        text += f", k = {result.k:,}, score {result.score}"
    return f"{text}, {counted(len(result.estimates), 'repeat')}"
