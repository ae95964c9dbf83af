"""The repeats that are under way: how they begin, share a batch, and leave in their order."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stlams_ros.sampling.engine import Batch, Engine, Outcome, Score
from stlams_ros.sampling.plain import PlainRun
from stlams_ros.sampling.repeat import Repeat, Run
from stlams_ros.sampling.settings import SamplingSettings
from stlams_ros.sampling.splitting import SplittingRun


class Recipe(NamedTuple):
    """All that any process needs to make a repeat's run, but for the score, which is large."""

    settings: SamplingSettings
    steps: int
    batch_rows: int
    keep_features: bool

    def run(self, repeat: int, score: Score | None) -> Run:
        """Return a run of splitting, or of plain sampling if there is no score."""
        if score is None:
            return self.plain_run(repeat, range(self.settings.n))
        return SplittingRun(self.settings, self.steps, repeat, score, self.keep_features)

    def plain_run(self, repeat: int, rollouts: range) -> PlainRun:
        return PlainRun(
            self.settings, self.steps, repeat, rollouts, self.batch_rows, self.keep_features
        )


class Roster:
    """The runs of consecutive repeats, by number. All earlier ones have been handed on."""

    def __init__(self, recipe: Recipe, score: Score | None, first: int) -> None:
        self.recipe, self.score = recipe, score
        self.runs: dict[int, Run] = {}
        self.begun = first

    def begin(self, count: int) -> None:
        for repeat in range(self.begun, self.begun + count):
            self.runs[repeat] = self.recipe.run(repeat, self.score)
            self.begun += 1

    def unfinished(self) -> dict[int, Run]:
        return {repeat: run for repeat, run in self.runs.items() if not run.done}

    def next_together(self, repeats: int) -> list[Run]:
        """Return the runs that share the next batch, beginning more if there are none."""
        together = max(self.recipe.batch_rows // self.recipe.settings.n, 1)
        if not self.runs:
            self.begin(min(together, repeats - self.begun))
        return list(self.unfinished().values())[:together]

    @property
    def can_hand_on(self) -> bool:
        return any(run.done for run in itertools.islice(self.runs.values(), 1))

    def hand_on(self) -> Iterator[Repeat]:
        """Remove the finished runs that no unfinished one precedes, and yield what they found."""
        while self.can_hand_on:
            yield self.runs.pop(next(iter(self.runs))).finish()


def advance_together(engine: Engine, runs: Sequence[Run]) -> Outcome:
    """Take unfinished runs one batch further. One large batch is cheaper than many small ones."""
    batches = [run.batch() for run in runs]
    outcome = engine.run(Batch.join(batches) if len(batches) > 1 else batches[0])
    ends = itertools.accumulate(map(len, batches))
    for run, batch, end in zip(runs, batches, ends, strict=True):
        run.absorb(batch, outcome.take(slice(end - len(batch), end)))
    return outcome
