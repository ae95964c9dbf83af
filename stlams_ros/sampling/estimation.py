"""An estimate as an iterator: progress bars, topics and checkpoints are just its consumers."""

import dataclasses
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

from stlams_ros.errors import InputError, RunError
from stlams_ros.sampling.arrays import Arrays, as_json, from_json, nest, section
from stlams_ros.sampling.engine import Engine, Totals, rows_for
from stlams_ros.sampling.findings import Findings
from stlams_ros.sampling.intervals import relative_width
from stlams_ros.sampling.methods import METHODS
from stlams_ros.sampling.methods.auto import Auto
from stlams_ros.sampling.methods.method import Job, Method, Parameters, Proposals
from stlams_ros.sampling.parallel.pool import PoolEngine
from stlams_ros.sampling.progress import Progress
from stlams_ros.sampling.repeat import Run, advance
from stlams_ros.sampling.result import Result
from stlams_ros.sampling.score.simple import ScoreFunction
from stlams_ros.sampling.settings import MAX_REPEATS, SamplingSettings
from stlams_ros.sampling.wording import cost_advice
from stlams_ros.stl import BatchMonitor

_STATE_VERSION = 1


@dataclass(kw_only=True)
class _Account(Totals):
    """What has been spent and heard so far."""

    repeats: int  # that are to be run; `precision` raises it
    pilot_steps: int = 0
    pilot_rollouts: float = 0.0
    pilot_failures: int = 0
    seconds: float = 0.0


