"""The check's findings in words, with the length that the run is expected to have."""

import math
from typing import Any

from stlams_ros.config.schema import Config
from stlams_ros.nodes.bridge.memory import Mismatch
from stlams_ros.sampling.methods import METHODS

CHECK_KEY = "stack_check"
_PILOT_ROLLOUTS, _PILOT_CLONES = 100, 200  # roughly, for the automatic score
_PROBABILITIES = (1e-2, 1e-4, 1e-6)
_TRIALS = {
    "snapshot": "from the start and from snapshots",
    "replay": "after a reset",
    "stateless": "in order and in reverse",
}


def expected_seconds(findings: dict[str, Any], config: Config, steps: int) -> dict[str, float]:
    """Return the run's length for some probabilities, if every copy has a core of its own.

    Splitting makes about n ln(1 / p) clones, which branch half way on average.
    """
    sampling, stack = config.sampling, config.stack
    restore, loop = findings["restore_seconds"], findings["step_seconds"]
    replayed = findings["stack_step_seconds"] if stack.restore == "replay" else 0.0
    rollout, clone = restore + steps * loop, restore + steps * (loop + replayed) / 2
    n = sampling.n * sampling.repeats
    method = METHODS[sampling.method]
    if sampling.method == "auto" and findings["mismatch"]:
        method = METHODS["subset"]
    if sampling.rollouts or not method.branches:
        seconds = {
            f"{p:g}": (sampling.rollouts or method.usual_rollouts(n, p)) * rollout / stack.copies
            for p in _PROBABILITIES
        }
        return seconds if len(set(seconds.values())) > 1 else {"any": max(seconds.values())}
    pilot = _PILOT_ROLLOUTS * rollout + _PILOT_CLONES * clone if sampling.score == "auto" else 0.0
    return {
        f"{p:g}": (pilot + n * (rollout - math.log(p) * clone)) / stack.copies
        for p in _PROBABILITIES
    }


def describe_check(findings: dict[str, Any], config: Config) -> str:
    rows = [("copy", place) for place in findings["copies"]]
    rows += [("sent", _connection(one, "to")) for one in findings["inputs"]]
    rows += [
        ("answer", f"{_connection(findings['answer'], 'from')}, by {findings['matched_by']}"),
        ("QoS", "no mismatch"),
        ("clock", _clock(findings)),
        ("driven", f"{findings['metres_driven']:.0f} m in the check's rollout"),
        ("a step", _step_time(findings)),
        ("repeatable", _repeatability(findings, config)),
        ("expected", _expectation(findings, config)),
    ]
    if ignored := findings["ignored"]:
        rows.append(("ignored", ", ".join(f"{n} {why} answer(s)" for why, n in ignored.items())))
    if findings["invalid_answers"]:
        rows.append(("invalid", f"{findings['invalid_answers']} step(s) fell back to braking"))
    if findings["held_commands"]:
        rows.append(("silent", f"{findings['held_commands']} time(s): the last command held"))
    rows += [("note", note) for note in findings["notes"]]
    rows += [("WARNING", text) for text in findings["warnings"]]
    return "\n".join(["Check of the stack:", *(f"  {name:<11} {text}" for name, text in rows)])


def _connection(connection: dict[str, Any], direction: str) -> str:
    nodes = ", ".join(connection["nodes"]) or "nobody"
    return f"{connection['topic']} ({connection['type'].replace('/msg/', '/')}) {direction} {nodes}"


def _clock(findings: dict[str, Any]) -> str:
    parts = [f"ticks of {1e3 * findings['tick']:.4g} ms"]
    if findings["period"]:
        parts.append(f"an answer every {1e3 * findings['period']:.4g} ms")
    warm_up = findings["warm_up"]
    return "; ".join([*parts, f"a warm-up of {warm_up:.3g} s" if warm_up else "no warm-up"])


def _step_time(findings: dict[str, Any]) -> str:
    whole, stack = 1e3 * findings["step_seconds"], 1e3 * findings["stack_step_seconds"]
    restore = 1e3 * findings["restore_seconds"]
    return f"{whole:.1f} ms; stack and bridge alone {stack:.1f} ms; a restore {restore:.1f} ms"


def _repeatability(findings: dict[str, Any], config: Config) -> str:
    if findings["mismatch"]:
        return f"NO: given the same inputs again, {Mismatch(**findings['mismatch'])}"
    return f"yes, {_TRIALS[config.stack.restore]}"


def _expectation(findings: dict[str, Any], config: Config) -> str:
    seconds = findings["expected_seconds"]
    parts = [
        _duration(time) + ("" if p == "any" else f" if p = {p}") for p, time in seconds.items()
    ]
    more = "; less if rollouts end early"
    more += "; longer if `precision` adds repeats" if config.sampling.precision else ""
    if config.sampling.method == "auto" and not (config.sampling.rollouts or findings["mismatch"]):
        more += "; up to 4 times that if the pilot does not choose splitting. --rollouts caps it"
    return f"about {', '.join(parts)}{more}"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
