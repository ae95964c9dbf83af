"""Takes a campaign to its end: checks every case, runs the pilots, shares the budget, runs all.

Each pilot and each run is an ordinary run folder, so going on after a kill is doing it all again:
what is finished is read, and what is not goes on from its checkpoint.
"""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from stlams_ros.campaign import verdicts
from stlams_ros.campaign.allocation import Goal, Pilot, Share, allocate, pilot_shares
from stlams_ros.campaign.file import Campaign, Case, shown_path
from stlams_ros.campaign.folder import CampaignFolder, checksum_of
from stlams_ros.campaign.running import Runner, as_pilot, with_sampling
from stlams_ros.campaign.sweep import MAP, write_sweep
from stlams_ros.campaign.verdicts import CaseResult, Findings, rates_of
from stlams_ros.config.parts import Parts
from stlams_ros.config.schema import DEFAULT_RULE, Config
from stlams_ros.driving.rules.library import built_in
from stlams_ros.errors import InputError, RunError
from stlams_ros.results import trust
from stlams_ros.results.folder import read_json
from stlams_ros.results.limit import is_met, reason
from stlams_ros.sampling.result import Result
from stlams_ros.sampling.seeds import derived_seed


class CampaignRun:
    """Call `check`, and then `finish`. `tell` hears of each case as it is done."""

    def __init__(
        self, campaign: Campaign, runner: Runner, tell: Callable[[str, CaseResult], None]
    ) -> None:
        self._campaign, self._runner, self._tell = campaign, runner, tell
        self._results = {case.number: _before_running(case, campaign) for case in campaign.cases}
        self._accepted: list[Case] = []
        self.has_own_stack = self.reaches_outside = False
        self.swept = 0  # rollouts, beyond the budget

    def check(self) -> list[str | None]:
        """Read every case, so that bad ones are known at once. Return a checksum of each."""
        checksums: dict[int, str] = {}
        for case in self._campaign.cases:
            with self._alone(case) as result:
                config = self._campaign.config_of(case)
                result.rule = config.spec or _proper_name(config.rule or DEFAULT_RULE)
                parts = self._runner.check(config)
                result.scenario = result.scenario or parts.scenario.path.name
                result.name = result.name or result.scenario
                if case.entry.sweep:
                    self.swept += len(parts.grid.rows) * config.sampling.repeats
                checksums[case.number] = checksum_of(case, parts)
                self._accepted.append(case)
                self.has_own_stack |= config.planner.kind == "external"
                self.reaches_outside |= trust.reaches_outside(config)
        return [checksums.get(case.number) for case in self._campaign.cases]

    def finish(self, folder: CampaignFolder) -> Findings:
        campaign = self._campaign
        cases = [case for case in self._accepted if not case.entry.sweep]
        results = [self._results[case.number] for case in cases]
        goals = [Goal(one.rule or "", one.per_hour, one.max_probability) for one in results]
        wanted = zip(cases, pilot_shares(goals, campaign.rollouts), strict=True)
        pilots = [self._pilot(case, share, folder) if share else None for case, share in wanted]
        numbers = [case.number for case in cases]
        # Stored, since a pilot that failed may succeed at the next try.
        if (shares := folder.shares(numbers)) is None:
            shares = allocate(goals, pilots, campaign.rollouts)
            folder.store_shares(dict(zip(numbers, shares, strict=True)))
        for case, pilot, share in zip(cases, pilots, shares, strict=True):
            if self._results[case.number].reason is None:  # else its pilot has failed
                self._estimate(case, pilot, share, folder)
        for case in self._accepted:
            if case.entry.sweep:
                self._sweep(case, folder)
        results = list(self._results.values())
        name = campaign.path.name
        return Findings(name, campaign.seed, campaign.rollouts, results, rates_of(results))

    def _pilot(self, case: Case, share: Share, folder: CampaignFolder) -> Pilot | None:
        with self._alone(case) as result:
            config = as_pilot(self._config(case, "pilot", share, repeats=1))
            found = self._runner.run(config, folder.pilot_of(case)).result
            result.rollouts = found.rollouts or share.rollouts
            self._tell("pilot", result)
            return Pilot(found.probability, found.interval, result.rollouts)
        return None

    def _estimate(
        self, case: Case, pilot: Pilot | None, share: Share, folder: CampaignFolder
    ) -> None:
        with self._alone(case) as result:
            config, path = self._config(case, "run", share), folder.run_of(case)
            found = self._runner.run(config, path, case.entry.max_probability).result
            _note(result, found, path, folder)
            if pilot is not None:
                _heed_pilot(result, pilot, folder.pilot_of(case).relative_to(folder.path))
            result.status, result.reason = _verdict(result, found)
            self._tell("run", result)

    def _sweep(self, case: Case, folder: CampaignFolder) -> None:
        with self._alone(case) as result:
            config, path = self._campaign.config_of(case), folder.run_of(case)
            grid, seed = Parts(config).grid, derived_seed(self._campaign.seed, case.number, "run")
            config = with_sampling(
                config, method="sweep", n=len(grid.rows), rollouts=None, seed=seed
            )
            found = self._runner.run(config, path, case.entry.max_probability or None).result
            _note(result, found, path, folder)
            result.status, result.reason = _verdict(result, found)
            write_sweep(path, result, grid, found)
            result.map = str(path.relative_to(folder.path) / MAP)
            self._tell("run", result)

    def _config(self, case: Case, stage: str, share: Share, **settings: Any) -> Config:
        config = self._campaign.config_of(case)
        if share.plain and config.sampling.method == "auto":
            settings["method"] = "mc"
        seed = derived_seed(self._campaign.seed, case.number, stage)
        return with_sampling(config, seed=seed, rollouts=share.rollouts, **settings)

    @contextlib.contextmanager
    def _alone(self, case: Case) -> Iterator[CaseResult]:
        """Whatever goes wrong within is this case's result, and stops no other."""
        result = self._results[case.number]
        try:
            yield result
        except BrokenPipeError:
            raise
        except Exception as error:
            result.status = verdicts.REFUSED if isinstance(error, InputError) else verdicts.FAILED
            result.reason = str(error) if isinstance(error, InputError | RunError) else repr(error)
            result.probability, result.interval, result.reliable = None, (0.0, 1.0), False
            self._tell(result.status, result)


