"""Whether a noisy planner and controller on timers get the probability that their laws have.

The stack is the tests' own: two processes at 10 and 50 Hz, silent at first, and restarted for each
rollout. Its config gives a command, a trigger and a reset. The truth is from a plain Python loop.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml
from table import Row

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))

from support import braking_laws as laws
from support.bridge import TIMER_STACK, standing_car

_NOISE, _LEAST_GAP = 1.0, 2.6  # m


def estimate(folder: Path, rollouts: int) -> dict:
    command = ["{python}", TIMER_STACK, "apart", f"noise={_NOISE}", "{ros_args}"]
    keys = {
        "spec": f"always (forall o: gap(o) > {_LEAST_GAP})",
        "stack": {"command": command, "trigger": "clock", "reset": "restart"},
    }
    config = folder / "stack.yaml"
    config.write_text(yaml.safe_dump(standing_car(folder) | keys))
    words = ["estimate", str(config), f"--rollouts={rollouts}", f"--out={folder / 'run'}", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "stlams_ros", *words], stdout=subprocess.PIPE, check=True
    )
    return dict(json.loads(done.stdout))


def measure(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        result = estimate(Path(folder), 20 if quick else 300)
    truth, _ = laws.probability_without_ros(_LEAST_GAP, _NOISE, 10_000 if quick else 100_000)
    return [
        Row("without ROS", truth, ""),
        Row(f"through the bridge, by {result['method']}", result["probability"], ""),
        Row("its 95 % interval, from", result["interval"][0], ""),
        Row("to", result["interval"][1], ""),
        Row("a rollout, with its restart", result["seconds"] / result["rollouts"], "s"),
    ]
