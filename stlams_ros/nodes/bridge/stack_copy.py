"""One copy of the stack. It drives one rollout at a time, from its branch point to its end."""

import shlex
import threading
from collections import Counter
from collections.abc import Callable, Iterable

from stlams_ros.driving import columns as col
from stlams_ros.driving.planner.setpoint import SET_SPEED, Setpoints
from stlams_ros.driving.road import road_number
from stlams_ros.errors import InputError, RunError
from stlams_ros.nodes.bridge import autoware
from stlams_ros.nodes.bridge.exchange import Exchange
from stlams_ros.nodes.bridge.follower import UselessAnswer
from stlams_ros.nodes.bridge.inputs import Inputs, ObjectWriter, PlainObjects, Setting
from stlams_ros.nodes.bridge.link import Link
from stlams_ros.nodes.bridge.memory import Command, Held, Memory, Mismatch, RecordedStep, Saved
from stlams_ros.nodes.bridge.observation import Observation
from stlams_ros.nodes.bridge.places import Place, clock_mark, command_for
from stlams_ros.nodes.bridge.timeline import Timeline
from stlams_ros.nodes.bridge.wiring import Wiring
from stlams_ros.nodes.processes import Processes

_PROCESS = "stack"


class StackCopy:
    """`launch`, `connect`, then for each rollout `restore` and a `drive` a step."""

    exchange: Exchange

    def __init__(
        self, setting: Setting, place: Place, braking: float, alive: Callable[[], None]
    ) -> None:
        """`braking` is the fallback's, in m/s². `alive` is called while the stack is awaited."""
        self.place, self._setting, self._stack = place, setting, setting.stack
        self._braking, self._alive = braking, alive
        self._inputs = Inputs(setting, _object_writer(setting))
        stack = setting.stack
        self.timeline = Timeline(setting.vehicle.dt, stack.period, clock_mark(stack, place))
        self.initial: Saved | None = None  # what every fresh rollout starts from
        self.turns: list[RecordedStep] = []  # of this rollout, with those that were fed again
        self.useless: list[tuple[int, str]] = []  # steps with no usable answer, and why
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
        self._route: tuple[int, float] | None = None  # as the stack was last told

    def launch(self) -> None:
        """Start the process, if it is ours to start, and do not wait for it."""
        if self._stack.command:
            self._processes = Processes({_PROCESS: command_for(self._stack, self.place)})

    def connect(self) -> None:
        self._link = Link(self.place, self._watchdog)
        self.exchange = Exchange(self._link, self._setting, self.place, self._inputs)
        self.exchange.connect(self._wiring)
        self._wiring, self._has_driven = self.exchange.wiring, False
        if self._stack.restore == "snapshot":
            self.timeline.begin(0)  # not yet published: a tick would make its timers fire
            self.exchange.start_saving()
            self.initial = Saved(self.timeline.epoch, self.exchange.finish_saving())

    def restore(self, memory: Memory) -> Mismatch | None:
        """Bring the stack to `memory.step`, and say if it strayed from the answers on the way."""
        first = memory.step - len(memory.turns)
        self._finish_saving()
        restarts = self._stack.restore == "replay" and self._stack.reset == "restart"
        if restarts and self._has_driven:
            self.close()
            self.launch()
            self.connect()
        self._jump_to(first)
        self._route, self._cruise = None, self._cruise if memory.cruise is None else memory.cruise
        self.turns, self._held, self._saved = [], {first: memory.held}, {}
        if self._stack.resets_by_service:
            self.exchange.reset()
        elif saved := memory.saved or self.initial:
            self.exchange.load(saved.states, self.timeline.epoch - saved.epoch)
            self._saved[first] = Saved(self.timeline.epoch, saved.states)
        mismatch = self.repeat(memory.turns)
        # The rollout goes on from what was recorded, even if the stack has just strayed from it.
        self.turns, self._held[memory.step] = list(memory.turns), memory.held
        self.useless = []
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
            self._tell_route(t, observation)
            now = self.timeline.advance_to(t)
            values = self.exchange.step(now, observation, self.timeline.is_due(t))
        except RunError as error:
            raise RunError(f"At step {t}: {error}") from error
        if self._stack.restore == "snapshot":
            self.exchange.start_saving()
            self._saving = True
        self._next = t + 1
        held = self._held[t + 1] = self._held[t] if values is None else Held(t, values)
        assert held is not None, "step 0 is always due"
        command = self._command(held, t, observation)
        self.turns.append(RecordedStep(observation, command))
        return command

    def memory(self, step: int) -> Memory:
        """Return how this rollout stood just before `step`."""
        held = self._held[step]
        if self._stack.restore == "snapshot":
            self._finish_saving()
            return Memory(step, [], held, self._saved[step], self._cruise)
        # A stateless stack is asked again for its last answer, so its claim is tested all along.
        first = held.step if held and self._stack.restore == "stateless" else 0
        offset = self._next - len(self.turns)
        return Memory(step, self.turns[first - offset : step - offset], held, cruise=self._cruise)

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
        """Send the lanes again where this rollout's road or set speed is new to the stack."""
        if self._setpoints is None:
            return
        state = self._setpoints.reset(1)
        if self._cruise is not None:
            state["setpoint"][0, SET_SPEED] = self._cruise
        self._cruise = float(
            self._setpoints.step(state, t, observation.vehicles[None])[1][0, SET_SPEED]
        )
        route = int(road_number(observation.vehicles[col.EGO, col.S])), self._cruise
        if route != self._route:
            self._route = route
            self._inputs.set_route(*route)
            self.exchange.send_lanes()

    def _jump_to(self, t: int) -> None:
        self.timeline.begin(t)
        self.exchange.jump_to(self.timeline.advance_to(t - 1))
        self._next = t

    def _finish_saving(self) -> None:
        if self._saving:
            self._saving = False
            self._saved[self._next] = Saved(self.timeline.epoch, self.exchange.finish_saving())

    def _command(self, held: Held, t: int, observation: Observation) -> Command:
        vehicle, ego = self._inputs.vehicle, observation.vehicles[col.EGO].tolist()
        age = (t - held.step) * vehicle.dt
        try:
            return (*self.exchange.answer_type.action(held.values, age, ego, vehicle), 0.0)
        except UselessAnswer as cause:
            if self._stack.on_invalid == "stop":
                raise RunError(
                    f"At step {t}: the stack's answer {cause} (stack.on_invalid is `stop`)."
                ) from None
            self.useless.append((t, str(cause)))
            return -self._braking, 0.0, 1.0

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
