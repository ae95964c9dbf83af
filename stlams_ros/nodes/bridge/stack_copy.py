"""One copy of the stack. It drives one rollout at a time, from its branch point to its end."""

import shlex
import threading
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from stlams_ros.driving import columns as col
from stlams_ros.driving.planner.setpoint import SET_SPEED, Setpoints
from stlams_ros.driving.road import road_number
from stlams_ros.errors import InputError, RunError
from stlams_ros.nodes.bridge import autoware
from stlams_ros.nodes.bridge.engagement import engagements
from stlams_ros.nodes.bridge.exchange import Exchange
from stlams_ros.nodes.bridge.inputs import Inputs, ObjectWriter, PlainObjects, Setting
from stlams_ros.nodes.bridge.link import Link
from stlams_ros.nodes.bridge.memory import Command, Held, Memory, Mismatch, RecordedStep, Saved
from stlams_ros.nodes.bridge.observation import Observation
from stlams_ros.nodes.bridge.pace import Pace
from stlams_ros.nodes.bridge.places import Place, clock_mark, command_for
from stlams_ros.nodes.bridge.rate import find_rate
from stlams_ros.nodes.bridge.recording import Recorder
from stlams_ros.nodes.bridge.ticks import Ticker
from stlams_ros.nodes.bridge.timeline import Timeline
from stlams_ros.nodes.bridge.wiring import Wiring
from stlams_ros.nodes.processes import Processes

_PROCESS = "stack"


