"""Finds how often a stack on timers answers, by running its clock finely for a moment."""

import math
from collections import Counter
from itertools import pairwise

from stlams_ros.nodes.bridge.ticks import Ticker
from stlams_ros.nodes.bridge.timeline import SECOND

_RESOLUTIONS = (5_000_000, 1_000_000)  # ns
_COARSE_STEPS = 10
_GAPS, _FEW_GAPS = 12, 3  # that are enough at once, and after `_USUAL_SECONDS`
_USUAL_SECONDS, _MOST_SECONDS = 0.5, 5.0
_QUIET_SECONDS = 0.1
_PATIENT_SECONDS = 0.5  # so that a busy machine does not push a step's answer into its next tick
_COMMON, _MOST = 0.25, 0.8


def find_rate(ticker: Ticker, ticks: int | None) -> None:
    """Fill in the pace of a stack that has just warmed up. `ticks` a step, if they are set."""
    pace, probe = ticker.pace, _Probe(ticker)
    if ticker.exchange.unasked(_QUIET_SECONDS) > 1:
        pace.notes.append("The stack publishes in wall time too, so its rate was not measured.")
        return
    if ticks is not None:
        pace.periods = {i: period_of(heard) for i, heard in probe.listen(ticks).items()}
        return
    if probe.answers_once_a_step():
        return
    for resolution in _RESOLUTIONS:
        fine = -(-ticker.timeline.step // resolution)
        heard = probe.listen(fine)
        if 0 not in heard:
            return
        if period_of(heard[0]) > 1:
            stride = math.gcd(fine, *(stride_of(one, fine) for one in heard.values()))
            pace.ticks = fine // stride
            pace.periods = {i: period_of(one) // stride for i, one in heard.items()}
            return
    pace.notes.append(
        "The stack answers at every tick of 1 ms, so it seems to follow an input and no timer. "
        "It gets one tick a step. If it does run that fast, set stack.tick."
    )


def period_of(heard: list[int]) -> int:
    """Return the ticks within which a timer fires again, given those at which it was heard."""
    gaps = [later - earlier for earlier, later in pairwise(heard)]
    # Longer gaps are answers left out, and a rare shorter one follows a late answer.
    common = [gap for gap, count in Counter(gaps).items() if count >= _COMMON * len(gaps)]
    gap = min(common or gaps)
    is_regular = sum(one % gap == 0 for one in gaps) >= _MOST * len(gaps)
    return gap if is_regular else gap + 1  # it lies between two ticks


def stride_of(heard: list[int], ticks: int) -> int:
    """Return the most of a step's `ticks` that can be joined without delaying this timer."""
    stride = math.gcd(period_of(heard), ticks)
    return stride if sum(tick % stride == 0 for tick in heard) >= _MOST * len(heard) else 1


class _Probe:
    """The inputs stay those of step 0."""

    def __init__(self, ticker: Ticker) -> None:
        self._ticker, self._exchange, self._t = ticker, ticker.exchange, 0

    def answers_once_a_step(self) -> bool:
        """A short look, which spares most stacks the fine one."""
        self._step(2, _PATIENT_SECONDS)
        return all(
            self._step(2, _PATIENT_SECONDS) == {i: [0] for i in self._all}
            for _ in range(_COARSE_STEPS)
        )

    def listen(self, ticks: int) -> dict[int, list[int]]:
        """Return the ticks at which each inbox was heard, if it was heard twice."""
        heard: dict[int, list[int]] = {i: [] for i in self._all}
        self._step(ticks)  # timers that the last step has overrun fire late
        first, seconds = self._t, 0.0
        enough = _GAPS
        while seconds < _MOST_SECONDS and min(map(len, heard.values())) <= enough:
            for i, found in self._step(ticks).items():
                heard[i] += [self._t * ticks + tick for tick in found]
            seconds = (self._t - first) * self._ticker.timeline.step / SECOND
            enough = _GAPS if seconds < _USUAL_SECONDS else _FEW_GAPS
        return {i: found for i, found in heard.items() if len(found) > 1}

    @property
    def _all(self) -> range:
        return range(len(self._exchange.inboxes))

    def _step(self, ticks: int, first_wait: float = 0.0) -> dict[int, list[int]]:
        timeline, exchange, heard = self._ticker.timeline, self._exchange, dict[int, list[int]]()
        timeline.set_ticks(ticks, ())
        self._t += 1
        for tick in range(ticks):
            wait = max(2 * self._ticker.pace.lag, first_wait * (tick == 0))
            now = timeline.advance_to(self._t, tick)
            exchange.tick(now, timeline.time_of(self._t), [wait] * len(self._all), sure=True)
            for i, inbox in enumerate(exchange.inboxes):
                if inbox.answer is not None:
                    heard.setdefault(i, []).append(tick)
        return heard
