import importlib
import os
import signal
import socket
import sys
import threading

import numpy as np
import psutil
import pytest
from support.walks import gaussian
from support.workers import FORMULA, JOBS, Mishap, Traced, alone, findings, processes, signalling

from stlams_ros import InputError, RunError, estimate
from stlams_ros.sampling.api import monitor_for
from stlams_ros.sampling.estimation import Estimation
from stlams_ros.sampling.parallel.cluster import connect
from stlams_ros.sampling.parallel.dask_engine import DaskEngine
from stlams_ros.sampling.parallel.settings import DaskSettings
from stlams_ros.sampling.settings import SamplingSettings

distributed = pytest.importorskip("distributed")

PLAIN = {"method": "mc", "n": 300}


@pytest.fixture(scope="module")
def cluster():
    with connect(DaskSettings(), workers=2) as cluster:
        cluster.client.wait_for_workers(2, timeout=120)
        yield cluster


@pytest.fixture
def on_dask(cluster):
    return lambda system, formula=FORMULA, **job: estimate(
        system, formula, engine="dask", scheduler=cluster.client, **job
    )


@pytest.fixture
def empty_cluster():
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=options
    ) as empty:
        yield empty


def start(system, cluster, **job):
    monitor = monitor_for(system, FORMULA)
    engine = DaskEngine(system, monitor, cluster)
    return Estimation(engine, monitor, SamplingSettings(**job), keep_features=False)


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_dask_gives_the_result_of_one_process(on_dask, job):
    result = on_dask(Traced(), **job)
    assert os.getpid() not in processes(result)
    assert result.probability > 0
    assert findings(result) == alone(job)


def test_an_address_serves_as_well_and_both_workers_work(cluster):
    address = cluster.client.scheduler.address
    result = estimate(
        Traced(), FORMULA, engine="dask", scheduler=address, **JOBS["ranges of rollouts"]
    )
    assert processes(result) == set(cluster.client.run(os.getpid).values())


def test_the_local_cluster_listens_on_this_machine_alone(cluster):
    for pid in [os.getpid(), *cluster.client.run(os.getpid).values()]:
        sockets = psutil.Process(pid).net_connections("tcp")
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_workers_need_none_of_the_users_files(on_dask, tmp_path, monkeypatch):
    (tmp_path / "own_wind.py").write_text("def gust(noise):\n    return noise.normal()\n")
    (tmp_path / "own_car.py").write_text(
        "import own_wind\ndef move(x, noise):\n    return x + own_wind.gust(noise)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    system = Traced(importlib.import_module("own_car").move)
    for path in tmp_path.glob("*.py"):
        path.unlink()
    assert findings(on_dask(system, **PLAIN)) == findings(estimate(Traced(), FORMULA, **PLAIN))


def test_a_package_that_workers_lack_is_named(on_dask, monkeypatch):
    def move(x, noise):
        importlib.import_module("only_here")
        return gaussian(x, noise)

    monkeypatch.setitem(sys.modules, "only_here", np)
    with pytest.raises(RunError, match=r"only_here.*Workers need"):
        on_dask(Traced(move), **PLAIN)


@pytest.mark.parametrize("kind", [ZeroDivisionError, TimeoutError, InputError])
def test_the_systems_error_keeps_its_type(on_dask, kind):
    def skid(x, noise):
        if x.max() > 7:
            raise kind("too far")
        return gaussian(x, noise)

    with pytest.raises(kind, match="too far"):
        on_dask(Traced(skid), "always (x < 99)", method="mc", n=900)


def test_a_system_that_cannot_travel_is_refused(on_dask):
    system = Traced()
    system.lock = threading.Lock()
    with pytest.raises(InputError, match="Traced cannot be sent"):
        on_dask(system)


def test_a_generator_of_the_systems_own_is_refused(on_dask):
    generator = np.random.default_rng(0)
    with pytest.raises(InputError, match="two results for the same noise"):
        on_dask(Traced(lambda x, noise: x + generator.normal(size=len(x))), "eventually (x > 99)")


def test_a_killed_worker_changes_nothing_and_is_replaced(on_dask, cluster, tmp_path):
    first = set(cluster.client.run(os.getpid).values())
    system = Mishap(signalling(signal.SIGKILL), tmp_path / "struck", rows=100)
    assert findings(on_dask(system, **JOBS["repeats"])) == alone(JOBS["repeats"])
    cluster.client.wait_for_workers(2, timeout=120)
    assert len(set(cluster.client.run(os.getpid).values()) - first) == 1


def test_an_error_in_workers_alone_ends_the_run(on_dask):
    with pytest.raises(RunError, match="where this process does not: ZeroDivisionError"):
        on_dask(Mishap(lambda: 1 / 0), **PLAIN)


def test_rollouts_that_keep_killing_workers_end_the_run():
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        connect(DaskSettings(), workers=1) as cluster,
        pytest.raises(RunError, match="system may be crashing them"),
    ):
        list(start(Mishap(signalling(signal.SIGKILL)), cluster, **PLAIN))


def test_a_cluster_without_workers_is_not_awaited_for_ever(empty_cluster):
    settings = DaskSettings(scheduler=empty_cluster.scheduler_address, worker_timeout=1)
    with connect(settings) as cluster, pytest.raises(RunError, match="no worker for 1 s"):
        list(start(Traced(), cluster, **PLAIN))


def test_a_lost_scheduler_ends_the_run(empty_cluster):
    settings = DaskSettings(scheduler=empty_cluster.scheduler_address, connect_timeout=2)
    with connect(settings) as cluster, pytest.raises(RunError, match="scheduler was lost"):
        estimation = start(Traced(), cluster, **PLAIN)
        threading.Timer(1, empty_cluster.close).start()
        list(estimation)


def test_an_address_where_nobody_answers_is_named():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with (
            pytest.raises(RunError, match=f"No Dask scheduler answers at {address}"),
            connect(DaskSettings(scheduler=address, connect_timeout=1)),
        ):
            pass


@pytest.mark.parametrize("scheduler", ["", "127.0.0.1", "http://127.0.0.1:1", "127.0.0.1:99999", 1])
def test_what_is_no_address_is_refused(scheduler):
    with pytest.raises(InputError, match="scheduler should be"):
        estimate(Traced(), FORMULA, engine="dask", scheduler=scheduler)


def test_a_missing_extra_names_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install .*\[dask\]"):
        estimate(Traced(), FORMULA, engine="dask")
