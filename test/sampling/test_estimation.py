import dataclasses
import io
import json
import pickle

import numpy as np
import pytest
from support.walks import Walk, coin

from stlams_ros import InputError, RunError
from stlams_ros.json_text import to_json
from stlams_ros.sampling import arrays
from stlams_ros.sampling.api import monitor_for
from stlams_ros.sampling.engine import Outcome
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.local_engine import LocalEngine
from stlams_ros.sampling.repeat import batch_of
from stlams_ros.sampling.settings import SamplingSettings

SYSTEM = Walk(steps=12)
FORMULA = "always[0,10] eventually[0,2] (x < 7)"
MONITOR = monitor_for(SYSTEM, FORMULA)
JOBS = {
    "auto": {"n": 30, "k": 12, "repeats": 3},
    "robustness": {"n": 30, "k": 12, "repeats": 3, "score": "robustness"},
    "precision": {"n": 30, "k": 12, "precision": 0.8},
    "plain": {"method": "mc", "n": 500, "repeats": 2, "max_failures": 4},
    "subset": {"method": "subset", "n": 60, "repeats": 2, "max_failures": 8},
    "chosen, with a cap": {"rollouts": 300},
}


class Engine(LocalEngine):
    """Splits each batch in two, as an engine with workers does, and keeps the batches."""

    def __init__(self, batch_rows=None, split=False):
        super().__init__(SYSTEM, MONITOR)
        self.batch_rows, self.split, self.batches = batch_rows, split, []

    def run(self, batch):
        self.batches.append(batch)
        if not self.split or len(batch) < 2:
            return super().run(batch)
        halves = [batch.take(rows) for rows in np.array_split(np.arange(len(batch)), 2)]
        sent = pickle.loads(pickle.dumps(halves))  # noqa: S301
        return Outcome.join([LocalEngine.run(self, half) for half in sent])


def start(job, engine=None, **changes):
    return Estimation(engine or Engine(60), MONITOR, SamplingSettings(**JOBS[job] | changes))


def finish(estimation):
    for _ in estimation:
        pass
    return estimation.result()


def everything(result):
    fields = dataclasses.asdict(dataclasses.replace(result, seconds=0))
    return to_json(fields)


def through_a_file(state):
    file = io.BytesIO()
    np.savez(file, **state)
    file.seek(0)
    return dict(np.load(file, allow_pickle=False))


@pytest.mark.parametrize("job", JOBS)
def test_every_checkpoint_leads_to_the_unbroken_result(job):
    unbroken = start(job)
    states = [unbroken.state(), *(unbroken.state() for _ in unbroken)]
    assert len(states) > 5
    assert unbroken.result().failures
    for state in states[:12] + states[12::4] + states[-1:]:
        resumed = start(job)
        resumed.restore(through_a_file(state))
        assert everything(finish(resumed)) == everything(unbroken.result())


@pytest.mark.parametrize("job", JOBS)
def test_the_result_does_not_depend_on_the_batches(job):
    expected = everything(finish(start(job)))
    assert everything(finish(start(job, Engine(batch_rows=7)))) == expected
    assert everything(finish(start(job, Engine(split=True)))) == expected


def test_more_repeats_leave_the_first_ones_and_another_seed_does_not():
    three = finish(start("auto")).estimates
    assert finish(start("auto", repeats=5)).estimates[:3] == three
    assert len({*three, *finish(start("auto", seed=1)).estimates}) == 6


def test_an_engine_that_fails_once_loses_nothing():
    class Unsteady(Engine):
        def run(self, batch):
            outcome = super().run(batch)
            if len(self.batches) % 3 == 0:
                raise RunError("a node died")
            return outcome

    estimation = start("auto", Unsteady())
    while not estimation.done:
        try:
            finish(estimation)
        except RunError:
            with pytest.raises(RunError, match="not finished"):
                estimation.result()
    assert everything(estimation.result()) == everything(finish(start("auto")))


@pytest.mark.parametrize("job", ["auto", "plain", "subset"])
def test_failures_are_distinct_and_replay_from_their_keys(job):
    failures = finish(start(job)).failures
    batch = batch_of(0, failures, keep_features=True)
    assert len(np.unique(np.hstack([batch.keys, batch.moves]), axis=0)) == len(failures) > 3
    replayed = Engine().run(batch)
    assert replayed.failed.all()
    assert replayed.robustness.tolist() == [failure.robustness for failure in failures]
    np.testing.assert_array_equal(replayed.features, [failure.features for failure in failures])


def test_the_pilot_shares_no_noise_with_the_run_that_counts():
    engine = Engine()
    phases = [progress.phase for progress in start("auto", engine)]
    keys = {"pilot": set(), "sampling": set()}
    for phase, batch in zip(phases, engine.batches, strict=True):
        keys[phase].update(batch.keys.ravel().tolist())
    assert keys["pilot"]
    assert not keys["pilot"] & keys["sampling"]


def test_only_snapshots_that_can_be_branched_from_are_kept():
    estimation = start("robustness", n=200, k=40, repeats=1)
    kept = []
    for progress in estimation:
        if not estimation.done:
            state = estimation.state()
            present = state["run0.snapshots.index"] >= 0
            assert (state["run0.population.ranks"][present] < progress.level).all()
            kept.append(len(state["run0.snapshots.ends"]))
    assert kept[-1] < kept[0] / 2


def test_a_stage_discards_all_that_tie():
    system = Walk(coin, steps=12)
    monitor = monitor_for(system, "always (x < 7.5)")
    settings = SamplingSettings(n=100, k=1, score="robustness")
    result = finish(Estimation(LocalEngine(system, monitor), monitor, settings))
    levels, discards, ancestors = result.stages[0]
    assert levels.tolist() == [7.5, 6.5, 5.5, 4.5, 3.5, 2.5, 1.5, 0.5]
    assert result.probability == pytest.approx(np.prod(1 - discards / 100))
    assert ancestors[-1] == result.ancestors


def test_a_state_that_does_not_fit_is_refused():
    estimation = start("auto")
    for _ in zip(range(8), estimation, strict=False):
        state = estimation.state()
    with pytest.raises(InputError, match="seed = 0"):
        start("auto", seed=1).restore(state)
    newer = arrays.from_json(arrays.as_json(state["header"]) | {"version": 99})
    with pytest.raises(InputError, match="version 99"):
        start("auto").restore(state | {"header": newer})
    del state["tally.totals"]
    with pytest.raises(InputError, match="damaged"):
        start("auto").restore(state)


def test_the_summary_is_json():
    summary = json.loads(to_json(finish(start("auto")).summary()))
    required = {"format", "probability", "interval", "estimates", "extinctions", "steps", "seed"}
    assert required < set(summary)
    assert summary["probability"] == pytest.approx(np.mean(summary["estimates"]))
