"""One step of a rollout, tick by tick: the warm-up, which answers are due, and holding the last."""

import math
import time
from collections import Counter

import numpy as np

from stlams_ros.driving import columns as col
from stlams_ros.errors import RunError
from stlams_ros.nodes.bridge.engagement import Engagement
from stlams_ros.nodes.bridge.exchange import Exchange
from stlams_ros.nodes.bridge.follower import UselessAnswer
from stlams_ros.nodes.bridge.inbox import LATE
from stlams_ros.nodes.bridge.inputs import Inputs, Setting
from stlams_ros.nodes.bridge.memory import Command, Held
from stlams_ros.nodes.bridge.motion import Actuator, as_one_step, moved
from stlams_ros.nodes.bridge.observation import Action, Observation
from stlams_ros.nodes.bridge.pace import Pace
from stlams_ros.nodes.bridge.timeline import Timeline

HELD, WARM_UP = "stack_commands_held", "stack_warm_up_steps"
_LONGEST_STEP = 1.0  # s of wall time; more means that the stack was at work, or we were stopped


class Ticker:
    """Call `resume` and then `step` for each step. Ticks are counted from the rollout's start."""

    exchange: Exchange
    engagements: list[Engagement]

    def __init__(
        self, setting: Setting, inputs: Inputs, timeline: Timeline, pace: Pace, braking: float
    ) -> None:
        self._stack, self._dt = setting.stack, setting.vehicle.dt
        self._handover = setting.handover
        self._inputs, self.timeline, self.pace, self._braking = inputs, timeline, pace, braking
        self.counts: Counter[str] = Counter()
        self.useless: list[tuple[int, str]] = []  # steps with no usable answer, and why
        self.shift = 0.0, 0.0  # of the last step: see `motion`
        self.set_ticks(1)

    def set_ticks(self, ticks: int) -> None:
        self.timeline.set_ticks(ticks, self.pace.periods.values())
        self._inputs.vehicle = self._inputs.vehicle._replace(dt=self._dt / ticks)
        stack = self._stack
        self._actuator = Actuator(stack.actuator_delay, stack.actuator_lag, self._dt / ticks)

    def resume(self, held: Held | None) -> None:
        """Go on from what `held` returned, or from the start."""
        self._values: np.ndarray | None = None
        self._heard: dict[int, int] = {}  # the tick of each inbox's last message
        self._excess = 0.0, 0.0
        if held is not None:
            self._values, self._excess = held.values, held.excess
            heard = held.heard or (held.step,) * len(self.exchange.inboxes)
            self._heard = {i: round(step * self.timeline.ticks) for i, step in enumerate(heard)}
            self._actuator.restore(held.actuator)

    def held(self) -> Held:
        assert self._values is not None, "the warm-up ends with an answer"
        heard = tuple(self._heard[i] / self.timeline.ticks for i in sorted(self._heard))
        step = max(math.floor(heard[0]), 0)
        return Held(step, self._values, heard, self._excess, self._actuator.state())

    def step(self, t: int, observation: Observation) -> Command:
        """Show the stack step t and its ticks, and return what the vehicle does on average."""
        ticks, vehicle = self.timeline.ticks, self._inputs.vehicle
        start = observation.vehicles[col.EGO].tolist()
        before = start[col.ACCELERATION], start[col.YAW_RATE]  # means over the last step
        ego = list(start)
        ego[col.ACCELERATION] += self._excess[0]
        ego[col.YAW_RATE] += self._excess[1]
        self._inputs.set_objects(observation)
        is_scripted, fell_back = t < self._handover, False
        for tick in range(ticks):
            coasts = is_scripted and tick > 0
            self._inputs.set_ego(
                moved(start, before, tick * vehicle.dt, vehicle) if coasts else ego
            )
            if t == tick == 0:
                self.warm_up()
                self._actuator.start(before)
            else:
                self._tick(t * ticks + tick)
            try:
                action = self._action(t * ticks + tick, ego)
            except UselessAnswer as cause:
                self._note_useless(t, cause, is_first=not fell_back)
                action, fell_back = (-self._braking, 0.0), True
            if ticks == 1 and self._actuator.is_ideal:
                return *action, float(fell_back)
            ego = moved(ego, self._actuator.apply(action, vehicle), vehicle.dt, vehicle)
        mean, self.shift = as_one_step(start, ego, self._dt, vehicle)
        if not is_scripted:
            self._excess = ego[col.ACCELERATION] - mean[0], ego[col.YAW_RATE] - mean[1]
        return *mean, float(fell_back)

    def warm_up(self) -> None:
        """Show step 0 again and again, ever later, until the stack answers and is engaged."""
        exchange, ticks, timeout = self.exchange, self.timeline.ticks, self._stack.timeout
        for one in self.engagements:
            one.forget()
        late = exchange.inboxes[0].ignored[LATE]
        steps, waited, looked = 0, 0.0, time.monotonic()
        while True:
            missing = [text for one in self.engagements if (text := one.missing())]
            is_early = steps * self._dt < self._stack.warm_up - 1e-9
            # Most stacks need no warm-up, and a slow first answer must not be taken for one.
            expected = not (missing or is_early or steps or self.pace.warms_up)
            self._show(0, [self._long_wait if expected else w for w in self._warm_up_waits(0)])
            silent = [one for i, one in enumerate(exchange.inboxes) if i not in self._heard]
            if not (missing or is_early or silent):
                # Until it woke, the stack was not waited for.
                exchange.inboxes[0].ignored -= Counter(
                    {LATE: exchange.inboxes[0].ignored[LATE] - late}
                )
                return
            self.pace.warms_up |= expected
            now = time.monotonic()
            waited, looked = waited + (not is_early) * min(now - looked, _LONGEST_STEP), now
            if waited > timeout:
                if not missing:
                    raise exchange.no_answer(silent[0])
                raise RunError(
                    f"The stack never got engaged: after {timeout:g} s (stack.timeout) and "
                    f"{steps * self._dt:g} s of its clock, {missing[0]}."
                )
            for tick in range(1, ticks):
                self._show(tick, self._warm_up_waits(tick))
            exchange.follow_graph()
            self.timeline.postpone()
            self._heard = {i: tick - ticks for i, tick in self._heard.items()}
            self.counts[WARM_UP] += 1
            steps += 1

    def await_recovery(self, t: int) -> None:
        """After a rollout that ended in silence, make sure that the stack has not hung."""
        tick, held = t * self.timeline.ticks, self.counts[HELD]
        while self._heard and self._has_missed(tick - 1):
            self._tick(tick)
            tick += 1
        self.counts[HELD] = held

    def _tick(self, tick: int) -> None:
        due = [self._is_due(i, tick) for i in range(len(self.exchange.inboxes))]
        waits = [math.inf if is_due else None for is_due in due]
        if due[0] and self._silent_for(tick) < self._stack.max_silence - 1e-9:
            waits[0] = self.pace.short_wait if self.pace.skips else self._long_wait
        self._show(tick, waits)
        if due[0] and self._heard.get(0) != tick:
            inbox = self.exchange.inboxes[0]
            # Holding would hide a wrong trigger, under which answers count only if they are slow.
            if inbox.was_early and self._stack.trigger != "clock":
                raise RunError(f"There is no answer on {inbox.topic}: {inbox.seen_instead()}")
            self.pace.skips = True
            self.counts[HELD] += 1

    def _show(self, tick: int, waits: list[float | None]) -> None:
        t, part = divmod(tick, self.timeline.ticks)
        now = self.timeline.advance_to(t, part)
        is_asleep = len(self._heard) < len(waits)
        self.exchange.tick(now, self.timeline.time_of(t), waits, sure=is_asleep)
        for i, inbox in enumerate(self.exchange.inboxes):
            if inbox.answer is not None:
                self._heard[i] = tick
        if self._heard.get(0) == tick:
            self._values = self.exchange.read(now)

    def _is_due(self, index: int, tick: int) -> bool:
        ticks, last = self.timeline.ticks, self._heard.get(index)
        if period := self.pace.periods.get(index):
            return last is None or (tick - last) % period == 0
        if index == 0 and self._stack.trigger in ("clock", "odometry"):
            if self._stack.period:
                return self.timeline.is_due(*divmod(tick, ticks), each_tick=True)
            if self._stack.trigger == "odometry":
                return True
        return tick % ticks == 0 and self.timeline.is_due(tick // ticks)

    def _has_missed(self, tick: int) -> bool:
        """Whether an answer has been due since the last one."""
        return any(self._is_due(0, one) for one in range(self._heard[0] + 1, tick + 1))

    def _silent_for(self, tick: int) -> float:
        """Return the seconds since the first answer that has not come."""
        seconds = self._dt / self.timeline.ticks
        usual = self.pace.periods.get(0, 0) * seconds or self._stack.period or self._dt
        return max((tick - self._heard.get(0, 0)) * seconds - usual, 0.0)

    @property
    def _long_wait(self) -> float:
        """For a stack that has never been silent. Without a barrier, it may well be at work."""
        share = 0.5 if self.exchange.barrier.unconfirmed else 0.1
        return max(share * self._stack.timeout, self.pace.short_wait)

    def _warm_up_waits(self, tick: int) -> list[float | None]:
        """A stack that sleeps is not waited for. One whose answers come late is awake."""
        waits: list[float | None] = []
        for i, inbox in enumerate(self.exchange.inboxes):
            awake = i in self._heard or inbox.is_late
            waits.append(self.pace.short_wait * awake if self._is_due(i, tick) else None)
        return waits

    def _action(self, tick: int, ego: list[float]) -> Action:
        assert self._values is not None, "the warm-up ends with an answer"
        age = (tick - self._heard[0]) / self.timeline.ticks * self._dt
        commanded = self._actuator.as_commanded(ego)
        return self.exchange.answer_type.action(self._values, age, commanded, self._inputs.vehicle)

    def _note_useless(self, t: int, cause: UselessAnswer, is_first: bool) -> None:
        if self._stack.on_invalid == "stop":
            raise RunError(f"the stack's answer {cause} (stack.on_invalid is `stop`).") from None
        if is_first:
            self.useless.append((t, str(cause)))
