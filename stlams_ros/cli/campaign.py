"""`stlams campaign`: many scenarios and rules under one budget."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

from stlams_ros.campaign import verdicts
from stlams_ros.campaign.file import Campaign, read_campaign
from stlams_ros.campaign.folder import PLAN, CampaignFolder, Plan
from stlams_ros.campaign.outputs import figure_text, status_text, summary_of, write_outputs
from stlams_ros.campaign.run import CampaignRun
from stlams_ros.campaign.verdicts import CaseResult, Findings
from stlams_ros.cli.engines import ENGINES, require_engine
from stlams_ros.cli.runner import Runner
from stlams_ros.cli.running import printable, resume_command, stoppable
from stlams_ros.config.file import Override, parse_override
from stlams_ros.errors import InputError
from stlams_ros.json_text import to_json
from stlams_ros.kernel_cache import announce_compiling
from stlams_ros.results import trust
from stlams_ros.results.folder import claimed

_MAX_LISTED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a YAML file that lists the cases")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="a new folder (default: one under runs/), or that of a campaign that was stopped",
    )
    parser.add_argument("--engine", choices=ENGINES, help="where it runs (default: local)")
    parser.add_argument("--rollouts", type=int, metavar="N", help="in place of the file's budget")
    parser.add_argument("--seed", type=int, metavar="S", help="in place of the file's seed")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change a key in all cases"
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(arguments: argparse.Namespace) -> int:
    overrides = [parse_override(text) for text in arguments.set]
    campaign = read_campaign(arguments.file, overrides, arguments.rollouts, arguments.seed)
    return _conduct(campaign, arguments.out, arguments.engine, arguments.set, arguments.json)


def resume(path: Path, changes: list[Override], trusted: bool, as_json: bool) -> int:
    """Go on with the campaign in this folder, from the file that it was begun with."""
    plan = CampaignFolder(path).plan()
    assert plan is not None
    overrides = [parse_override(text)._replace(folder=Path(plan.folder)) for text in plan.set]
    campaign = read_campaign(Path(plan.file), overrides + changes, plan.rollouts, plan.seed)
    trusted = trusted or trust.is_signed(plan.digest(), plan.signature)
    return _conduct(campaign, path, plan.engine, plan.set, as_json, trusted, resuming=True)


def _conduct(
    campaign: Campaign,
    out: Path | None,
    engine: str | None,
    changes: list[str],
    as_json: bool,
    trusted: bool = True,
    resuming: bool = False,
) -> int:
    announce_compiling()
    require_engine(engine or "local")
    with (
        claimed(out, PLAN, "campaign") as path,
        stoppable(f"The campaign is unfinished. To go on: {resume_command(path)}") as signals,
        Runner(engine, signals) as runner,
    ):
        folder, work = CampaignFolder(path), CampaignRun(campaign, runner, _teller(campaign))
        print(f"stlams: campaign folder {printable(path)}", file=sys.stderr)
        plan = Plan(
            file=str(campaign.path.absolute()),
            engine=engine,
            set=changes,
            folder=str(Path.cwd()),
            seed=campaign.seed,
            rollouts=campaign.rollouts,
            cases=work.check(),
        )
        if work.reaches_outside:
            if not trusted:
                raise InputError(
                    f"Nothing shows that you made {printable(path)} on this machine, and its "
                    f"campaign, {printable(campaign.path)}, would start a stack.command or use a "
                    "dask.scheduler. If you trust it, add --trust."
                )
            plan = plan.model_copy(update={"signature": trust.sign(plan.digest())})
        if work.has_own_stack and folder.json.exists() and not resuming:
            raise InputError(
                f"{path} holds a finished campaign, and your stack may have changed since. Choose "
                f"another folder with --out, or keep its results: {resume_command(path)}"
            )
        folder.begin(plan, campaign)
        if work.swept:
            print(f"stlams: sweeps take {work.swept:,} rollouts beyond the budget", file=sys.stderr)
        findings = work.finish(folder)
        write_outputs(folder, findings)
    print(to_json(summary_of(findings)) if as_json else _text(findings, folder))
    return 0 if findings.passed else 1


def _teller(campaign: Campaign) -> Callable[[str, CaseResult], None]:
    def tell(event: str, case: CaseResult) -> None:
        what = {"pilot": "pilot done", "run": figure_text(case)}.get(event) or status_text(case)
        line = f"case {case.number} of {len(campaign.cases)}, {_label(case)}: {what}"
        print(printable(line), file=sys.stderr, flush=True)

    return tell


def _label(case: CaseResult) -> str:
    return ", ".join(filter(None, [case.name, case.rule]))


def _text(findings: Findings, folder: CampaignFolder) -> str:
    risks, lines = findings.by_risk(), []
    lines += _listed("Most failures:", [f"{_label(c)}: {figure_text(c)}" for c in risks], 5)
    lines += [f"Why the first fails: {risks[0].cause}"] if risks and risks[0].cause else []
    lines += [] if risks else ["No failure was found, which does not show that there is none."]
    rates = []
    for rule, rate in findings.rates.items():
        figure = f"{rate.rate:.3g}" if rate.rate else "unknown"
        doubt = "" if rate.reliable else ", not reliable"
        rates.append(f"{rule}: {figure} ({rate.interval[0]:.3g} to {rate.interval[1]:.3g}){doubt}")
    lines += [*_listed("Failures an hour:", rates), *([verdicts.SCOPE] if rates else [])]
    unmet = [f"{_label(case)}: {status_text(case)}" for case in findings.cases if not case.passes]
    lines += _listed("Not passed:", unmet)
    lines += [findings.verdict(), f"Overview: {folder.page}"]
    return "\n".join(map(printable, lines))


def _listed(title: str, items: list[str], most: int = _MAX_LISTED) -> list[str]:
    more = [f"and {len(items) - most:,} more"] if len(items) > most else []
    return [title, *(f"  {item}" for item in [*items[:most], *more])] if items else []
