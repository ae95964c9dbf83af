"""The trials before a long run. They follow one rollout that the first copy has just driven."""

import time
from typing import Any

from stlams_ros.errors import InputError, RunError
from stlams_ros.nodes.bridge import inbox as reasons
from stlams_ros.nodes.bridge.conduct import check_conduct, drive_at_a_car, metres_driven
from stlams_ros.nodes.bridge.copies import StackCopies
from stlams_ros.nodes.bridge.memory import Held, Memory, Mismatch, RecordedStep
from stlams_ros.nodes.bridge.stack_copy import StackCopy
from stlams_ros.nodes.bridge.ticks import HELD, WARM_UP
from stlams_ros.nodes.bridge.wiring import type_name

_QUIET_SECONDS = 0.3
_ALWAYS_LISTED = ("clock", "odometry", "objects", "lanes", "acceleration", "steering")


def check_stack(stacks: StackCopies) -> tuple[dict[str, Any], Mismatch | None]:
    """Return the findings and how a repeat differed. Raise if `stack.restore` cannot work."""
    first, restore = stacks.copies[0], stacks.setting.stack.restore
    turns = list(first.turns)
    _refuse_a_useless_stack(first, len(turns))
    _refuse_unprompted_answers(first)
    findings = _wiring(stacks)
    helds = [first.held(t) for t in range(len(turns) + 1)]
    branches = sorted({len(turns) * quarter // 4 for quarter in (1, 2, 3)} - {0})
    # Through bytes, as in the run itself.
    memories = [Memory.from_bytes(first.memory(step).to_bytes()) for step in branches]
    repeats = stacks.each(_repeat_all, stacks.copies, [turns] * len(stacks.copies))
    mismatch = next((mismatch for mismatch, _, _ in repeats if mismatch), None)
    # Chance of its own may show only once the stack has something to react to.
    if (blocked := drive_at_a_car(first, stacks.setting, turns)) and not mismatch:
        mismatch = _repeat_all(first, blocked)[0]
    if restore == "stateless":
        mismatch = mismatch or _in_reverse(first, turns, helds)
        if mismatch:
            raise not_stateless(mismatch)
    if restore == "snapshot" and not mismatch:
        _refuse_partial_snapshots(stacks.copies[-1], memories, turns)
    warnings = check_conduct(first, stacks.setting, turns, blocked, is_noisy=mismatch is not None)
    if unheard := first.recorder.unheard:
        warnings.append(f"Nothing publishes {', '.join(unheard)} (stack.record).")
    for copy in stacks.copies:
        copy.take_ignored()
    findings |= {
        "restore_seconds": max(seconds for _, seconds, _ in repeats),
        "stack_step_seconds": max(seconds for _, _, seconds in repeats) / max(len(turns), 1),
        "metres_driven": metres_driven(turns),
        "warnings": warnings,
        "mismatch": mismatch._asdict() if mismatch else None,
    }
    return findings, mismatch


def not_stateless(mismatch: Mismatch) -> InputError:
    return InputError(
        "stack.restore is `stateless`, but the stack remembers something or draws random numbers: "
        f"given the same inputs again, {mismatch}. Use `replay` or `snapshot`."
    )


def _refuse_a_useless_stack(copy: StackCopy, steps: int) -> None:
    if steps and len(useless := copy.ticker.useless) == steps:
        raise RunError(
            f"The stack gave no usable answer in a whole rollout: the first {useless[0][1]}."
        )


def _refuse_unprompted_answers(copy: StackCopy) -> None:
    """A stack that repeats itself in wall time, with no stamps, cannot be held in lockstep."""
    inbox = copy.exchange.inboxes[0]
    if not inbox.by_stamp and copy.exchange.unasked(_QUIET_SECONDS):
        raise RunError(
            f"The stack publishes on {inbox.topic} unasked, and no stamp says which step a message "
            "answers. Run it under use_sim_time, and stamp its answers."
        )


def _repeat_all(copy: StackCopy, turns: list[RecordedStep]) -> tuple[Mismatch | None, float, float]:
    """Return the mismatch, and the seconds that restoring and driving took."""
    began = time.perf_counter()
    copy.restore(Memory())
    restored = time.perf_counter()
    return copy.repeat(turns), restored - began, time.perf_counter() - restored


def _in_reverse(
    copy: StackCopy, turns: list[RecordedStep], helds: list[Held | None]
) -> Mismatch | None:
    """Ask for each answer again, after the wrong past."""
    for t in reversed(range(len(turns))):
        held = helds[t + 1]
        memory = Memory(t + 1, [turns[t]], held, earlier=helds[t])
        if held and held.step == t and (mismatch := copy.restore(memory)):
            return mismatch
    return None


def _refuse_partial_snapshots(
    copy: StackCopy, memories: list[Memory], turns: list[RecordedStep]
) -> None:
    for memory in memories:
        copy.restore(memory)
        if mismatch := copy.repeat(turns[memory.step :]):
            raise InputError(
                "The stack's snapshot leaves something out. It repeats a rollout from the start, "
                f"but after loading the state of step {memory.step}, {mismatch}. Save all that it "
                "remembers, and add the time shift to stored times; or use `stack.restore: replay`."
            )


def _wiring(stacks: StackCopies) -> dict[str, Any]:
    copy = stacks.copies[0]
    exchange, topics = copy.exchange, copy.exchange.survey.topics
    wiring, inbox = exchange.wiring, exchange.inboxes[0]
    inputs = [
        {
            "topic": topics[key],
            "type": type_name(message),
            "nodes": [peer.node for peer in wiring.readers[topics[key]]],
        }
        for key, message in exchange.messages.items()
        if key in _ALWAYS_LISTED or wiring.readers[topics[key]]
    ]
    writer = wiring.writers[inbox.topic][0]
    pace, stack, dt = stacks.pace, stacks.setting.stack, stacks.setting.vehicle.dt
    return {
        "copies": [str(one.place) for one in stacks.copies],
        "inputs": inputs,
        "answer": {"topic": inbox.topic, "type": writer.kind, "nodes": [writer.node]},
        "matched_by": "stamp" if inbox.by_stamp else "order",
        "ignored": dict(inbox.ignored),
        "invalid_answers": len(copy.ticker.useless),
        "tick": dt / pace.ticks,
        "period": stack.period or pace.periods.get(0, 0) * dt / pace.ticks or None,
        "warm_up": copy.ticker.counts[WARM_UP] * dt,
        "held_commands": copy.ticker.counts[HELD],
        "notes": _notes(stacks),
    }


def _order_notes(stacks: StackCopies) -> list[str]:
    exchange, stack = stacks.copies[0].exchange, stacks.setting.stack
    others = [node for node in exchange.readers["clock"] if node != exchange.answering]
    if stack.trigger != "clock" or not others:
        return []
    notes = [
        f"{exchange.answering} ticks first, and has the others' output from the next tick on."
        if exchange.answering in exchange.readers["first_clock"]
        else f"Timers of {exchange.answering} and of the other nodes that fire at one instant "
        f"race. To order them, remap its /clock to {exchange.survey.topics['first_clock']}."
    ]
    awaited = {peer.node for peers in exchange.wiring.writers.values() for peer in peers}
    if loose := [one for one in others if one in exchange.barrier.threaded and one not in awaited]:
        notes.append(
            f"A thread reads the clock of {', '.join(loose)}, so a tick may end before their "
            "timers fire. List what those publish in stack.wait_for."
        )
    return notes


def _notes(stacks: StackCopies) -> list[str]:
    exchange, stack = stacks.copies[0].exchange, stacks.setting.stack
    wiring, topics = exchange.wiring, exchange.survey.topics
    notes = [*stacks.pace.notes, *_order_notes(stacks)]
    if not wiring.readers[topics["objects"]]:
        notes.append(f"Nothing subscribes to {topics['objects']}: the stack sees no other vehicle.")
    if wiring.writers[topics["answer"]][0].best_effort or stack.qos.reliability == "best_effort":
        notes.append("Messages travel as best effort: one that is lost ends the run.")
    if (unconfirmed := exchange.barrier.unconfirmed) and stack.trigger != "all":
        notes.append(
            f"No barrier at {', '.join(unconfirmed)}: inputs are known to have arrived, "
            "not to have been read. That is slower, and a busy stack may act on old ones."
        )
    if exchange.inboxes[0].ignored[reasons.EARLY]:
        notes.append(f"Answers that came before the {stack.trigger} (stack.trigger) are ignored.")
    return notes
