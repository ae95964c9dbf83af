"""All copies of the stack, working at the same time."""

import contextlib
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from stlams_ros.config.parts import Parts
from stlams_ros.driving.lanelet_map import write_map
from stlams_ros.errors import RunError
from stlams_ros.nodes.bridge.inputs import Setting
from stlams_ros.nodes.bridge.memory import Memory
from stlams_ros.nodes.bridge.observation import Vehicle, first_observation
from stlams_ros.nodes.bridge.pace import Pace
from stlams_ros.nodes.bridge.places import reserve_places
from stlams_ros.nodes.bridge.stack_copy import StackCopy
from stlams_ros.nodes.bridge.timeline import ticks_in

Result = TypeVar("Result")


class StackCopies:
    """Call `close` even if `start` has failed."""

    def __init__(self, parts: Parts) -> None:
        config, scenario = parts.config, parts.scenario
        self.setting = Setting(
            config.stack,
            Vehicle.of(parts),
            scenario.road,
            scenario.vehicle_ids,
            scenario.vehicle_types,
            scenario.ego_start,
            None if scenario.handover is None else scenario,
            config.planner.reference_speed,
        )
        self.parts, self.pace = parts, Pace()
        self.copies: list[StackCopy] = []
        self._braking = config.planner.fallback_braking
        self._places = contextlib.ExitStack()
        # The threads only wait for the stacks, which frees the interpreter.
        self._threads = ThreadPoolExecutor(config.stack.copies)

    def start(self, run_namespace: str, alive: Callable[[], None]) -> None:
        """Start or find every copy. `alive` is called now and then while they are awaited."""
        places = reserve_places(self.setting.stack, run_namespace, self._map_folder())
        for place in self._places.enter_context(places):
            self.copies.append(StackCopy(self.setting, place, self.pace, self._braking, alive))
            self.copies[-1].launch()
        self.each(StackCopy.connect, self.copies)
        self._set_pace()
        for copy in self.copies:
            copy.initial = self.copies[0].initial

    def _map_folder(self) -> str:
        """Write the Lanelet2 map for as long as the run lasts, if the command asks for it."""
        stack = self.setting.stack
        if not any("{map}" in text for text in (*stack.command, *stack.environment.values())):
            return ""
        folder = self._places.enter_context(TemporaryDirectory(prefix="stlams-map-"))
        write_map(self.setting.road, Path(folder))
        return folder

    def _set_pace(self) -> None:
        stack, dt, first = self.setting.stack, self.setting.vehicle.dt, self.copies[0]
        on_timers = stack.trigger == "clock"
        tick = stack.tick or (stack.period if on_timers and (stack.period or dt) < dt else None)
        self.pace.ticks = ticks_in(dt, tick) if tick else 1
        nodes = self.pace.nodes
        if on_timers and (tick or not stack.period):
            first.find_rate(first_observation(self.parts), self.pace.ticks if tick else None)
        exchange = first.exchange
        # Timers that fire at one instant race, unless the answering node has a clock of its own.
        races = (
            len(exchange.readers["clock"]) > 1 and exchange.answering in exchange.readers["clock"]
        )
        if on_timers and (tick or self.pace.ticks > 1) and races and "{ros_args}" in stack.command:
            self.pace.first_node = exchange.answering.rpartition("/")[2]
        if self.pace.first_node or (self.pace.nodes > nodes and stack.command):
            self.each(StackCopy.restart, self.copies, [True] * len(self.copies))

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
