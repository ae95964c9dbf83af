import os
import signal
import socket
import threading
import time
import traceback
import warnings

import numpy as np
import psutil
import pytest
from support.walks import gaussian
from support.workers import FORMULA, Stricken, Traced, findings, processes
from threadpoolctl import threadpool_info, threadpool_limits

from stlams_ros import InputError, estimate
from stlams_ros.sampling.parallel import multicore

PLAIN = {"method": "mc", "n": 300}
SPLITTING = {"n": 40, "score": "robustness"}
JOBS = {
    "auto": {"n": 40, "seed": 3},
    "repeats": {**SPLITTING, "repeats": 3},
    "lambda": {"n": 40, "score": lambda state, t: -state["x"] / (9 - t)},
    "plain": PLAIN,
}


@pytest.fixture(autouse=True)
def no_worker_is_left():
    before = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= before


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_any_number_of_workers_gives_the_same_result(job):
    alone = estimate(Traced(), FORMULA, workers=1, **job)
    assert alone.probability > 0
    assert processes(alone) == {os.getpid()}
    for workers in (2, 5):
        shared = estimate(Traced(), FORMULA, workers=workers, **job)
        assert len(processes(shared)) >= workers
        assert findings(shared) == findings(alone)


def test_a_slow_system_gets_every_core_unasked(monkeypatch):
    def slow(x, noise):
        time.sleep(1e-3 * len(x))
        return gaussian(x, noise)

    monkeypatch.setattr(multicore, "usable_cores", lambda: 3)
    result = estimate(Traced(slow), FORMULA, method="mc", n=100)
    assert len(processes(result)) == 3
    assert findings(result) == findings(estimate(Traced(), FORMULA, method="mc", n=100))


def test_a_tiny_job_forks_nothing(monkeypatch):
    monkeypatch.setattr(multicore, "usable_cores", lambda: 3)
    monkeypatch.setattr(time, "perf_counter", time.thread_time)  # however busy the machine is
    assert processes(estimate(Traced(), FORMULA, **SPLITTING)) == {os.getpid()}


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_a_dead_or_hung_worker_is_replaced(tmp_path, monkeypatch, number):
    monkeypatch.setattr(multicore, "_MIN_PATIENCE", 2.0)
    result = estimate(Stricken(number, tmp_path / "struck"), FORMULA, workers=2, **SPLITTING)
    assert (tmp_path / "struck").exists()
    assert len(processes(result)) >= 2  # the first worker never answered
    assert findings(result) == findings(estimate(Traced(), FORMULA, workers=1, **SPLITTING))


def test_workers_that_always_die_are_given_up():
    with pytest.warns(RuntimeWarning, match="keep dying"):
        result = estimate(Stricken(signal.SIGKILL), FORMULA, workers=2, **SPLITTING)
    assert findings(result) == findings(estimate(Traced(), FORMULA, workers=1, **SPLITTING))


@pytest.mark.parametrize("seed", range(4))  # so that the row falls to different processes
def test_an_error_arrives_as_from_one_process(seed):
    class SkidError(Exception):
        def __init__(self, rows, worst):  # such an exception does not survive a pickle
            super().__init__(f"{worst} among {rows}")

    def skid(x, noise):
        if x.max() > 7:
            raise SkidError(len(x), x.max())
        return gaussian(x, noise)

    errors = []
    for workers in (1, 3):
        with pytest.raises(SkidError) as caught:
            estimate(
                Traced(skid), "always (x < 99)", method="mc", n=900, seed=seed, workers=workers
            )
        errors.append(caught.value)
    assert str(errors[0]) == str(errors[1])
    assert traceback.extract_tb(errors[1].__traceback__)[-1].name == "skid"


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


def test_workers_do_not_talk_on_the_parents_connection():
    ours, simulator = socket.socketpair()
    descriptor = ours.fileno()  # a number hides the connection, as a C library would

    def remote(x, noise):
        os.write(descriptor, f"{os.getpid()} ".encode())
        return gaussian(x, noise)

    with ours, simulator:
        with pytest.warns(RuntimeWarning, match="in a worker it raised OSError"):
            result = estimate(Traced(remote), FORMULA, workers=2, **PLAIN)
        assert set(simulator.recv(1 << 16).split()) == {str(os.getpid()).encode()}
    assert findings(result) == findings(estimate(Traced(), FORMULA, workers=1, **PLAIN))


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
