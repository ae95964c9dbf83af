from types import SimpleNamespace

import pytest

from stlams_ros.results import checkpoints


@pytest.mark.parametrize(
    ("batch", "cost", "least", "most"),
    [(0.01, 0.2, 0.02, 0.035), (0.01, 0.001, 0.001, 0.003), (60.0, 0.2, 0.2 / 60.3, 0.2 / 60.1)],
    ids=["a large population", "a small one", "a slow stack, saved after every batch"],
)
def test_checkpoints_take_a_small_share_of_the_time(monkeypatch, batch, cost, least, most):
    clock = SimpleNamespace(now=0.0, saving=0.0)

    def write(*_):
        clock.now += cost
        clock.saving += cost

    monkeypatch.setattr(checkpoints, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(checkpoints.storage, "write_arrays", write)
    folder = SimpleNamespace(checkpoint=None, manifest=SimpleNamespace(run_id=""))
    pace = checkpoints.Checkpoints(folder, interval=None)
    for _ in range(20_000):
        clock.now += batch
        pace.offer(SimpleNamespace(state=dict))
    assert least < clock.saving / clock.now < most
