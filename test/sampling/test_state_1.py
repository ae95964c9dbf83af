"""Every release must go on from the checkpoints of all earlier ones. Never write `state_1` again.

It holds each job's state in mid-run, and the estimates and steps that the job then ended with.
"""

from pathlib import Path

import numpy as np
import pytest
from support.walks import Walk, coin

from stlams_ros.sampling.api import monitor_for
from stlams_ros.sampling.arrays import section
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.parallel import open_pool
from stlams_ros.sampling.settings import SamplingSettings

SYSTEM, FORMULA = Walk(coin, steps=10), "always (x < 5.5)"
JOBS = {
    "splitting": {"n": 20, "k": 8, "repeats": 9, "score": "robustness", "max_failures": 50},
    "plain": {"method": "mc", "n": 12_000, "repeats": 2, "max_failures": 3},
}


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("job", JOBS)
def test_a_state_of_version_1_goes_on_to_its_result(job, workers):
    with np.load(Path(__file__).with_name("state_1.npz"), allow_pickle=False) as file:
        saved = section(job, dict(file))
    monitor = monitor_for(SYSTEM, FORMULA)
    with open_pool(SYSTEM, monitor, workers) as engine:
        estimation = Estimation(engine, monitor, SamplingSettings(**JOBS[job]))
        estimation.restore(section("state", saved))
        assert list(estimation)
    assert estimation.result().estimates == saved["estimates"].tolist()
    assert estimation.result().steps == saved["steps"]
