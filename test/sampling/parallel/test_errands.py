"""Errands in real forks and on a real cluster, and what can befall them."""

import os
import signal
import time
import traceback

import psutil
import pytest
from support.walks import gaussian
from support.workers import (
    ERRANDS,
    FORMULA,
    Mishap,
    Traced,
    findings,
    processes,
    signalling,
    skid_when_far,
)

from stlams_ros import RunError, estimate
from stlams_ros.sampling.api import monitor_for
from stlams_ros.sampling.errands import Stint
from stlams_ros.sampling.parallel import multicore
from stlams_ros.sampling.parallel.choice import engine_for
from stlams_ros.sampling.parallel.cluster import connect
from stlams_ros.sampling.parallel.settings import DaskSettings
from stlams_ros.sampling.roster import Recipe
from stlams_ros.sampling.scores import RobustnessScore
from stlams_ros.sampling.settings import SamplingSettings

each_job = pytest.mark.parametrize("job", ERRANDS.values(), ids=ERRANDS)


@pytest.fixture(scope="module")
def cluster():
    pytest.importorskip("distributed")
    with connect(DaskSettings(), workers=2) as cluster:
        yield cluster


@pytest.fixture(params=["local", "dask"])
def where(request):
    if request.param == "local":
        before = set(psutil.Process().children())
        yield {"engine": "local", "workers": 2, "scheduler": None}
        assert set(psutil.Process().children()) <= before
    else:
        cluster = request.getfixturevalue("cluster")
        cluster._check()  # replaces a killed worker: `estimate` gets the bare client and cannot
        cluster.client.wait_for_workers(2, timeout=120)
        yield {"engine": "dask", "workers": None, "scheduler": cluster.client}


def alone(job):
    return findings(estimate(Traced(), FORMULA, workers=1, **job))


@each_job
def test_a_worker_killed_in_an_errand_changes_nothing(where, job, tmp_path):
    system = Mishap(signalling(signal.SIGKILL), tmp_path / "struck")
    assert findings(estimate(system, FORMULA, **where, **job)) == alone(job)
    assert (tmp_path / "struck").exists()


@each_job
def test_the_systems_error_in_an_errand_arrives_with_its_traceback(where, job):
    with pytest.raises(ZeroDivisionError, match="too far") as caught:
        estimate(Traced(skid_when_far), "always (x < 30)", **where, **job)
    calls = [frame.name for frame in traceback.extract_tb(caught.value.__traceback__)]
    assert calls[-1] == "skid_when_far"
    assert "receive" in calls


def test_a_recalled_stint_ends_early(where):
    def slow(x, noise):
        time.sleep(0.005)
        return gaussian(x, noise)

    # With no failure to reach, it has hundreds of stages before it.
    system, score = Traced(slow), RobustnessScore()
    recipe = Recipe(SamplingSettings(n=40, k=1), system.steps, 100, keep_features=False)
    run, monitor = recipe.run(0, score), monitor_for(system, "always (x < 99)")
    with engine_for(where["engine"], system, monitor, 2, where["scheduler"]) as crew:
        crew.run(run.batch())
        stint = Stint(recipe, {0: run.state()}, seconds=600)
        crew.send(stint, score)
        crew.recall(stint)
        back, report = crew.receive()
    run.restore(report.states[0])
    assert back is stint
    assert report.spent.steps >= 40 * system.steps
    assert not run.done


@each_job
def test_an_error_in_dasks_errands_alone_ends_the_run(cluster, job):
    with pytest.raises(RunError, match="where this process does not: ZeroDivisionError"):
        estimate(Mishap(lambda: 1 / 0), FORMULA, engine="dask", scheduler=cluster.client, **job)


@each_job
def test_forks_do_nearly_all_the_work(job):
    result = estimate(Traced(), FORMULA, workers=3, **job)
    assert result.counts[str(os.getpid())] < result.steps / 10
    assert len(processes(result)) == 4
    assert findings(result) == alone(job)


@each_job
def test_a_fork_that_hangs_in_an_errand_is_replaced(job, tmp_path, monkeypatch):
    monkeypatch.setattr(multicore, "_MIN_PATIENCE", 2.0)
    monkeypatch.setattr(multicore, "_PATIENCE", 0)
    system = Mishap(signalling(signal.SIGSTOP), tmp_path / "struck")
    assert findings(estimate(system, FORMULA, workers=2, **job)) == alone(job)
    assert (tmp_path / "struck").exists()


@each_job
@pytest.mark.parametrize(
    ("event", "reason"),
    [(signalling(signal.SIGKILL), "keep dying"), (lambda: 1 / 0, "raised ZeroDivisionError")],
)
def test_forks_that_fail_every_errand_are_given_up(job, event, reason, monkeypatch):
    monkeypatch.setattr(multicore, "_MAX_LOSSES", 1)  # these jobs have few errands
    with pytest.warns(RuntimeWarning, match=reason):
        result = estimate(Mishap(event), FORMULA, workers=2, **job)
    assert findings(result) == alone(job)
