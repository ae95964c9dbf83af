"""`stlams estimate` on the driving loop, with each way of sharing the work."""

import json
import sys

import pytest
from support.runs import estimate, findings, saved_steps, stlams, write_config

from stlams_ros.cli.engines import open_engine
from stlams_ros.config.file import load_config, parse_override
from stlams_ros.config.parts import Parts
from stlams_ros.errors import RunError
from stlams_ros.results.checkpoints import Checkpoints
from stlams_ros.sampling.engine import Batch
from stlams_ros.sampling.parallel import pool
from stlams_ros.sampling.parallel.cluster import connect
from stlams_ros.sampling.parallel.settings import DaskSettings
from stlams_ros.sampling.repeat import fresh_keys

JOB = ("--score", "auto", "--repeats", "2", "-k", "15", "--set", "evidence.drives=0")


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = estimate(tmp_path_factory.mktemp("alone"), *JOB, "--set", "sampling.workers=1")
    assert findings(folder)[0]["probability"] > 0
    return findings(folder)


@pytest.fixture(scope="module")
def cluster():
    pytest.importorskip("distributed")
    with connect(DaskSettings(), workers=2) as cluster:
        yield cluster


def test_three_processes_find_what_one_does(tmp_path, alone):
    assert findings(estimate(tmp_path, *JOB, "--set", "sampling.workers=3")) == alone


def test_a_dask_run_resumes_on_another_cluster(tmp_path, alone, cluster, monkeypatch):
    def offer_a_while(checkpoints, estimation, offer=Checkpoints.offer):
        offer(checkpoints, estimation)
        if saved_steps(folder) > 1500:
            raise RunError("The cluster's time is up.")

    folder = tmp_path / "run"
    flags = ("--engine", "dask", "--set=sampling.workers=1", "--set=evidence.checkpoint_interval=0")
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "offer", offer_a_while)
        patch.setattr(pool, "_MAX_ROUND", 0.0)
        stopped = stlams("estimate", write_config(tmp_path), "--out", folder, *JOB, *flags)
    assert stopped.status == 3, stopped.err
    address = cluster.client.scheduler.address
    resumed = stlams("resume", folder, "--set", f"dask.scheduler={address}")
    assert "from the last checkpoint" in resumed.err
    assert findings(folder) == alone
    assert json.loads((folder / "result.json").read_text())["engine"] == "dask"


def test_engines_that_share_a_cluster_keep_their_own_rules(cluster):
    batch, found = Batch.fresh(0, fresh_keys(0, 0, 6, 40)), []
    for rule in ("traffic_flow", "faster_than_left", "traffic_flow"):
        keys = f"rule={rule}", f"dask.scheduler={cluster.client.scheduler.address}"
        parts = Parts(load_config(None, list(map(parse_override, keys))))
        with (
            open_engine("dask", parts) as far,
            open_engine("local", parts) as near,
        ):
            found.append(far.run(batch).robustness.tolist())
            assert found[-1] == near.run(batch).robustness.tolist()
    assert found[0] != found[1]


def test_a_missing_extra_is_named_before_a_folder_is_made(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    refused = stlams("estimate", "--engine", "dask", "--out", tmp_path / "run")
    assert refused.status == 2
    assert "pip install" in refused.err
    assert "[dask]" in refused.err
    assert not (tmp_path / "run").exists()