def _before_running(case: Case, campaign: Campaign) -> CaseResult:
    entry, rule = case.entry, case.rule and _proper_name(case.rule)
    scenario = shown_path(case.scenario, campaign.path.parent) if case.scenario else None
    goal = {"max_probability": entry.max_probability, "per_hour": entry.per_hour}
    return CaseResult(case.number, case.name, scenario, rule, sweep=entry.sweep, **goal)  # type: ignore[arg-type]


def _proper_name(rule: str) -> str:
    return built_in()["aliases"].get(rule, rule)


def _note(result: CaseResult, found: Result, path: Path, folder: CampaignFolder) -> None:
    result.probability, result.interval = found.probability, found.interval
    result.reliable, result.warnings = found.reliable, list(found.warnings)
    result.method, result.failures = found.method, found.distinct_failures
    result.rollouts += found.rollouts or 0.0
    result.report = str(path.relative_to(folder.path) / "report.html")
    if (path / "causes.json").exists():  # it is absent if no failure was kept
        result.cause = read_json(path / "causes.json").get("summary")


def _heed_pilot(result: CaseResult, pilot: Pilot, path: Path) -> None:
    """A pilot enters no estimate, but what it saw is not hidden, and it may cast doubt on one."""
    if pilot.interval[0] > result.interval[1]:
        result.reliable = False
        result.warnings.append(
            f"The pilot in {path} found at least {pilot.interval[0]:.3g}, so this run may have "
            "missed a way to fail."
        )
    elif pilot.probability and not result.probability:
        result.warnings.append(f"The rule can be broken: the pilot in {path} found a failure.")


def _verdict(result: CaseResult, found: Result) -> tuple[str, str | None]:
    limit = result.max_probability
    if limit is None:
        return verdicts.NO_LIMIT, None
    if limit == 0 and found.distinct_failures:  # a sweep, in which every combination is to pass
        return verdicts.EXCEEDED, f"{found.distinct_failures:,} of its runs have failed."
    if not result.reliable:
        return verdicts.UNDECIDED, "the result is not reliable. See the warnings."
    if limit == 0:
        return verdicts.MET, "no run has failed."
    if result.interval[0] > limit:
        return verdicts.EXCEEDED, f"the interval begins at {result.interval[0]:.3g}."
    return verdicts.MET if is_met(found, limit) else verdicts.UNDECIDED, reason(found, limit)