class Estimation:
    """Drives any method on any engine: its pilot, then its repeats, several at a time.

    Between any two iterations, `state()` is a checkpoint from which `restore` leads to exactly
    the result of an unbroken run. No result depends on how the work is divided.
    """

    def __init__(
        self,
        engine: Engine,
        monitor: BatchMonitor,
        settings: SamplingSettings,
        score_function: ScoreFunction | None = None,
        keep_features: bool = True,
        proposals: Proposals | None = None,
        parameters: Parameters | None = None,
    ) -> None:
        rows: int = getattr(engine, "batch_rows", None) or rows_for(2, engine.steps)
        means = rows, keep_features, score_function, proposals, parameters
        self._engine, self._job = engine, Job(settings, monitor, engine.steps, *means)
        self._asked = METHODS[settings.method](self._job)
        self._account = _Account(repeats=settings.repeats)
        self._runs: list[Run] = []  # of the repeats that follow the finished ones
        self._reasons: list[str] = []
        if not self._in_pilot:
            self._end_pilot()

    @property
    def _in_pilot(self) -> bool:
        return self._asked.pilot is not None and not self._asked.pilot.done

    @property
    def _settings(self) -> SamplingSettings:
        """Those of the repeats, which the pilot and a cap may have changed."""
        return self._method.job.settings

    @property
    def _findings(self) -> Findings:
        return self._method.findings

    @property
    def done(self) -> bool:
        return not self._in_pilot and len(self._findings) == self._account.repeats

    def _end_pilot(self) -> None:
        """Settle the method, and share what is left of a cap among the repeats."""
        if isinstance(self._asked, Auto):
            job, pilot, reason = self._asked.successor()
            self._method = cast(Method, METHODS[job.settings.method](job))
            self._method.pilot = pilot
            self._reasons = [f"Chose {self._method.title}, because {reason}."]
        else:
            self._method = cast(Method, self._asked)
        settings, method = self._job.settings, self._method
        if settings.rollouts is not None:
            left = settings.rollouts - self._account.pilot_rollouts
            n, most = method.n_for(left)
            self._account.repeats = repeats = max(settings.repeats, math.ceil(n / most))
            n = method.n_for(left / repeats)[0]
            k = settings.k and min(max(round(n * settings.k / settings.n), 1), n - 1)
            method.job = method.job.changed(n=n, k=k)._replace(allowance=left / repeats)

    def __iter__(self) -> Iterator[Progress]:
        account, pilot = self._account, self._asked.pilot
        while not self.done:
            began = time.perf_counter()
            if pilot is not None and not pilot.done:
                self._advance_pilot(pilot)
                shown, done = pilot, 0
                if pilot.done:
                    self._end_pilot()
            else:
                shown, done = self._advance_repeats(), len(self._findings)
            account.seconds += time.perf_counter() - began
            fraction = (done + sum(run.fraction for run in self._runs)) / account.repeats
            stage = shown.stage, shown.level, shown.weight
            yield Progress(shown.phase, fraction, account.steps, done, account.repeats, *stage)

    def _advance_pilot(self, pilot: Run) -> None:
        account, outcome = self._account, advance(self._engine, [pilot])
        account.add(outcome)
        account.pilot_steps, account.pilot_rollouts = account.steps, account.rollouts
        account.pilot_failures += int(outcome.failed.sum())

    def _advance_repeats(self) -> Run:
        """Take the repeats one batch or one round of workers further. Return the first of them."""
        engine, account, n = self._engine, self._account, self._settings.n
        pool = engine if isinstance(engine, PoolEngine) and not self._method.reweighs else None
        in_a_batch = 1 if self._method.reweighs else max(self._job.batch_rows // n, 1)
        at_once = max(in_a_batch, pool.min_runs(n) if pool else 1)
        # Finished runs wait for the earlier ones, so their number is bounded too.
        finished = min(sum(run.done for run in self._runs), at_once)
        self._start(min(at_once + finished, account.repeats - len(self._findings)))
        if runs := [run for run in self._runs if not run.done][:at_once]:
            by_workers = pool.advance(runs, n) if pool else None
            account.add(by_workers or advance(engine, runs[:in_a_batch]))
        shown = next((run for run in self._runs if not run.done), self._runs[0])
        while self._runs and self._runs[0].done:
            self._method.add(self._runs.pop(0))
        if self.done:
            account.repeats += self._repeats_for_precision()
        return shown

    def _start(self, count: int) -> None:
        """Start the next repeats, until so many follow the finished ones."""
        for index in range(len(self._runs), count):
            self._runs.append(self._method.start(len(self._findings) + index))

    def _width(self) -> float:
        return relative_width(self._findings.probability, self._method.interval())

    def _repeats_for_precision(self) -> int:
        """Return how many repeats to add.

        The rule looks at the interval's relative width, never at the estimate, and only a few
        times. The bias of stopping is then of the order of the final relative variance.
        """
        precision, account, done = self._settings.precision, self._account, len(self._findings)
        if precision is None or self._settings.rollouts or (width := self._width()) <= precision:
            return 0
        wanted = math.ceil(done * self._method.growth(width, precision))
        cost = max((account.steps - account.pilot_steps) / done, self._settings.n)
        affordable = int((self._settings.budget - account.pilot_steps) / cost) - done
        return max(min(wanted, affordable, MAX_REPEATS - done), 0)

    def result(self) -> Result:
        """Return the result. There is none until the iterator is exhausted."""
        if not self.done:
            raise RunError("The estimate is not finished, so there is no probability yet.")
        settings, found, account = self._settings, self._findings, self._account
        common = Result(
            probability=found.probability,
            interval=self._method.interval(),
            estimates=list(found.estimates),
            extinctions=0,
            steps=account.steps,
            seconds=account.seconds,
            seed=settings.seed,
            method=settings.method,
            n=settings.n,
            threshold=settings.threshold,
            rollout_steps=self._engine.steps,
            pilot_steps=account.pilot_steps,
            rollouts=round(account.rollouts, 1),
            distinct_failures=found.distinct_failures,
            counts=dict(sorted(account.counts.items())),
            details=dict(account.details),
            failures=list(found.failures),
            curve=found.histogram.curve(settings.threshold, len(found)),
        )
        result = self._method.conclude(common)
        if settings.precision and self._width() > settings.precision:
            limit = f"budget of {settings.budget:,} steps and {MAX_REPEATS:,} repeats"
            limit = f"cap of {settings.rollouts:,} rollouts" if settings.rollouts else limit
            result.warnings.append(
                f"The precision of {100 * settings.precision:g} % was not reached within the "
                f"{limit}."
            )
        if account.pilot_failures and not result.probability:
            result.warnings.append(
                f"The rule can be broken: {account.pilot_failures:,} rollout(s) failed in the "
                "pilot, which enters no estimate. Allow more rollouts, or try another method."
            )
        result.warnings.extend(account.warnings)
        advice = [cost_advice(result, account.pilot_rollouts)] if settings.rollouts else []
        return dataclasses.replace(result, notes=[*self._reasons, *advice, *result.notes])

    def state(self) -> Arrays:
        """Return all that is needed to go on, as plain arrays that later iterations leave alone."""
        header = {
            "version": _STATE_VERSION,
            "job": self._fixed_settings(),
            "runs": len(self._runs),
            "account": dataclasses.asdict(self._account),
        }
        arrays = {"header": from_json(header)}
        if self._asked.pilot is not None:
            arrays |= nest("pilot", self._asked.pilot.state())
        if not self._in_pilot:
            arrays |= self._method.state()
        for index, run in enumerate(self._runs):
            arrays |= nest(f"run{index}", run.state())
        return arrays

    def restore(self, arrays: Arrays) -> None:
        """Go on from a `state()` of an estimation with the same settings."""
        try:
            header = as_json(arrays["header"])
            self._check_header(header)
            self._account = _Account(**header["account"])
            self._runs = []
            if self._asked.pilot is not None:
                self._asked.pilot.restore(section("pilot", arrays))
            if not self._in_pilot:
                self._end_pilot()
                self._method.restore(arrays)
            self._start(header["runs"])
            for index, run in enumerate(self._runs):
                run.restore(section(f"run{index}", arrays))
        except InputError:
            raise
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(f"The sampler's saved state is damaged ({error!r}).") from error

    def _fixed_settings(self) -> dict[str, Any]:
        settings = self._job.settings.model_dump(exclude={"workers"})
        return {**settings, "score": self._job.score_name, "steps": self._engine.steps}

    def _check_header(self, header: dict[str, Any]) -> None:
        if header["version"] != _STATE_VERSION:
            raise InputError(
                f"The sampler's saved state has version {header['version']}, and this release "
                f"reads version {_STATE_VERSION}."
            )
        header["job"].setdefault("rollouts", None)  # 0.1.0 had no cap
        for name, value in self._fixed_settings().items():
            if header["job"][name] != value:
                raise InputError(
                    f"The sampler's state was saved with {name} = {header['job'][name]}, and "
                    f"cannot go on with {name} = {value}."
                )