class StackCopy:
    """`launch`, `connect`, then for each rollout `restore` and a `drive` a step."""

    exchange: Exchange
    recorder: Recorder

    def __init__(
        self, setting: Setting, place: Place, pace: Pace, braking: float, alive: Callable[[], None]
    ) -> None:
        """`braking` is the fallback's, in m/s². `alive` is called while the stack is awaited."""
        self.place, self._setting, self._stack = place, setting, setting.stack
        self._pace, self._alive = pace, alive
        self._inputs = Inputs(setting, _object_writer(setting))
        stack = setting.stack
        self.timeline = Timeline(setting.vehicle.dt, stack.period, clock_mark(stack, place))
        self.ticker = Ticker(setting, self._inputs, self.timeline, pace, braking)
        self.initial: Saved | None = None  # what every fresh rollout starts from
        self.turns: list[RecordedStep] = []  # of this rollout, with those that were fed again
        self.cancelled = threading.Event()
        self._processes: Processes | None = None
        self._link: Link | None = None
        self._wiring: Wiring | None = None
        self._has_driven = False
        self._next = 0
        self._held: dict[int, Held | None] = {}  # just before each step
        self._saved: dict[int, Saved] = {}
        self._saving = False
        self._setpoints: Setpoints | None = None
        if setting.logical is not None:
            self._setpoints = Setpoints(setting.logical, setting.asked_speed)
        self._cruise: float | None = None
        self._start: np.ndarray | None = None
        self._route: tuple[float, ...] | None = None  # as the stack was last told

    def launch(self) -> None:
        """Start the process, if it is ours to start, and do not wait for it."""
        if self._stack.command:
            command = command_for(self._stack, self.place, self._pace.first_node)
            self._processes = Processes({_PROCESS: command})

    def connect(self) -> None:
        self._link = Link(self.place, self._watchdog)
        self.exchange = Exchange(self._link, self._setting, self.place, self._inputs, self._pace)
        self.exchange.connect(self._wiring)
        self.recorder = Recorder(self._link, self.place, self._stack.record, self.timeline)
        self.ticker.exchange = self.exchange
        self.ticker.engagements = engagements(self._link, self._setting, self.place, self._inputs)
        self._wiring, self._has_driven = self.exchange.wiring, False
        if self._stack.restore == "snapshot":
            self.timeline.begin(0)  # not yet published: a tick would make its timers fire
            self.exchange.restorer.start_saving()
            self.initial = Saved(self.timeline.epoch, self.exchange.restorer.finish_saving())

    def restart(self, rewired: bool = False) -> None:
        self.close()
        self._wiring = None if rewired else self._wiring
        self.launch()
        self.connect()

    def find_rate(self, observation: Observation, ticks: int | None) -> None:
        """Fill in the pace from a rollout's start. `ticks` a step, if the config sets them."""
        self.restore(Memory())
        self.drive(observation)
        self._finish_saving()
        if not self._stack.period:
            find_rate(self.ticker, ticks)
        self.take_ignored()

    def restore(self, memory: Memory) -> Mismatch | None:
        """Bring the stack to `memory.step`, and say if it strayed from the answers on the way."""
        first = memory.step - len(memory.turns)
        self._finish_saving()
        if self._stack.restore == "replay" and self._stack.reset == "restart" and self._has_driven:
            self.restart()
        self.ticker.set_ticks(self._pace.ticks)
        self.timeline.begin(first, memory.saved.epoch if memory.saved else 0)
        self.exchange.jump_to(self.timeline.advance_to(first, -1))
        self.recorder.begin()
        self._route, self._cruise = None, self._cruise if memory.cruise is None else memory.cruise
        self._start = self._start if memory.start is None else memory.start
        held = (memory.earlier or memory.held) if first else None
        self.turns, self._held, self._saved, self._next = [], {first: held}, {}, first
        if self._stack.resets_by_service:
            self.exchange.restorer.reset()
            self.exchange.send_latched()
        elif saved := memory.saved or self.initial:
            self.exchange.restorer.load(saved.states, self.timeline.epoch - saved.epoch)
            self._saved[first] = Saved(self.timeline.epoch, saved.states)
        mismatch = self.repeat(memory.turns)
        # The rollout goes on from what was recorded, even if the stack has just strayed from it.
        self.turns, self._held[memory.step] = list(memory.turns), memory.held
        self.ticker.useless.clear()
        self.ticker.counts.clear()
        return mismatch

    def repeat(self, turns: Iterable[RecordedStep]) -> Mismatch | None:
        """Feed recorded inputs from the present step on, and compare the answers."""
        steps, recorded, repeated = [], [], []
        for observation, command in turns:
            steps.append(self._next)
            recorded.append(command)
            repeated.append(self.drive(observation))
        return Mismatch.between(recorded, repeated, steps, self._stack.tolerance)

    def drive(self, observation: Observation) -> Command:
        """Show the stack the next step, and return what the vehicle is to do."""
        t = self._next
        self._alive()
        self._finish_saving()
        self._has_driven = True
        try:
            self.exchange.follow_graph()
            self._tell_route(t, observation)
            self.ticker.resume(self._held[t])
            command = self.ticker.step(t, observation)
        except RunError as error:
            raise RunError(f"At step {t}: {error}") from error
        if self._stack.restore == "snapshot":
            self.exchange.settle_answering()
            self.exchange.restorer.start_saving()
            self._saving = True
        self._next = t + 1
        self._held[t + 1] = self.ticker.held()
        self.turns.append(RecordedStep(observation, command))
        return command

    def end_rollout(self) -> None:
        """Call it once the rollout's snapshots have been taken."""
        self._finish_saving()
        try:
            self.ticker.resume(self._held[self._next])
            self.ticker.await_recovery(self._next)
        except RunError as error:
            raise RunError(f"After step {self._next - 1}: {error}") from error

    def turns_since(self, step: int) -> list[RecordedStep]:
        return self.turns[len(self.turns) - (self._next - step) :]

    def held(self, step: int) -> Held | None:
        return self._held[step]

    def memory(self, step: int) -> Memory:
        """Return how this rollout stood just before `step`."""
        held = self._held[step]
        if self._stack.restore == "snapshot":
            self._finish_saving()
            return Memory(step, [], held, self._saved[step], self._cruise, None, self._start)
        # A stateless stack is asked again for its last answer, so its claim is tested all along.
        first = held.step if held and self._stack.restore == "stateless" else 0
        offset = self._next - len(self.turns)
        turns = self.turns[first - offset : step - offset]
        return Memory(step, turns, held, None, self._cruise, self._held.get(first), self._start)

    def take_ignored(self) -> Counter[str]:
        """Return how many messages on the answer's topic were ignored since the last call."""
        inbox = self.exchange.inboxes[0]
        ignored, inbox.ignored = inbox.ignored, Counter()
        return ignored

    def close(self) -> None:
        # The stack goes first. A new link never hears of it, however it has ended.
        processes, link, self._processes, self._link = self._processes, self._link, None, None
        if processes:
            processes.close()
        if link:
            link.close()

    def _tell_route(self, t: int, observation: Observation) -> None:
        """Send what is latched again, for this rollout's road, set speed and ego."""
        if self._setpoints is None:
            return
        state = self._setpoints.reset(1)
        if self._cruise is not None:
            state["setpoint"][0, SET_SPEED] = self._cruise
        self._cruise = float(
            self._setpoints.step(state, t, observation.vehicles[None])[1][0, SET_SPEED]
        )
        ego = observation.vehicles[col.EGO]
        self._start = ego.copy() if t == 0 or self._start is None else self._start
        road = int(road_number(ego[col.S]))
        if (route := (road, self._cruise)) != self._route:
            if self._route is None:
                self._inputs.set_start(self._start)
            self._route = route
            self._inputs.set_route(road, self._cruise)
            self.exchange.send_latched()

    def _finish_saving(self) -> None:
        if self._saving:
            self._saving = False
            self._saved[self._next] = Saved(
                self.timeline.epoch, self.exchange.restorer.finish_saving()
            )

    def _watchdog(self) -> None:
        self._alive()
        if self.cancelled.is_set():
            raise RunError("The run is ending.")
        if self._processes and (how := self._processes.exits().get(_PROCESS)):
            kind = InputError if how.startswith("could not be started") else RunError
            raise kind(
                f"The stack's process {how}. stack.command: {shlex.join(self._stack.command)}"
            )


def _object_writer(setting: Setting) -> ObjectWriter:
    if setting.stack.profile == "plain":
        return PlainObjects(setting)
    tracked = setting.stack.objects == "tracks"
    return autoware.PredictedObjects(setting) if tracked else autoware.DetectedObjects(setting)
