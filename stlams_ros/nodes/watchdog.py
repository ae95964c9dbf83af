"""Judges heartbeats: tells a node that is busy from one that has failed, died or hung."""

import time
from collections.abc import Callable, Iterable
from typing import Any

from stlams_ros.config.ros import RosSettings
from stlams_ros.errors import InputError, RunError

# A longer gap between two checks means that the watcher itself was away (busy, or stopped by
# Ctrl-Z), which says nothing about the nodes.
_MAX_TICK = 1.0


class Watchdog:
    """Feed it `NodeStatus` messages with `hear`, and call `check` while waiting for the nodes."""

    def __init__(
        self,
        names: Iterable[str],
        settings: RosSettings,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._settings, self._clock = settings, clock
        self._latest: dict[str, Any] = dict.fromkeys(names)
        self._silence = dict.fromkeys(self._latest, 0.0)
        self._standstill = 0.0
        self._checked = clock()

    @property
    def all_ready(self) -> bool:
        """Whether every node has built its component."""
        return all(status is not None and status.ready for status in self._latest.values())

    def hear(self, status: Any) -> None:
        """Note a heartbeat. Raise the error that it reports, if any."""
        name = status.name
        if name not in self._latest:
            return
        previous = self._latest[name]
        if previous is not None and previous.process_id != status.process_id:
            raise RunError(
                f"Two {name} nodes answer (processes {previous.process_id} and "
                f"{status.process_id}). Give each run a ros.namespace of its own, or none."
            )
        if status.bad_input and status.error:
            raise InputError(status.error)
        if status.error:
            raise RunError(f"The {name} node failed: {status.error}")
        if status.busy_for > self._settings.busy_timeout:
            raise RunError(
                f"The {name} node hangs: it has worked on one message for "
                f"{status.busy_for:.0f} s. If it needs that long, raise ros.busy_timeout."
            )
        if previous is None or status.busy_for > 0 or status.handled != previous.handled:
            self._standstill = 0.0
        self._latest[name], self._silence[name] = status, 0.0

    def check(self, awaited: str) -> None:
        """Raise if a node is silent, or if all are idle although `awaited` has not come."""
        now = self._clock()
        tick, self._checked = min(now - self._checked, _MAX_TICK), now
        for name in self._silence:
            self._silence[name] += tick
            self._check_silence(name)
        self._standstill += tick
        # Twice as long, so that a silent node, which also stalls the rest, is named first.
        if self.all_ready and self._standstill > 2 * self._settings.timeout:
            raise RunError(
                f"All nodes have been idle for {self._standstill:.0f} s while waiting for "
                f"{awaited}: the middleware has lost a message."
            )

    def _check_silence(self, name: str) -> None:
        silence = self._silence[name]
        if self._latest[name] is None:
            if silence > self._settings.startup_timeout:
                raise RunError(
                    f"The {name} node was not heard within {silence:.0f} s (ros.startup_timeout). "
                    "It hangs, or ROS discovery does not find it: if many nodes run on this "
                    "machine, choose another ROS_DOMAIN_ID."
                )
        elif silence > self._settings.timeout:
            raise RunError(
                f"The {name} node hangs or has died: no heartbeat for {silence:.0f} s "
                "(ros.timeout)."
            )
