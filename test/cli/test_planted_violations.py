"""However a recorder has delayed, bunched or split the values, none of them goes unjudged."""

from itertools import pairwise

import numpy as np
import pytest
from rosbags.rosbag2 import StoragePlugin
from support.traces import monitor, numbers, write_split_bag  # noqa: F401

SPECS = [
    "always (speed < 30 and gap > 5)",
    "not eventually (speed >= 30 or gap <= 5)",
    "always (speed < 30) and always historically[0,1] (gap > 5)",
]


def recorded_times(rng):
    """Up to a second late in beginning, with jitter, and with stalls that end in bursts."""
    period = rng.choice([0.02, 0.05, 0.1])
    times = np.arange(rng.choice([0, rng.uniform(0, 1)]), 2.5, period)
    times += rng.exponential(period * rng.choice([0.02, 0.3]), len(times))
    for start in rng.uniform(0, 2, rng.integers(3)):
        end = start + period * rng.uniform(1, 4)
        times[(start < times) & (times < end)] = end
    return np.maximum.accumulate(times)


def as_table(signals):
    rows = [
        (time, f"{time:.9f},{value}," if name == "speed" else f"{time:.9f},,{value}")
        for name, series in signals.items()
        for time, value in zip(*series, strict=True)
    ]
    return "\n".join(["time,speed,gap", *(row for _, row in sorted(rows, key=lambda row: row[0]))])


def as_bag(signals, folder, rng):
    records = [one for name, series in signals.items() for one in numbers(f"/{name}", *series)]
    records.sort(key=lambda record: record[0])
    cuts = [0, *sorted(rng.choice(len(records) - 1, rng.integers(3), replace=False) + 1), None]
    pieces = [records[first:end] for first, end in pairwise(cuts)]
    return write_split_bag(folder, pieces, list(StoragePlugin)[rng.integers(2)])


@pytest.mark.parametrize(("form", "cases"), [("table", 120), ("bag", 20)])
def test_a_violation_planted_anywhere_is_found(monitor, tmp_path, form, cases):
    rng = np.random.default_rng(0)
    for case in range(cases):
        signals = {}
        for name, usual in (("speed", 20), ("gap", 15)):
            times = recorded_times(rng)
            signals[name] = times, usual + rng.integers(3, size=len(times)).astype(float)
        planted = case % 5 > 0  # the others show that not everything is called a violation
        if planted:
            name, value = [("speed", 35), ("gap", 0)][rng.integers(2)]
            values = signals[name][1]
            values[rng.choice([0, -1, *rng.integers(len(values), size=4)])] = value
        trace = as_table(signals) if form == "table" else as_bag(signals, tmp_path / str(case), rng)
        options = ["--skip-nan", "--json", *[[], ["--dt", "0.1"], ["--dt", "1"]][rng.integers(3)]]
        spec = SPECS[rng.integers(3 if planted else 2)]
        status, out, err = monitor(spec, trace, *options, *([] if planted else ["--max-gap", "2"]))
        assert status == planted, (case, err)
        assert out["robustness"] == out["prefixes"][-1] == (-5 if planted else 8), case
