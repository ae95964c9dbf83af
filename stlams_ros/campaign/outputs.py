"""The campaign for other programs: JSON, CSV and JUnit XML. In each, users' text stays text."""

import csv
import io
import re
from typing import Any
from xml.etree import ElementTree

from stlams_ros.campaign import verdicts
from stlams_ros.campaign.folder import CampaignFolder
from stlams_ros.campaign.page import render_overview
from stlams_ros.campaign.verdicts import CaseResult, Findings
from stlams_ros.json_text import to_json
from stlams_ros.results import storage

_COLUMNS = (
    *("number", "name", "scenario", "rule", "status", "probability", "low", "high", "reliable"),
    *("max_probability", "per_hour", "rate", "share", "method", "rollouts", "failures", "cause"),
    *("reason", "report"),
)
_FORMULA_STARTS = ("=", "+", "-", "@")
_NOT_TEXT = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_JUNIT_KINDS = {
    verdicts.EXCEEDED: "failure",
    verdicts.UNDECIDED: "failure",
    verdicts.REFUSED: "error",
    verdicts.FAILED: "error",
    verdicts.NO_LIMIT: "skipped",  # no test was passed
}


def write_outputs(folder: CampaignFolder, findings: Findings) -> None:
    """campaign.json comes last: who sees it may count on the others."""
    storage.write_text(folder.csv, csv_text([_COLUMNS, *map(_row, findings.cases)]))
    storage.write_text(folder.junit, _junit(findings))
    storage.write_text(folder.page, render_overview(findings))
    storage.write_text(folder.json, to_json(summary_of(findings), 2) + "\n")


def summary_of(findings: Findings) -> dict[str, Any]:
    """Return the content of campaign.json, which is also what `--json` prints."""
    return {
        "format": storage.FORMAT,
        "file": findings.file,
        "seed": findings.seed,
        "passed": findings.passed,
        "budget": findings.budget,
        "rollouts": findings.rollouts,
        "per_hour": {rule: rate._asdict() for rule, rate in findings.rates.items()},
        "scope": verdicts.SCOPE,
        "cases": [vars(case) | {"rate": case.rate} for case in findings.cases],
    }


def csv_text(rows: list[Any]) -> str:
    """Return a table in which a spreadsheet finds no formula."""
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return str(value).lower() if isinstance(value, bool) else value
    # Where the list separator is not a comma, a spreadsheet may begin a cell after these too.
    text = re.sub(r"(?<=[;\t\n])(?=[\s\"]*[=+\-@])", "'", _legible(value))
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _row(case: CaseResult) -> list[Any]:
    values = vars(case) | {"low": case.interval[0], "high": case.interval[1], "rate": case.rate}
    return [values[column] for column in _COLUMNS]


def _junit(findings: Findings) -> str:
    kinds = [_JUNIT_KINDS.get(case.status) for case in findings.cases]
    counts = {"tests": len(kinds), "failures": kinds.count("failure")}
    counts |= {"errors": kinds.count("error"), "skipped": kinds.count("skipped")}
    totals = {name: str(count) for name, count in counts.items()}
    root = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(root, "testsuite", totals, name=_legible(findings.file))
    for case, kind in zip(findings.cases, kinds, strict=True):
        names = {"classname": case.rule or "unknown rule", "name": f"{case.number}: {case.name}"}
        test = ElementTree.SubElement(suite, "testcase", {k: _legible(v) for k, v in names.items()})
        if kind:
            ElementTree.SubElement(test, kind, message=_legible(status_text(case)))
        lines = [figure_text(case), case.cause, *case.warnings, case.report]
        ElementTree.SubElement(test, "system-out").text = _legible("\n".join(filter(None, lines)))
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def figure_text(case: CaseResult) -> str:
    """Return the probability and its interval in words."""
    low, high = case.interval
    if case.probability is None:
        return "no result"
    doubt = "" if case.reliable else ", not reliable"
    if case.probability == 0:
        return f"no failure found, below {high:.3g}{doubt}"
    return f"{case.probability:.3g} ({low:.3g} to {high:.3g}){doubt}"


def status_text(case: CaseResult) -> str:
    if case.status == verdicts.NO_LIMIT:
        return case.status
    if case.probability is None:
        return f"{case.status}: {case.reason}"
    return f"limit {case.max_probability:g} {case.status}: {case.reason}"


def _legible(text: str) -> str:
    """XML has no way to hold a control character, or a byte of a name that is not UTF-8."""
    return _NOT_TEXT.sub(lambda match: ascii(match[0])[1:-1], text)
