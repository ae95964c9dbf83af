"""All copies of the stack, working at the same time."""

import contextlib
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from stlams_ros.config.parts import Parts
from stlams_ros.errors import RunError
from stlams_ros.nodes.bridge.inputs import Setting
from stlams_ros.nodes.bridge.memory import Memory
from stlams_ros.nodes.bridge.observation import Vehicle
from stlams_ros.nodes.bridge.places import reserve_places
from stlams_ros.nodes.bridge.stack_copy import StackCopy

Result = TypeVar("Result")


class StackCopies:
    """Call `close` even if `start` has failed."""

    def __init__(self, parts: Parts) -> None:
        config, scenario = parts.config, parts.scenario
        vehicle = Vehicle.of(config, parts.vehicle, scenario.dt, scenario.reference_speed)
        ids, kinds = scenario.vehicle_ids, scenario.vehicle_types
        logical, asked = (
            None if scenario.handover is None else scenario,
            config.planner.reference_speed,
        )
        self.setting = Setting(config.stack, vehicle, scenario.road, ids, kinds, logical, asked)
        self.copies: list[StackCopy] = []
        self._braking = config.planner.fallback_braking
        self._places = contextlib.ExitStack()
        # The threads only wait for the stacks, which frees the interpreter.
        self._threads = ThreadPoolExecutor(config.stack.copies)

    def start(self, run_namespace: str, alive: Callable[[], None]) -> None:
        """Start or find every copy. `alive` is called now and then while they are awaited."""
        for place in self._places.enter_context(reserve_places(self.setting.stack, run_namespace)):
            self.copies.append(StackCopy(self.setting, place, self._braking, alive))
            self.copies[-1].launch()
        self.each(StackCopy.connect, self.copies)
        for copy in self.copies:
            copy.initial = self.copies[0].initial

    def each(self, work: Callable[..., Result], *columns: Sequence[Any]) -> list[Result]:
        """Return `work` of each row of arguments. One failure ends the others' waits."""
        rows = list(zip(*columns, strict=True))
        if len(rows) == 1:
            return [work(*rows[0])]
        futures = [self._threads.submit(work, *row) for row in rows]
        for future in wait(futures, return_when=FIRST_EXCEPTION).done:
            if error := future.exception():
                self._cancel()
                raise error
        return [future.result() for future in futures]

    def close(self) -> None:
        self._cancel()
        self._threads.shutdown()
        with self._places, ThreadPoolExecutor(len(self.copies) or 1) as threads:
            list(threads.map(self._leave, self.copies))

    def _cancel(self) -> None:
        for copy in self.copies:
            copy.cancelled.set()

    def _leave(self, copy: StackCopy) -> None:
        try:
            # The next run takes the state in which it finds a running stack as the first one.
            if copy.initial and not self.setting.stack.command:
                copy.cancelled.clear()
                copy.exchange.hurry()
                with contextlib.suppress(RunError):
                    copy.restore(Memory())
        finally:
            copy.close()
