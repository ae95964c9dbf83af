"""Errands in one process, where a test can choose who comes back when."""

import dataclasses
import io
import itertools
import random

import numpy as np
import pytest
from support.walks import Walk

from stlams_ros import RunError
from stlams_ros.json_text import to_json
from stlams_ros.sampling import batch_size, dispatch
from stlams_ros.sampling.api import monitor_for
from stlams_ros.sampling.errands import Stint
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.settings import SamplingSettings

SYSTEM = Walk(steps=9)
MONITOR = monitor_for(SYSTEM, "always (x < 6)")
SPLITTING = {"n": 30, "k": 12, "score": "robustness"}
JOBS = {
    "auto": {"n": 30, "k": 12, "repeats": 7},
    "many repeats": {**SPLITTING, "repeats": 20},
    "precision": {**SPLITTING, "precision": 0.4},
    "short plain repeats": {"method": "mc", "n": 40, "repeats": 20},
    "long plain repeats": {"method": "mc", "n": 1500, "repeats": 2, "max_failures": 30},
}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    """A worker's batch has 100 rows, and a stretch is no longer."""
    monkeypatch.setattr(batch_size, "WORKER_SAMPLES", 1000)
    monkeypatch.setattr(dispatch, "_STRETCH", 0.0)
    monkeypatch.setattr(dispatch, "_SHORTEST_STRETCH", 0.0)


class ShuffledCrew(LocalEngine):
    """Errands come back in any order, and a stint may end after any batch."""

    def __init__(self, workers, seed=0):
        super().__init__(SYSTEM, MONITOR)
        self.workers, self.chance = workers, random.Random(seed)
        self.batch_rows = 100 * max(workers, 1)
        self.away, self.recalled, self.sent, self.shared = {}, set(), [], []

    def run(self, batch):
        assert not self.away
        self.shared.append(len(batch))
        return super().run(batch)

    def hands(self, score):
        return self.workers if self.shared else 0

    def send(self, errand, score):
        assert len(self.away) < self.workers
        self.away[errand] = score
        self.sent.append(errand)

    def recall(self, errand):
        assert errand in self.away
        self.recalled.add(errand)

    def receive(self):
        errand = self.next_back()
        worker = LocalEngine(SYSTEM, MONITOR)
        return errand, errand.run(worker, self.away.pop(errand), lambda: self.ends(errand))

    def next_back(self):
        return self.chance.choice(list(self.away))

    def ends(self, errand):
        return errand in self.recalled or self.chance.random() < 0.4

    def close(self):
        self.away.clear()


def start(engine, **job):
    return Estimation(engine, MONITOR, SamplingSettings(**job))


def findings(estimation):
    for _ in estimation:
        pass
    return to_json(dataclasses.asdict(dataclasses.replace(estimation.result(), seconds=0)))


def alone(**job):
    return findings(start(LocalEngine(SYSTEM, MONITOR), **job))


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_the_order_of_return_changes_nothing(job):
    expected = alone(**job)
    for workers in (1, 2, 5):
        crew = ShuffledCrew(workers, seed=workers)
        assert findings(start(crew, **job)) == expected
        assert len(crew.sent) > workers
        assert not crew.away


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_a_checkpoint_with_errands_away_resumes_with_any_workers(job):
    crew = ShuffledCrew(3)
    first = start(crew, **job)
    states = [first.state() for _ in first if crew.away]
    assert len(states) >= 4
    for index, state in enumerate(states[:: len(states) // 4]):
        file = io.BytesIO()
        np.savez(file, **state)
        file.seek(0)
        resumed = start(ShuffledCrew(workers=2 * (index % 3)), **job)
        resumed.restore(dict(np.load(file, allow_pickle=False)))
        assert findings(resumed) == findings(first)


@pytest.mark.parametrize("call", ["send", "receive"])
@pytest.mark.parametrize("job", ["many repeats", "long plain repeats"])
def test_a_crew_that_fails_now_and_then_loses_nothing(job, call):
    crew, calls, failures = ShuffledCrew(2), itertools.count(1), 0
    working = getattr(crew, call)

    def unsteady(*arguments):
        if next(calls) % 5 == 0:
            raise RunError("the network")
        return working(*arguments)

    setattr(crew, call, unsteady)
    estimation = start(crew, **JOBS[job])
    while not estimation.done:
        try:
            findings(estimation)
        except RunError:
            failures += 1
            assert not crew.away
    assert failures > 1
    assert findings(estimation) == alone(**JOBS[job])


@pytest.mark.parametrize("job", ["many repeats", "long plain repeats"])
def test_workers_may_join_and_leave(job):
    crew = ShuffledCrew(2)
    estimation = start(crew, **JOBS[job])
    for _ in estimation:
        crew.workers = crew.chance.choice([0, 1, 2, 6])
    assert crew.sent
    assert findings(estimation) == alone(**JOBS[job])


class StragglingCrew(ShuffledCrew):
    """Errands run to their end unless recalled, and the oldest comes back last."""

    def next_back(self):
        return list(self.away)[-1]

    def ends(self, errand):
        return errand in self.recalled


def test_an_idle_worker_gets_part_of_a_slow_workers_repeats():
    crew = StragglingCrew(2)
    findings(start(crew, **SPLITTING, repeats=6))
    assert [list(stint.states) for stint in crew.sent[:4]] == [[0, 1, 2], [3, 4, 5], [0, 1], [2]]


@pytest.mark.parametrize(
    "job", [{"method": "mc", "n": 100, "repeats": 200}, {"method": "mc", "n": 20_000}]
)
def test_what_waits_for_a_straggler_does_not_grow_with_the_job(job):
    crew = StragglingCrew(2)
    for _ in start(crew, **job):
        if crew.sent and crew.sent[0] not in crew.away:
            break
    assert 10 < len(crew.sent) < 25


@pytest.mark.parametrize("job", [{"repeats": 3}, {"repeats": 4, "n": 101}])
def test_few_or_large_repeats_share_their_batches(job):
    crew = ShuffledCrew(4)
    assert findings(start(crew, **SPLITTING | job)) == alone(**SPLITTING | job)
    assert not crew.sent


def test_nearly_all_of_a_long_job_is_done_in_errands_that_shrink_at_its_end():
    crew = ShuffledCrew(2)
    findings(start(crew, method="mc", n=3000))
    sizes = [len(stretch.rollouts) for stretch in crew.sent]
    assert sum(crew.shared) + sum(sizes) == 3000
    assert sum(crew.shared) < 30
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[0] == 100
    assert sizes[-2] < 5


def test_a_stint_ends_when_its_time_is_up(monkeypatch):
    monkeypatch.setattr(dispatch, "_STINT", 0.0)
    monkeypatch.setattr(dispatch, "_LONGEST_STINT", 0.0)
    crew = StragglingCrew(1)
    estimation = start(crew, **SPLITTING)
    findings(estimation)
    assert all(isinstance(errand, Stint) for errand in crew.sent)
    assert len(crew.sent) == len(estimation.result().stages[0].levels)
