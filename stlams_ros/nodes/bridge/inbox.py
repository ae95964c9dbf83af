"""Decides which message on a topic answers the present step.

The stack's clock never repeats, so a stamp names its step. Without usable stamps only the order is
left, and that is trusted only while every step gets one answer, or identical ones.
"""

from collections import Counter
from typing import Any

from stlams_ros.errors import RunError
from stlams_ros.nodes.bridge.answers import stamp_of
from stlams_ros.nodes.bridge.timeline import SECOND

_SAME_TIME = 100_000  # ns; a stamp may have passed through a float

STALE, EARLY, DOUBLED, UNSTAMPED = "stale", "early", "doubled", "unstamped"
CONFLICTING, UNAWAITED = "conflicting", "unawaited"


class Inbox:
    """Call `prepare`, send the other inputs, call `open`, send the trigger, await `answer`."""

    def __init__(self, topic: str) -> None:
        self.topic = topic
        self.answer: Any = None
        self.by_stamp: bool | None = None  # decided by the first answer
        self.ignored: Counter[str] = Counter()  # by reason
        self._now = 0
        self._is_open = self._due = False
        self._muted = True
        self._ignored_now: Counter[str] = Counter()
        self._last_stamp = 0

    @property
    def is_waiting(self) -> bool:
        return self._is_open and self._due and self.answer is None

    def mute(self) -> None:
        """Drop all until the next `prepare`: a jump of the clock makes timers fire."""
        self._muted = True

    def prepare(self, now: int, due: bool) -> None:
        self._now, self._due = now, due
        self.answer, self._is_open, self._muted = None, False, False
        self._ignored_now.clear()

    def open(self) -> None:
        self._is_open = True

    def receive(self, message: Any) -> None:
        if self._muted:
            return
        stamp = self._last_stamp = stamp_of(message)
        current = abs(stamp - self._now) <= _SAME_TIME
        if 0 < stamp < self._now and not current:
            self._ignore(STALE)
        elif self.by_stamp and not current:
            self._ignore(UNSTAMPED)
        elif not self._is_open:
            self._ignore(EARLY)
        elif self.answer is not None:
            self._receive_another(message)
        elif not self._due:
            self._ignore(UNAWAITED)
        else:
            self.answer = message
            self.by_stamp = current if self.by_stamp is None else self.by_stamp

    def seen_instead(self) -> str:
        """Say what has come at this step in place of an answer."""
        count = self._ignored_now
        if count[EARLY]:
            return (
                f"{count[EARLY]} message(s) came before the input that stack.trigger names, so "
                "the stack answers to something else: try `odometry`, or `clock` for a timer."
            )
        if count[STALE]:
            return (
                f"{count[STALE]} message(s) came with an old stamp, the last one "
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
