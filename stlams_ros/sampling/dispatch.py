"""Keeps a crew's workers busy with errands. Who runs what depends on timing; no result does.

The roster holds each run as it last came back, so a checkpoint never waits for a worker.
"""

import math
import time
from abc import ABC, abstractmethod
from typing import Generic, TypeVar, cast

from stlams_ros.sampling.batch_size import rows_for
from stlams_ros.sampling.engine import Totals
from stlams_ros.sampling.errands import Crew, Report, Stint, Stretch
from stlams_ros.sampling.plain import PlainRun
from stlams_ros.sampling.roster import Roster

_SHORT = 32  # a short stretch is this part of a worker's batch
_LEAD = 8  # times what is away may have come back early, and wait in memory for its turn

# In seconds. Longer errands cost less, but delay the progress bar and the checkpoints.
_STINT = 5.0
_LONGEST_STINT = 20.0
_STRETCH = 2.0
_SHORTEST_STRETCH = 0.05
_SENDING_SHARE = 0.01  # of a stint; if its state takes longer to travel, stints grow

_Errand = TypeVar("_Errand", Stint, Stretch)


class Dispatcher(ABC, Generic[_Errand]):
    """Takes the roster's runs further, and adds what that costs to `account`."""

    def __init__(self, crew: Crew, roster: Roster, account: Totals) -> None:
        self._crew, self._roster, self._account = crew, roster, account
        self._recipe = roster.recipe._replace(batch_rows=rows_for(1, crew.steps))
        self._away: dict[_Errand, float] = {}  # since when
        self._has_tried = False

    @property
    def is_busy(self) -> bool:
        return bool(self._away)

    def advance(self, repeats: int) -> bool:
        """Take in one errand's work towards `repeats`. False: a shared batch has to do."""
        try:
            if not self._away:
                self._send(repeats)
            if self._away:
                errand, report = cast(tuple[_Errand, Report], self._crew.receive())
                absence = time.perf_counter() - self._away.pop(errand)
                self._take_in(errand, report, absence - report.seconds)
                self._send(repeats)  # now, so that the worker does not wait for a checkpoint
                return True
        except BaseException:
            self._away.clear()
            self._crew.close()
            raise
        return not self._has_tried and self._try_out(repeats)

    def _try_out(self, repeats: int) -> bool:
        """Let the crew learn about the system from a small batch, since it has to share that."""
        run = self._roster.next_together(repeats)[0]
        batch = run.batch()
        if len(batch) > self._recipe.batch_rows:  # so it is plain, and may be cut anywhere
            batch = batch.take(slice(math.ceil(len(batch) / 16)))
        outcome = self._crew.run(batch)
        run.absorb(batch, outcome)
        self._account.add(outcome)
        self._has_tried = True
        return True

    def _start(self, errand: _Errand) -> None:
        self._away[errand] = time.perf_counter()
        self._crew.send(errand, self._roster.score)

    @abstractmethod
    def _send(self, repeats: int) -> None:
        """Give errands to the idle workers, where that is better than a shared batch."""

    @abstractmethod
    def _take_in(self, errand: _Errand, report: Report, sending: float) -> None:
        """Update the roster and the account. `sending` is the errand's time on the way."""


def dispatcher_for(crew: Crew, roster: Roster, account: Totals) -> Dispatcher | None:
    """Return None for splitting with a large n: its stages share well, and its state is heavy."""
    if roster.recipe.settings.n <= rows_for(1, crew.steps):
        return _Stints(crew, roster, account)
    return _Stretches(crew, roster, account) if roster.score is None else None


class _Stints(Dispatcher[Stint]):
    """Gives each worker a group of repeats, which share its batches."""

    def __init__(self, crew: Crew, roster: Roster, account: Totals) -> None:
        super().__init__(crew, roster, account)
        self._seconds = _STINT

    def _take_in(self, errand: Stint, report: Report, sending: float) -> None:
        self._seconds = min(max(sending / _SENDING_SHARE, _STINT), _LONGEST_STINT)
        for repeat, state in zip(errand.states, report.states, strict=True):
            self._roster.runs[repeat].restore(state)
        self._account.add(report.spent)

    def _send(self, repeats: int) -> None:
        roster, hands = self._roster, self._crew.hands(self._roster.score)
        under_way, not_begun = len(roster.unfinished()), repeats - roster.begun
        # With fewer repeats than workers, only shared batches use them all. They are dearer, so
        # errands that are under way go on until half of the workers are idle.
        if hands == 0 or under_way + not_begun < (hands // 2 + 1 if self._away else hands):
            for stint in self._away:
                self._crew.recall(stint)
            return
        rows = min(roster.recipe.batch_rows // hands, self._recipe.batch_rows)
        size = max(rows // self._recipe.settings.n, 1)
        most = hands * size
        roster.begin(min(most - under_way, _LEAD * most - len(roster.runs), not_begun))
        away = {repeat for stint in self._away for repeat in stint.states}
        waiting = [repeat for repeat in roster.unfinished() if repeat not in away]
        while waiting and (idle := hands - len(self._away)) > 0:
            count = min(math.ceil(len(waiting) / idle), size)
            states = {repeat: roster.runs[repeat].state() for repeat in waiting[:count]}
            self._start(Stint(self._recipe, states, self._seconds))
            del waiting[:count]
        if 0 < len(self._away) < hands:
            largest = max(self._away, key=lambda stint: len(stint.states))
            if len(largest.states) > 1:
                self._crew.recall(largest)  # to divide it with the idle


class _Stretches(Dispatcher[Stretch]):
    """Cuts a long plain run into stretches. They shrink towards its end, so all end together."""

    def __init__(self, crew: Crew, roster: Roster, account: Totals) -> None:
        super().__init__(crew, roster, account)
        self._early: dict[int, Report] = {}  # by first rollout
        self._sent = 0  # rollouts
        self._rate = 0.0  # rollouts a second, in the last stretch

    def _take_in(self, errand: Stretch, report: Report, sending: float) -> None:
        self._rate = len(errand.rollouts) / max(report.seconds, 1e-6)
        self._early[errand.rollouts.start] = report
        # A checkpoint holds one count of rollouts, so they are added in order.
        run = cast(PlainRun, self._roster.runs[errand.repeat])
        while due := self._early.pop(run.rollouts, None):
            run.extend(due.states[0])
            self._account.add(due.spent)

    def _send(self, repeats: int) -> None:
        if not self._roster.runs:
            self._roster.begin(1)
        repeat, run = cast(tuple[int, PlainRun], next(iter(self._roster.runs.items())))
        hands, n, rows = self._crew.hands(None), self._recipe.settings.n, self._recipe.batch_rows
        if not self._away:
            self._sent, self._early = run.rollouts, {}
        # A slow system keeps its full batches, in case its cost is mostly overhead.
        longest = max(rows, round(self._rate * _STRETCH))
        shortest = max(rows // _SHORT, round(self._rate * _SHORTEST_STRETCH))
        shortest = min(shortest, math.ceil(n / max(hands, 1)))
        while self._sent < n and len(self._away) < hands and len(self._early) < _LEAD * hands:
            count = max(min((n - self._sent) // (2 * hands), longest), shortest)
            rollouts = range(self._sent, min(self._sent + count, n))
            self._sent = rollouts.stop
            self._start(Stretch(self._recipe, repeat, rollouts, _STRETCH))
