"""A user's script with its own system, a lambda for a score and no main guard."""

import os
import signal

import psutil
import pytest
from support.workers import has_ended, script, wait_for


@pytest.fixture(params=["local", "dask"])
def engine(request):
    if request.param == "dask":
        pytest.importorskip("distributed")
    return request.param


def stuck_workers(folder, process):
    wait_for(lambda: list(folder.glob("*.pid")) or process.poll() is not None)
    assert process.poll() is None, process.stderr.read()
    workers = psutil.Process(process.pid).children(recursive=True)
    assert workers
    return workers


def test_a_script_runs_once_and_ctrl_c_is_quiet(tmp_path, engine):
    text = f"""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        print("started")
        job = dict(formula="always (x < 6)", n=40, k=15, score=lambda state, t: -state["x"])
        job["repeats"] = 4
        alone = stlams_ros.estimate(Walk(), **job, workers=1)
        shared = stlams_ros.estimate(Walk(), **job, engine="{engine}", workers=2)
        print(alone.estimates == shared.estimates, set(alone.counts) != set(shared.counts))
        try:
            stlams_ros.estimate(Stuck(), **job, engine="{engine}", workers=2)
        except KeyboardInterrupt:
            print("interrupted")
    """
    with script(tmp_path, text) as process:
        workers = stuck_workers(tmp_path, process)
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=60) == ("started\nTrue True\ninterrupted\n", "")
    wait_for(lambda: all(map(has_ended, workers)), seconds=30)


def test_workers_end_with_a_killed_parent(tmp_path, engine):
    text = f"stlams_ros.estimate(Stuck(), 'always (x < 6)', engine='{engine}', workers=2)"
    with script(tmp_path, text) as process:
        workers = stuck_workers(tmp_path, process)
        process.kill()
        wait_for(lambda: all(map(has_ended, workers)), seconds=30)
