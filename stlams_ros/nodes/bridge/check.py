"""The trials before a long run. They follow one rollout that the first copy has just driven."""

import time
from typing import Any

from stlams_ros.errors import InputError, RunError
from stlams_ros.nodes.bridge import inbox as reasons
from stlams_ros.nodes.bridge.copies import StackCopies
from stlams_ros.nodes.bridge.memory import Memory, Mismatch, RecordedStep
from stlams_ros.nodes.bridge.stack_copy import StackCopy
from stlams_ros.nodes.bridge.wiring import type_name

_QUIET_SECONDS = 0.3


def check_stack(stacks: StackCopies) -> tuple[dict[str, Any], Mismatch | None]:
    """Return the findings and how a repeat differed. Raise if `stack.restore` cannot work."""
    first, restore = stacks.copies[0], stacks.setting.stack.restore
    turns = list(first.turns)
    _refuse_a_useless_stack(first, len(turns))
    _refuse_unprompted_answers(first)
    findings = _wiring(stacks)
    branches = sorted({len(turns) * quarter // 4 for quarter in (1, 2, 3)} - {0})
    # Through bytes, as in the run itself.
    memories = [Memory.from_bytes(first.memory(step).to_bytes()) for step in branches]
    repeats = stacks.each(_repeat_all, stacks.copies, [turns] * len(stacks.copies))
    mismatch = next((mismatch for mismatch, _, _ in repeats if mismatch), None)
    if restore == "stateless":
        mismatch = mismatch or _in_reverse(first, turns)
        if mismatch:
            raise not_stateless(mismatch)
    if restore == "snapshot" and not mismatch:
        _refuse_partial_snapshots(stacks.copies[-1], memories, turns)
    for copy in stacks.copies:
        copy.take_ignored()
    findings |= {
        "restore_seconds": max(seconds for _, seconds, _ in repeats),
        "stack_step_seconds": max(seconds for _, _, seconds in repeats) / max(len(turns), 1),
        "mismatch": mismatch._asdict() if mismatch else None,
    }
    return findings, mismatch


def not_stateless(mismatch: Mismatch) -> InputError:
    return InputError(
        "stack.restore is `stateless`, but the stack remembers something or draws random numbers: "
        f"given the same inputs again, {mismatch}. Use `replay` or `snapshot`."
    )


def _refuse_a_useless_stack(copy: StackCopy, steps: int) -> None:
    if steps and len(copy.useless) == steps:
        raise RunError(
            f"The stack gave no usable answer in a whole rollout: the first {copy.useless[0][1]}."
        )


def _refuse_unprompted_answers(copy: StackCopy) -> None:
    """A stack that repeats itself in wall time, with no stamps, cannot be held in lockstep."""
    inbox = copy.exchange.inboxes[0]
    if inbox.by_stamp:
        return
    before = inbox.ignored.total()
    copy.exchange.listen(_QUIET_SECONDS)
    if inbox.ignored.total() > before:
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


def _in_reverse(copy: StackCopy, turns: list[RecordedStep]) -> Mismatch | None:
    """Ask for each answer again, after the wrong past."""
    for t in reversed(range(len(turns))):
        if copy.timeline.is_due(t) and (mismatch := copy.restore(Memory(t + 1, [turns[t]]))):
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
    ]
    writer = wiring.writers[inbox.topic][0]
    return {
        "copies": [str(one.place) for one in stacks.copies],
        "inputs": inputs,
        "answer": {"topic": inbox.topic, "type": writer.kind, "nodes": [writer.node]},
        "matched_by": "stamp" if inbox.by_stamp else "order",
        "ignored": dict(inbox.ignored),
        "invalid_answers": len(copy.useless),
        "notes": _notes(stacks),
    }


def _notes(stacks: StackCopies) -> list[str]:
    exchange, stack = stacks.copies[0].exchange, stacks.setting.stack
    wiring, topics = exchange.wiring, exchange.survey.topics
    notes = []
    if not wiring.readers[topics["objects"]]:
        notes.append(f"Nothing subscribes to {topics['objects']}: the stack sees no other vehicle.")
    if wiring.writers[topics["answer"]][0].best_effort or stack.qos.reliability == "best_effort":
        notes.append("Messages travel as best effort: one that is lost ends the run.")
    if exchange.unconfirmed and stack.trigger != "all":
        notes.append(
            f"No barrier at {', '.join(exchange.unconfirmed)}: inputs are known to have arrived, "
            "not to have been read. That is slower, and a busy stack may act on old ones."
        )
    if exchange.inboxes[0].ignored[reasons.EARLY]:
        notes.append(f"Answers that came before the {stack.trigger} (stack.trigger) are ignored.")
    return notes
