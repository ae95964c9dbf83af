"""Decides which message on a topic answers the present tick.

The stack's clock never repeats, so a stamp names its tick. Without usable stamps only the order is
left, and that is trusted only while every tick gets one answer, or identical ones.
"""

import time
from collections import Counter
from typing import Any

from stlams_ros.errors import RunError
from stlams_ros.nodes.bridge.answers import stamp_of
from stlams_ros.nodes.bridge.timeline import SECOND

_SAME_TIME = 100_000  # ns; a stamp may have passed through a float
_REMEMBERED = 10_000  # ticks without an answer

STALE, EARLY, DOUBLED, UNSTAMPED = "stale", "early", "doubled", "unstamped"
CONFLICTING, UNAWAITED, LATE = "conflicting", "unawaited", "late"


class Inbox:
    """`prepare`, send the other inputs, `open`, send the trigger, await `answer`, `close`."""

    def __init__(self, topic: str) -> None:
        self.topic = topic
        self.answer: Any = None
        self.by_stamp: bool | None = None  # decided by the first answer
        self.ignored: Counter[str] = Counter()  # by reason
        self.is_late = False  # in this rollout, an answer has come after its tick
        self._now = self._step_time = 0
        self._is_open = self._is_wanted = False
        self._unanswered: dict[int, float] = {}  # each tick's time, and the wall time at its end
        self._lag = 0.0
        self._muted = True
        self._ignored_now: Counter[str] = Counter()
        self._last_stamp = 0

    @property
    def is_waiting(self) -> bool:
        return self._is_open and self._is_wanted and self.answer is None

    def mute(self) -> None:
        """Drop all until the next `prepare`: a jump of the clock makes timers fire."""
        self._muted, self._is_open, self.is_late = True, False, False
        self._unanswered.clear()

    def prepare(self, now: int, step_time: int, is_wanted: bool) -> None:
        """`step_time` is the stamp of the objects, which an answer may carry too."""
        self._now, self._step_time, self._is_wanted = now, step_time, is_wanted
        self.answer, self._is_open, self._muted = None, False, False
        self._ignored_now.clear()

    def open(self) -> None:
        self._is_open = True

    def close(self) -> float:
        """Return the most wall time by which an answer has missed its tick."""
        if self.answer is None:
            self._unanswered[self._now] = time.monotonic()
            if len(self._unanswered) > _REMEMBERED:
                del self._unanswered[next(iter(self._unanswered))]
        return self._lag

    def receive(self, message: Any) -> None:
        if self._muted:
            return
        stamp = self._last_stamp = stamp_of(message)
        current = min(abs(stamp - self._now), abs(stamp - self._step_time)) <= _SAME_TIME
        if not current and (ended := self._unanswered.pop(stamp, None)):
            self.is_late, self._lag = True, max(self._lag, time.monotonic() - ended)
            self._ignore(LATE)
        elif 0 < stamp < self._now and not current:
            self._ignore(STALE)
        elif self.by_stamp and not current:
            self._ignore(UNSTAMPED)
        elif not self._is_open:
            self._ignore(EARLY)
        elif self.answer is not None:
            self._receive_another(message)
        elif not self._is_wanted:
            self._ignore(UNAWAITED)
        else:
            self.answer = message
            self.by_stamp = current if self.by_stamp is None else self.by_stamp

    @property
    def was_early(self) -> bool:
        """Whether a message of this tick came before the trigger."""
        return bool(self._ignored_now[EARLY])

    def seen_instead(self) -> str:
        """Say what has come at this step in place of an answer."""
        count = self._ignored_now
        if count[EARLY]:
            return (
                f"{count[EARLY]} message(s) came before the input that stack.trigger names, so "
                "the stack answers to something else: try `odometry`, or `clock` for a timer."
            )
        if old := count[STALE] + count[LATE]:
            return (
                f"{old} message(s) came with an old stamp, the last one "
                f"{(self._now - self._last_stamp) / SECOND:g} s old. Stamp the answer with the "
                "stamp of its inputs, or with now() under use_sim_time."
            )
        if count[UNSTAMPED]:
            return (
                f"{count[UNSTAMPED]} message(s) came with a stamp that is no step's time, "
                "although earlier answers had the right one."
            )
        return "Nothing came on it."

    def _receive_another(self, message: Any) -> None:
        if _content(message) == _content(self.answer):
            self._ignore(DOUBLED)
        elif self.by_stamp:
            self._ignore(CONFLICTING)
        else:
            raise RunError(
                f"The stack sent two different answers on {self.topic} for one step, and no stamp "
                "says which step each belongs to. Stamp them with the stamp of their inputs."
            )

    def _ignore(self, reason: str) -> None:
        self.ignored[reason] += 1
        self._ignored_now[reason] += 1


def _content(message: Any) -> list[str]:
    # As text, in which a NaN equals itself.
    names = message.get_fields_and_field_types()
    return [repr(getattr(message, name)) for name in names if name not in ("header", "stamp")]
