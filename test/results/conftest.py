import shutil

import pytest
from support.runs import PASSING, estimate


@pytest.fixture(scope="session")
def jolt_run(tmp_path_factory):
    """A finished run of splitting, with its bags. Not to be changed."""
    return estimate(tmp_path_factory.mktemp("jolt"), "--record")


@pytest.fixture(scope="session")
def passing_run(tmp_path_factory):
    """A finished run whose failures concern another vehicle. Not to be changed."""
    return estimate(tmp_path_factory.mktemp("passing"), "--record", config=PASSING)


@pytest.fixture
def moved_run(jolt_run, tmp_path):
    return shutil.copytree(jolt_run, tmp_path / "moved")
