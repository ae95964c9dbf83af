import pytest
from support.ros import sandbox


@pytest.fixture
def box(tmp_path, monkeypatch):
    """A ROS domain of the test's own. The test fails if it leaves a process behind."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    with sandbox() as box:
        yield box
