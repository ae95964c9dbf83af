"""An estimate as an iterator: progress bars, topics and checkpoints are just its consumers."""

import dataclasses
import itertools
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stlams_ros.errors import InputError, RunError
from stlams_ros.sampling import wording
from stlams_ros.sampling.arrays import Arrays, as_json, from_json, nest, section
from stlams_ros.sampling.auto.pilot import Pilot
from stlams_ros.sampling.engine import Batch, Engine, Outcome, Score
from stlams_ros.sampling.plain import PlainRun
from stlams_ros.sampling.progress import Progress
from stlams_ros.sampling.repeat import Run
from stlams_ros.sampling.result import Result
from stlams_ros.sampling.scores import FunctionScore, RobustnessScore, ScoreFunction
from stlams_ros.sampling.settings import MAX_REPEATS, SamplingSettings
from stlams_ros.sampling.splitting import SplittingRun
from stlams_ros.sampling.tally import Tally
from stlams_ros.stl import BatchMonitor

_STATE_VERSION = 1
_BATCH_SAMPLES = 200_000  # rows times samples in flight: large enough to hide Python's overhead
_MAX_GROWTH = 4  # of the repeats, between two looks at the interval


@dataclass
class _Account:
    """What has been spent and heard so far."""

    repeats: int  # that are to be run; `precision` raises it
    steps: int = 0
    pilot_steps: int = 0
    seconds: float = 0.0
    counts: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    def add(self, outcome: Outcome) -> None:
        self.steps += int(outcome.steps)
        for name, count in outcome.counts.items():
            self.counts[name] = self.counts.get(name, 0) + int(count)
        self.warnings = list(dict.fromkeys([*self.warnings, *outcome.warnings]))
        self.details = {**outcome.details, **self.details}


