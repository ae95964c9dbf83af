import os
import signal
import threading
import traceback
import warnings

import loky
import numpy as np
import pytest
from support.walks import gaussian
from support.workers import (
    FORMULA,
    JOBS,
    Mishap,
    Traced,
    alone,
    findings,
    processes,
    signalling,
    workers_of,
)
from threadpoolctl import threadpool_info, threadpool_limits

from stlams_ros import InputError, estimate
from stlams_ros.sampling.api import monitor_for
from stlams_ros.sampling.arrays import as_json
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.parallel import multicore, open_pool
from stlams_ros.sampling.settings import SamplingSettings

PLAIN = {"method": "mc", "n": 300}


@pytest.fixture(autouse=True)
def no_worker_is_left():
    before = workers_of()
    yield
    assert workers_of() <= before


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_a_killed_worker_changes_nothing(job, tmp_path):
    system = Mishap(signalling(signal.SIGKILL), tmp_path / "struck")
    result = estimate(system, FORMULA, workers=2, **job)
    assert (tmp_path / "struck").exists()
    assert result.probability > 0
    assert len(processes(result)) >= 2
    assert findings(result) == alone(job)


def test_a_hung_worker_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(multicore, "_MIN_PATIENCE", 1.0)
    system = Mishap(signalling(signal.SIGSTOP), tmp_path / "struck")
    assert findings(estimate(system, FORMULA, workers=2, **PLAIN)) == alone(PLAIN)
    assert (tmp_path / "struck").exists()


@pytest.mark.parametrize(
    ("event", "reason"),
    [(signalling(signal.SIGKILL), "keep dying"), (lambda: 1 / 0, "raised ZeroDivisionError")],
)
def test_workers_that_always_fail_are_given_up(event, reason, monkeypatch):
    monkeypatch.setattr(multicore, "_MAX_LOSSES", 1)
    with pytest.warns(RuntimeWarning, match=reason):
        result = estimate(Mishap(event), FORMULA, workers=2, **PLAIN)
    assert findings(result) == alone(PLAIN)


def test_a_long_job_gets_every_core_unasked(monkeypatch):
    monkeypatch.setattr(loky, "cpu_count", lambda: 2)
    system, monitor = Traced(), monitor_for(Traced(), FORMULA)
    endless = SamplingSettings(method="mc", n=10**9)
    with open_pool(system, monitor) as engine:
        estimation = Estimation(engine, monitor, endless, keep_features=False)
        next(iter(estimation))
        assert not workers_of()  # so a short job has none
        assert any(
            len(as_json(estimation.state()["header"])["account"]["counts"]) == 2 for _ in estimation
        )


def test_an_error_in_a_workers_row_arrives_as_from_one_process():
    class SkidError(Exception):
        def __init__(self, rows, worst):  # such an exception does not survive a pickle
            super().__init__(f"{worst} among {rows}")

    def skid(x, noise):
        if len(x) == 100:  # the smaller half of what follows the first 16 rows
            raise SkidError(len(x), x.max())
        return gaussian(x, noise)

    with pytest.raises(SkidError) as caught:
        estimate(Traced(skid), "always (x < 99)", workers=2, method="mc", n=16 + 201)
    assert traceback.extract_tb(caught.value.__traceback__)[-1].name == "skid"


def test_an_error_that_does_not_recur_is_not_swallowed(tmp_path):
    def once(x, noise):
        if not (tmp_path / "failed").exists():
            (tmp_path / "failed").touch()
            raise TimeoutError("the solver")
        return gaussian(x, noise)

    with pytest.raises(TimeoutError, match="the solver"):
        estimate(Traced(once), FORMULA, workers=2, **PLAIN)


def test_a_workers_warning_reaches_the_user():
    home = os.getpid()

    def grumble(x, noise):
        if os.getpid() != home:
            warnings.warn("thin ice", UserWarning, stacklevel=1)
        return gaussian(x, noise)

    with pytest.warns(UserWarning, match="thin ice"):
        estimate(Traced(grumble), FORMULA, workers=2, **PLAIN)


def test_a_system_that_cannot_be_copied_stays_in_one_process():
    system = Traced()
    system.lock = threading.Lock()
    with pytest.warns(RuntimeWarning, match="cannot be copied"):
        assert processes(estimate(system, FORMULA, workers=2, **PLAIN)) == {os.getpid()}


def test_a_generator_of_the_systems_own_is_not_duplicated():
    generator = np.random.default_rng(0)
    system = Traced(lambda x, noise: x + generator.normal(size=len(x)))
    with pytest.warns(RuntimeWarning, match="changes its own attributes"):
        assert processes(estimate(system, FORMULA, workers=2, **PLAIN)) == {os.getpid()}


def test_a_copy_that_behaves_otherwise_is_not_used():
    home = os.getpid()
    system = Traced(lambda x, noise: gaussian(x, noise) + (os.getpid() != home))
    with pytest.warns(RuntimeWarning, match="other results for the same noise"):
        assert findings(estimate(system, FORMULA, workers=2, **PLAIN)) == alone(PLAIN)


def test_blas_has_one_thread_a_worker_and_is_restored():
    def threads():
        return max(pool["num_threads"] for pool in threadpool_info())

    class Watching(Traced):
        def counts(self, state):
            return {f"{os.getpid() == home} {threads()}": 1}

    home = os.getpid()
    with threadpool_limits(2):
        counts = estimate(Watching(), FORMULA, workers=2, **PLAIN).counts
        assert threads() == 2
    assert {"True 1", "False 1"} <= set(counts)
    assert "False 2" not in counts


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"workers": 0}, "workers should be greater than or equal to 1"),
        ({"engine": "ros"}, "'local' or 'dask'"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "needs engine='dask'"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        estimate(Traced(), FORMULA, **arguments)
