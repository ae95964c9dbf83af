"""An estimate as an iterator: progress bars, topics and checkpoints are just its consumers."""

import dataclasses
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stlams_ros.errors import InputError, RunError
from stlams_ros.sampling import wording
from stlams_ros.sampling.arrays import Arrays, as_json, from_json, nest, section
from stlams_ros.sampling.auto.pilot import Pilot
from stlams_ros.sampling.batch_size import rows_for
from stlams_ros.sampling.dispatch import Dispatcher, dispatcher_for
from stlams_ros.sampling.engine import Engine, Score, Totals
from stlams_ros.sampling.errands import Crew
from stlams_ros.sampling.progress import Progress
from stlams_ros.sampling.repeat import Run
from stlams_ros.sampling.result import Result
from stlams_ros.sampling.roster import Recipe, Roster, advance_together
from stlams_ros.sampling.scores import FunctionScore, RobustnessScore, ScoreFunction
from stlams_ros.sampling.settings import MAX_REPEATS, SamplingSettings
from stlams_ros.sampling.splitting import SplittingRun
from stlams_ros.sampling.tally import Tally
from stlams_ros.stl import BatchMonitor

_STATE_VERSION = 1
_MAX_GROWTH = 4  # of the repeats, between two looks at the interval


@dataclass(kw_only=True)
class _Account(Totals):
    """What has been spent and heard so far."""

    repeats: int  # that are to be run; `precision` raises it
    pilot_steps: int = 0
    seconds: float = 0.0


class Estimation:
    """Takes in one batch or one errand an iteration. No result depends on how work is divided.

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
        self._score_name = "function" if score_function else settings.score
        self._score: Score = FunctionScore(score_function) if score_function else RobustnessScore()
        needs_pilot = settings.method == "ams" and self._score_name == "auto"
        self._pilot = Pilot(monitor, settings, engine.steps) if needs_pilot else None
        batch_rows: int = getattr(engine, "batch_rows", None) or rows_for(2, engine.steps)
        self._recipe = Recipe(settings, engine.steps, batch_rows, keep_features)
        self._account = _Account(repeats=settings.repeats)
        self._tally = Tally(settings)
        self._open_roster()

    def _open_roster(self) -> None:
        score = self._pilot.score if self._pilot else self._score
        splitting = self._settings.method == "ams"
        self._roster = Roster(self._recipe, score if splitting else None, len(self._tally))
        self._dispatcher: Dispatcher | None = None
        if isinstance(self._engine, Crew):
            self._dispatcher = dispatcher_for(self._engine, self._roster, self._account)

    @property
    def done(self) -> bool:
        return len(self._tally) == self._account.repeats

    def __iter__(self) -> Iterator[Progress]:
        began = time.perf_counter()
        while not self.done:
            if self._pilot is not None and not self._pilot.done:
                progress = self._advance_pilot(self._pilot)
            else:
                progress = self._advance_runs()
            ended = time.perf_counter()
            self._account.seconds += ended - began
            yield progress
            # While errands are away, sampling goes on during the consumer's turn.
            began = ended if self._dispatcher and self._dispatcher.is_busy else time.perf_counter()

    def _advance_pilot(self, pilot: Pilot) -> Progress:
        batch = pilot.batch()
        outcome = self._engine.run(batch)
        pilot.absorb(batch, outcome)
        self._account.add(outcome)
        self._account.pilot_steps = self._account.steps
        if pilot.done:
            self._open_roster()
        return Progress("pilot", 0.0, self._account.steps, 0, self._account.repeats)

    def _advance_runs(self) -> Progress:
        roster, repeats = self._roster, self._account.repeats
        # A run may be finished already, if the engine raised just after its last errand.
        if not roster.can_hand_on and not (self._dispatcher and self._dispatcher.advance(repeats)):
            self._account.add(advance_together(self._engine, roster.next_together(repeats)))
        shown = next(iter(roster.unfinished().values() or roster.runs.values()))
        for repeat in roster.hand_on():
            self._tally.add(repeat)
        if self.done:
            self._account.repeats += self._repeats_for_precision()
        return self._progress(shown)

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
        fraction = (done + sum(run.fraction for run in self._roster.runs.values())) / repeats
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
            "runs": len(self._roster.runs),
            "account": dataclasses.asdict(self._account),
        }
        arrays = {"header": from_json(header), **nest("tally", self._tally.state())}
        if self._pilot is not None:
            arrays |= nest("pilot", self._pilot.state())
        for index, run in enumerate(self._roster.runs.values()):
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
            self._open_roster()
            self._roster.begin(header["runs"])
            for index, run in enumerate(self._roster.runs.values()):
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
