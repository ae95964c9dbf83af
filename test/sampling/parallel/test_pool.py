"""Every way of dividing the work, in one process, where workers cost nothing to lose or add."""

import dataclasses
import pickle
import random

import pytest
from support.walks import Walk

from stlams_ros.json_text import to_json
from stlams_ros.sampling import engine
from stlams_ros.sampling.api import monitor_for
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.parallel import pool
from stlams_ros.sampling.settings import SamplingSettings

SYSTEM = Walk(steps=9)
MONITOR = monitor_for(SYSTEM, "always (x < 6)")
SPLITTING = {"n": 30, "k": 12, "score": "robustness"}
JOBS = {
    "auto": {"n": 30, "k": 12, "repeats": 7},
    "precision": {**SPLITTING, "precision": 0.4},
    "large repeats": {**SPLITTING, "n": 150, "k": 60, "repeats": 2},
    "short plain repeats": {"method": "mc", "n": 40, "repeats": 60},
    "long plain repeats": {"method": "mc", "n": 1500, "repeats": 3, "max_failures": 30},
}


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch):
    monkeypatch.setattr(engine, "_WORKER_SAMPLES", 1000)
    monkeypatch.setattr(pool, "_MAX_ROUND", 0.0)


class Unsteady(pool.PoolEngine):
    """Its workers come and go, and lose one task in five."""

    def __init__(self, seed):
        super().__init__(SYSTEM, MONITOR, 3)
        self.chance, self.lost = random.Random(seed), 0

    def run(self, batch):
        return self._share(batch, self._ready())

    def _ready(self):
        return self.chance.choice([1, 2, 5])

    def _map(self, tasks):
        sent = pickle.loads(pickle.dumps(tasks))  # noqa: S301
        results = [task(self._engine) if self.chance.random() > 0.2 else None for task in sent]
        self.lost += results.count(None)
        return results


def findings(estimation):
    for _ in estimation:
        pass
    return to_json(dataclasses.asdict(dataclasses.replace(estimation.result(), seconds=0)))


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_lost_tasks_changing_workers_and_checkpoints_leave_the_result_as_it_is(job):
    settings, workers = SamplingSettings(**job), Unsteady(seed=0)
    expected = findings(Estimation(LocalEngine(SYSTEM, MONITOR), MONITOR, settings))
    first = Estimation(workers, MONITOR, settings)
    states = [first.state() for _ in first]
    assert workers.lost
    assert findings(first) == expected
    for seed, state in enumerate(states[:: len(states) // 3]):
        resumed = Estimation(Unsteady(seed), MONITOR, settings)
        resumed.restore(state)
        assert findings(resumed) == expected