class Estimation:
    """Runs one batch an iteration. Repeats share batches, and their results do not depend on it.

    Between any two iterations, and after the engine has raised, `state()` is a checkpoint from
    which `restore` leads to exactly the result of an unbroken run.
    """

    def __init__(
        self,
        engine: Engine,
        monitor: BatchMonitor,
        settings: SamplingSettings,
        score_function: ScoreFunction | None = None,
        keep_features: bool = True,
    ) -> None:
        if settings.method not in ("ams", "mc"):
            raise InputError(
                f"The method '{settings.method}' reweighs the driving stack's perception errors, "
                "so it runs through `stlams estimate` alone. Any system can use 'ams' or 'mc'."
            )
        self._engine = engine
        self._settings = settings
        self._keep_features = keep_features
        self._score_name = "function" if score_function else settings.score
        self._score: Score = FunctionScore(score_function) if score_function else RobustnessScore()
        needs_pilot = settings.method == "ams" and self._score_name == "auto"
        self._pilot = Pilot(monitor, settings, engine.steps) if needs_pilot else None
        self._batch_rows: int = getattr(engine, "batch_rows", None) or max(
            _BATCH_SAMPLES // (engine.steps + 1), 100
        )
        self._account = _Account(settings.repeats)
        self._tally = Tally(settings)
        self._runs: list[Run] = []

    @property
    def done(self) -> bool:
        return len(self._tally) == self._account.repeats

    def __iter__(self) -> Iterator[Progress]:
        while not self.done:
            began = time.perf_counter()
            if self._pilot is not None and not self._pilot.done:
                progress = self._advance_pilot(self._pilot)
            else:
                progress = self._advance_runs()
            self._account.seconds += time.perf_counter() - began
            yield progress

    def _advance_pilot(self, pilot: Pilot) -> Progress:
        batch = pilot.batch()
        outcome = self._engine.run(batch)
        pilot.absorb(batch, outcome)
        self._account.add(outcome)
        self._account.pilot_steps = self._account.steps
        return Progress("pilot", 0.0, self._account.steps, 0, self._account.repeats)

    def _advance_runs(self) -> Progress:
        if not self._runs:
            together = max(self._batch_rows // self._settings.n, 1)
            self._start_runs(min(together, self._account.repeats - len(self._tally)))
        runs = [run for run in self._runs if not run.done]
        batches = [run.batch() for run in runs]
        outcome = self._engine.run(Batch.join(batches) if len(batches) > 1 else batches[0])
        ends = itertools.accumulate(map(len, batches))
        for run, batch, end in zip(runs, batches, ends, strict=True):
            run.absorb(batch, outcome.take(slice(end - len(batch), end)))
        self._account.add(outcome)
        if all(run.done for run in runs):
            for run in self._runs:
                self._tally.add(run.finish())
            self._runs = []
            if self.done:
                self._account.repeats += self._repeats_for_precision()
        return self._progress(runs[0])

    def _start_runs(self, count: int) -> None:
        settings, steps, keep = self._settings, self._engine.steps, self._keep_features
        repeats = range(len(self._tally), len(self._tally) + count)
        if settings.method == "mc":
            self._runs = [PlainRun(settings, steps, r, self._batch_rows, keep) for r in repeats]
        elif count:
            score = self._pilot.score if self._pilot else self._score
            self._runs = [SplittingRun(settings, steps, r, score, keep) for r in repeats]

    def _repeats_for_precision(self) -> int:
        """Return how many repeats to add.

        The rule looks at the interval's relative width, never at the estimate, and only a few
        times. The bias of stopping is then of the order of the final relative variance.
        """
        precision, account, done = self._settings.precision, self._account, len(self._tally)
        width = wording.relative_width(self._tally.probability, self._tally.interval)
        if precision is None or width <= precision:
            return 0
        growth = min((math.log1p(width) / math.log1p(precision)) ** 2, _MAX_GROWTH)
        cost = max((account.steps - account.pilot_steps) / done, self._settings.n)
        affordable = int((self._settings.budget - account.pilot_steps) / cost) - done
        return max(min(math.ceil(done * max(growth - 1, 0.1)), affordable, MAX_REPEATS - done), 0)

    def _progress(self, shown: Run) -> Progress:
        done, repeats = len(self._tally), self._account.repeats
        fraction = (done + sum(run.fraction for run in self._runs)) / repeats
        stage = (shown.stage, shown.level, shown.weight) if isinstance(shown, SplittingRun) else ()
        return Progress("sampling", fraction, self._account.steps, done, repeats, *stage)

    def result(self) -> Result:
        """Return the result. There is none until the iterator is exhausted."""
        if not self.done:
            raise RunError("The estimate is not finished, so there is no probability yet.")
        settings, tally, account = self._settings, self._tally, self._account
        splitting = settings.method == "ams"
        result = Result(
            probability=tally.probability,
            interval=tally.interval,
            estimates=list(tally.estimates),
            extinctions=tally.estimates.count(0) if splitting else 0,
            steps=account.steps,
            seconds=account.seconds,
            seed=settings.seed,
            method=settings.method,
            score=self._score_name if splitting else None,
            n=settings.n,
            k=settings.discards if splitting else None,
            threshold=settings.threshold,
            rollout_steps=self._engine.steps,
            pilot_steps=account.pilot_steps,
            distinct_failures=tally.distinct_failures,
            ancestors=tally.ancestors if splitting else None,
            effective_ancestors=tally.effective_ancestors if splitting else None,
            counts=dict(sorted(account.counts.items())),
            details=dict(account.details),
            stages=list(tally.stages) if splitting else [],
            failures=list(tally.failures),
            curve=tally.histogram.curve(settings.threshold, len(tally)),
        )
        return dataclasses.replace(
            result,
            reliable=not wording.has_few_ancestors(result),
            warnings=wording.warnings_about(result, settings) + account.warnings,
            notes=wording.notes_about(result),
        )

    def state(self) -> Arrays:
        """Return all that is needed to go on, as plain arrays that later iterations leave alone."""
        header = {
            "version": _STATE_VERSION,
            "job": self._job(),
            "runs": len(self._runs),
            "account": dataclasses.asdict(self._account),
        }
        arrays = {"header": from_json(header), **nest("tally", self._tally.state())}
        if self._pilot is not None:
            arrays |= nest("pilot", self._pilot.state())
        for index, run in enumerate(self._runs):
            arrays |= nest(f"run{index}", run.state())
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Go on from a `state()` of an estimation with the same settings."""
        try:
            header = as_json(arrays["header"])
            self._check_header(header)
            self._account = _Account(**header["account"])
            self._tally.restore(section("tally", arrays))
            if self._pilot is not None:
                self._pilot.restore(section("pilot", arrays))
            self._runs = []
            self._start_runs(header["runs"])
            for index, run in enumerate(self._runs):
                run.restore(section(f"run{index}", arrays))
        except InputError:
            raise
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(f"The sampler's saved state is damaged ({error!r}).") from error

    def _job(self) -> dict[str, Any]:
        settings = self._settings.model_dump(exclude={"workers"})
        return {**settings, "score": self._score_name, "steps": self._engine.steps}

    def _check_header(self, header: dict[str, Any]) -> None:
        if header["version"] != _STATE_VERSION:
            raise InputError(
                f"The sampler's saved state has version {header['version']}, and this release "
                f"reads version {_STATE_VERSION}."
            )
        for name, value in self._job().items():
            if header["job"][name] != value:
                raise InputError(
                    f"The sampler's state was saved with {name} = {header['job'][name]}, and "
                    f"cannot go on with {name} = {value}."
                )
